"""The tables that show a hazard analysis, or an accident network."""

from lambdamu.core.results import Results, Row, Verdict
from lambdamu.report.sheets import Sheet, heading, number, with_interval
from lambdamu.report.verdicts import show_requirement_verdict

MOST_EVENTS = 10


def hara_sheets(results: Results, against_target: Verdict) -> list[Sheet]:
    """The total against its target, then the hazards, then the largest events."""
    total, target, *rows = results.rows
    given = ", ".join(f"{name}={state}" for name, state in results.settings["given"].items())
    origin = results.settings.get("hazards_from")
    title = (
        f"Expected loss, with hazards from {origin}"
        if origin
        else "Expected loss" + f" given {given}" * bool(given)
    )
    sheets = [
        Sheet(
            title,
            ["target", heading("expected loss", total.unit), heading("target", total.unit)],
            [
                [
                    show_requirement_verdict(against_target.verdict),
                    with_interval(total, 4),
                    number(target.value),
                ]
            ],
            note=f"{against_target.reason} {against_target.remedy}".strip(),
        )
    ]
    groups: dict[tuple[str | None, ...], dict[str, Row]] = {}
    for row in rows:
        groups.setdefault((row.hazard, row.situation, row.state), {})[row.quantity] = row
    # Which of hazard, situation and state each table has; its labels; and its quantities.
    for title, shape, labels, quantities in (
        (
            "Hazards",
            (True, False, False),
            ["hazard"],
            ["asil", "required_rate", "measured_rate", "allowed_rate", "expected_loss"],
        ),
        (
            "Largest hazardous events",
            (True, True, False),
            ["hazard", "situation"],
            ["asil", "probability", "expected_loss"],
        ),
        (
            "Shared out",
            (True, False, True),
            ["hazard", "subsystem"],
            ["required_rate", "allowed_rate"],
        ),
        ("Nodes", (False, False, True), ["state"], ["probability", "expected_loss"]),
    ):
        own = [(key, cells) for key, cells in groups.items() if tuple(map(bool, key)) == shape]
        if not any("measured_rate" in cells for _, cells in own):
            quantities = [quantity for quantity in quantities if quantity != "measured_rate"]
        shown = own[:MOST_EVENTS] if "situation" in labels else own
        body = [
            [*filter(None, key), *(with_interval(cells.get(q)) for q in quantities)]
            for key, cells in shown
        ]
        columns = [
            q.upper()
            if q == "asil"
            else heading(q.replace("_", " "), None if q == "probability" else total.unit)
            for q in quantities
        ]
        note = f"And {len(own) - len(shown)} smaller ones; -o and --json have all." * (
            len(own) > len(shown)
        )
        note += (
            "The required rate follows from the ASIL. At the allowed rates, the loss equals the "
            "target." * (title == "Hazards")
        )
        sheets += [Sheet(title, [*labels, *columns], body, len(labels), note)] * bool(body)
    return sheets
