"""The tables and figures of a hazard analysis, or of an accident network.

In the results of both, the first row is the total expected loss, and the second is its target.
"""

import itertools
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from lambdamu.core.asil import ASILS, HazardousEvent, asil_of
from lambdamu.core.results import Results, Row, Verdict
from lambdamu.report.drawing import RED, Axes, Figure, draw_ranking, log_scale
from lambdamu.report.sheets import (
    Sheet,
    by_quantity,
    group_by,
    in_words,
    non_empty,
    show_number,
    with_interval,
    with_unit,
)
from lambdamu.report.verdicts import show_requirement_verdict

_MOST_EVENTS = 10
# The colour of each of `ASILS`, from QM to D.
_ASIL_COLOURS = ("#f1f3f5", "#d5e7f3", "#9cc7e4", "#3f90c4", "#0b4f7c")
_ON_RATES = (
    "The required rate follows from the ASIL. At the allowed rates, the loss equals the target."
)


def hara_sheets(results: Results, against_target: Verdict) -> list[Sheet]:
    """The total against its target, and then its parts: hazards, events, subsystems or nodes."""
    total, _, *rows = results.rows
    headings = {"asil": "ASIL", "probability": "probability"}

    def sheet(title: str, labels: list[str], shown: Sequence[Row], quantities: list[str]) -> Sheet:
        """A line for each hazard, event, subsystem or node in `shown`, with these quantities."""
        body = []
        for names, of_line in group_by(shown, _subject_of).items():
            cells = by_quantity(of_line)
            body.append([*names, *(with_interval(cells.get(q)) for q in quantities)])
        columns = [headings.get(q) or with_unit(in_words(q), total.unit) for q in quantities]
        return Sheet(title, [*labels, *columns], body, len(labels))

    of_hazards = [row for row in rows if row.hazard and not row.situation and not row.state]
    measured = ["measured_rate"] if "measured_rate" in by_quantity(of_hazards) else []
    quantities = ["asil", "required_rate", *measured, "allowed_rate", "expected_loss"]
    hazards = replace(sheet("Hazards", ["hazard"], of_hazards, quantities), note=_ON_RATES)

    of_events = [row for row in rows if row.hazard and row.situation and not row.state]
    quantities = ["asil", "probability", "expected_loss"]
    events = sheet("Largest hazardous events", ["hazard", "situation"], of_events, quantities)
    if (smaller := len(events.rows) - _MOST_EVENTS) > 0:
        note = f"And {smaller} smaller ones; -o and --json have all."
        events = replace(events, rows=events.rows[:_MOST_EVENTS], note=note)

    # A row's `state` is a subsystem if the row has a hazard, and otherwise a state of a node.
    of_subsystems = [row for row in rows if row.hazard and not row.situation and row.state]
    quantities = ["required_rate", "allowed_rate"]
    shares = sheet("Allocation to subsystems", ["hazard", "subsystem"], of_subsystems, quantities)
    of_nodes = [row for row in rows if not row.hazard and not row.situation and row.state]
    nodes = sheet("Nodes", ["state"], of_nodes, ["probability", "expected_loss"])
    return non_empty([_total_sheet(results, against_target), hazards, events, shares, nodes])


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


def _total_sheet(results: Results, verdict: Verdict) -> Sheet:
    total, target, *_ = results.rows
    title = "Expected loss"
    if source := results.settings.get("hazards_from"):
        title += f", with hazards from {source}"
    elif evidence := results.settings["given"]:
        title += " given " + ", ".join(f"{node}={state}" for node, state in evidence.items())
    columns = ["target", with_unit("expected loss", total.unit), with_unit("target", total.unit)]
    numbers = [with_interval(total, 4), show_number(target.value)]
    body = [[show_requirement_verdict(verdict.verdict), *numbers]]
    return Sheet(title, columns, body, note=f"{verdict.reason} {verdict.remedy}".strip())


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
