"""The tables and figures of a hazard analysis, or of an accident network.

In the results of both, the first row is the total expected loss, and the second is its target.
"""

import itertools
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from lambdamu.core.asil import ASILS, HazardousEvent, asil_of
from lambdamu.core.results import Caveat, Results, Row, Verdict, gravest_first
from lambdamu.report.drawing import RED, Axes, Figure, draw_ranking, log_scale
from lambdamu.report.hazard_record import show_result
from lambdamu.report.screen import least_favourable_first
from lambdamu.report.sheets import (
    Sheet,
    by_quantity,
    group_by,
    in_words,
    show_number,
    with_unit,
)
from lambdamu.report.terminal import render, render_caveats
from lambdamu.report.verdicts import show_requirement_verdict, verdict_sheets

# A screen has 32 lines, of which the command takes some to say what it has read and written.
_MOST_LINES = 29
_FEWEST_ROWS = 3
# The colour of each of `ASILS`, from QM to D.
_ASIL_COLOURS = ("#f1f3f5", "#d5e7f3", "#9cc7e4", "#3f90c4", "#0b4f7c")
_ON_RATES = (
    "The required rate follows from the ASIL. At the allowed rates, the loss equals the target."
)


def hara_verdict_sheets(
    results: Results, target: Verdict, required: Sequence[Verdict]
) -> list[Sheet]:
    """The total with the gravest of its verdicts; and each verdict, if there are several."""
    total, target_row, *_ = results.rows
    name = results.settings.get("name")
    title = f"{name}: expected loss" if name else "Expected loss"
    if source := results.settings.get("hazards_from"):
        title += f", with hazards from {source}"
    elif evidence := results.settings["given"]:
        title += " given " + ", ".join(f"{node}={state}" for node, state in evidence.items())
    gravest, *_ = gravest_first([*required, target])
    columns = ["verdict", *(with_unit(name, total.unit) for name in ("expected loss", "target"))]
    line = [show_requirement_verdict(gravest.verdict), show_result(total, 4)]
    sheet = Sheet(title, columns, [[*line, show_number(target_row.value, 6)]], leads=True)
    table, *reasons = verdict_sheets([*required, target])
    if not required:
        return [sheet, *reasons]
    note = f"The target, {target.requirement}, sets no exit code. --target changes it."
    return [replace(sheet, note=note), table, *reasons]


def hazard_sheet(results: Results) -> Sheet:
    """Each hazard's ASIL, rates and loss. Of its events' rates, a hazard has the strictest."""
    rows = [row for row in results.rows if row.hazard and not row.state]
    quantities = ["asil", "required_rate", "measured_rate", "allowed_rate", "expected_loss"]
    of_hazards = [row for row in rows if not row.situation]
    ranked = [row.hazard for row in least_favourable_first(of_hazards, ["expected_loss"])]
    of_hazards.sort(key=lambda row: ranked.index(row.hazard))
    sheet = _sheet("Hazards, by loss", ["hazard"], of_hazards, quantities)
    columns, notes = list(sheet.columns), [_ON_RATES]
    for quantity, extreme in (("measured_rate", "highest"), ("allowed_rate", "lowest")):
        by_hazard = group_by((row for row in rows if row.quantity == quantity), lambda r: r.hazard)
        if any(len(set(map(show_result, rates))) > 1 for rates in by_hazard.values()):
            columns = [f"{extreme} {c}" if c.startswith(in_words(quantity)) else c for c in columns]
            notes[1:] = ["The events of a hazard differ in their rates."]
    return replace(sheet, columns=columns, note=" ".join(notes))


def event_sheet(results: Results) -> Sheet:
    """Each hazardous event, those with the highest loss first."""
    rows = [row for row in results.rows if row.situation]
    quantities = ["asil", "measured_rate", "probability", "expected_loss"]
    return _sheet("Hazardous events, by loss", ["hazard", "situation"], rows, quantities)


def subsystem_sheet(results: Results) -> Sheet:
    # A row's `state` is a subsystem if the row has a hazard, and otherwise a state of a node.
    rows = [row for row in results.rows if row.hazard and row.state]
    quantities = ["required_rate", "allowed_rate"]
    return _sheet("Allocation to subsystems", ["hazard", "subsystem"], rows, quantities)


def node_sheet(results: Results) -> Sheet:
    rows = [row for row in results.rows if row.state and not row.hazard]
    return _sheet("Nodes", ["state"], rows, ["probability", "expected_loss"])


def brief_hara_sheets(
    verdicts: Sequence[Sheet], parts: Sequence[Sheet], caveats: Sequence[Caveat]
) -> list[Sheet]:
    """The sheets of the `verdicts`, and the first rows of as many `parts` as fit with `caveats`."""
    room = _MOST_LINES - len(render_caveats(caveats).splitlines())
    for count in range(len(parts), 0, -1):
        for rows in range(_MOST_LINES, _FEWEST_ROWS - 1, -1):
            sheets = [*verdicts, *(_first_rows(part, rows) for part in parts[:count])]
            if len(render(sheets).splitlines()) <= room:
                return sheets
    return list(verdicts)


def _first_rows(sheet: Sheet, count: int) -> Sheet:
    of_all = f": the first {count} of {len(sheet.rows):,}" if count < len(sheet.rows) else ""
    return replace(sheet, title=sheet.title + of_all, rows=sheet.rows[:count], note="")


def hara_figures(results: Results, events: Sequence[HazardousEvent]) -> dict[str, Figure]:
    """The largest contributions to the expected loss, and any `events` in the ASIL matrix."""
    total, target, *rows = results.rows
    losses = [r for r in rows if r.quantity == "expected_loss" and (r.situation or r.state)]
    figures = {}
    if losses:
        draw = partial(_draw_contributions, losses, total.unit, target)
        figures["contributions"] = Figure("Largest contributions", draw, wide=True)
    if events:
        title = "ASIL matrix, with the number of hazardous events"
        figures["asil"] = Figure(title, partial(_draw_asil_matrix, events), wide=True)
    return figures


def _subject_of(row: Row) -> tuple[str, ...]:
    """The names of a row's hazard, situation, and subsystem or state, as far as it has them."""
    return tuple(filter(None, (row.hazard, row.situation, row.state)))


def _sheet(title: str, labels: list[str], rows: Sequence[Row], quantities: list[str]) -> Sheet:
    """A line for each hazard, event, subsystem or node, with those `quantities` that any has."""
    any_row = by_quantity(rows)
    quantities = [quantity for quantity in quantities if quantity in any_row]
    body = []
    for names, of_line in group_by(rows, _subject_of).items():
        cells = by_quantity(of_line)
        body.append([*names, *(show_result(cells.get(q)) for q in quantities)])
    columns = [
        "ASIL" if q == "asil" else with_unit(in_words(q), any_row[q].unit) for q in quantities
    ]
    return Sheet(title, [*labels, *columns], body, len(labels))


def _draw_contributions(losses: Sequence[Row], unit: str | None, target: Row, axes: Axes) -> None:
    names = [row.state or f"{row.hazard} in {row.situation}" for row in losses]
    axes.axvline(target.value, color=RED, linestyle="--", label="target for the sum of all")
    draw_ranking(names, losses, f"expected loss ({unit})", axes)
    log_scale(axes, "x")
    axes.legend(loc="lower right", bbox_to_anchor=(1, 0.98))


def _draw_asil_matrix(events: Sequence[HazardousEvent], axes: Axes) -> None:
    """Draw the ASIL of each combination of classes, and the number of events that have it."""
    from matplotlib.patches import Rectangle

    counts = Counter((event.severity, event.exposure, event.controllability) for event in events)
    columns = list(itertools.product((1, 2, 3), (1, 2, 3, 4)))
    for x, (severity, exposure) in enumerate(columns):
        for controllability in (1, 2, 3):
            asil = asil_of(severity, exposure, controllability)
            level = ASILS.index(asil)
            count = counts.pop((severity, exposure, controllability), 0)
            corner = (x - 0.48, controllability - 0.48)
            axes.add_patch(Rectangle(corner, 0.96, 0.96, facecolor=_ASIL_COLOURS[level]))
            text, weight = (f"{asil}\n{count}", "bold") if count else (asil, "normal")
            ink = "white" if level > 2 else "black"
            axes.text(x, controllability, text, ha="center", va="center", color=ink, weight=weight)
    axes.set_xticks(range(len(columns)), [f"S{s} E{e}" for s, e in columns])
    axes.set_yticks((1, 2, 3), ("C1", "C2", "C3"))
    # The events that are still in `counts` have no cell.
    outside = f"; {counts.total()} more events have a class 0 and are QM" if counts else ""
    axes.set(xlim=(-0.5, len(columns) - 0.5), xlabel=f"severity and exposure class{outside}")
    axes.set(ylim=(0.5, 3.5), ylabel="controllability class")
