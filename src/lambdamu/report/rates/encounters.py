"""The tables and the figure of --encounters."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from lambdamu.core.results import Results, Row, show_condition
from lambdamu.core.units import seconds_per, show_time
from lambdamu.estimate.per_encounter import shares_by_condition
from lambdamu.estimate.sequences.timeline import Timeline
from lambdamu.fits import names
from lambdamu.report import drawing
from lambdamu.report.drawing import COLOURS, Axes, Figure
from lambdamu.report.rates.labels import condition_heading, condition_label
from lambdamu.report.sheets import Sheet, group_by, show_number, with_interval

_MOST_CONDITIONS, _MOST_POINTS = 4, 60


def encounter_sheets(rows: Sequence[Row], intervals: str) -> list[Sheet]:
    """The shares of the encounters with a long outage, and the times to first detection."""
    of_outages, of_delays = [], []
    for label, of_condition in group_by(rows, condition_label).items():
        cells = {(row.quantity, row.time): row for row in of_condition}
        if not (never := cells.get((names.NEVER_OPERATIONAL_PROBABILITY, None))):
            continue
        runs = show_number(cells["runs", None].value)
        unit_s = seconds_per(str(cells["observed_time", None].unit))
        lines = [("never found", names.NEVER_OPERATIONAL, never)]
        for row in (r for r in of_condition if r.quantity == names.LONG_OUTAGE_PROBABILITY):
            how = f"for over {show_time(row.time * unit_s)}" if row.time else "at some time"
            lines.insert(-1, (f"missed {how}", names.WITH_LONG_OUTAGE, row))
        for i, (event, counted, share) in enumerate(lines):
            seen = f"{show_number(cells[counted, share.time].value)} of {runs}"
            of_outages.append(["" if i else label, event, seen, with_interval(share)])
        if at_once := cells.get((names.LATE_DETECTION_PROBABILITY, 0)):
            quantiles = (cells[quantity, None] for quantity in names.FIRST_DETECTION_QUANTILES)
            of_delays.append([label, with_interval(at_once), *map(_show_quantile, quantiles)])
    heading = condition_heading(rows)
    levels = [f"{level:.0%} within" for level in names.FIRST_DETECTION_QUANTILES.values()]
    return [
        Sheet(
            f"Per encounter, with {intervals}",
            [heading, "the object is", "seen", "probability"],
            of_outages,
            2,
            leads=True,
        ),
        Sheet("Time to first detection", [heading, "not at once", *levels], of_delays, leads=True),
    ]


def _show_quantile(row: Row) -> str:
    """A quantile has no value if too many objects are never found."""
    return "never" if row.value is None else with_interval(row)


def encounter_figures(rates: Results, timeline: Timeline | None) -> dict[str, Figure]:
    """The distribution of the time to first detection, if the runs are encounters."""
    if timeline is None or not rates.settings.get("encounters"):
        return {}
    draw = partial(_draw_delays, rates, timeline)
    selection = drawing.selection_note(_MOST_CONDITIONS, len(timeline.conditions), "first")
    return {"first_detection": Figure(f"Time to first detection{selection}", draw)}


def _draw_delays(rates: Results, timeline: Timeline, axes: Axes) -> None:
    by_condition = shares_by_condition(timeline, rates.settings["confidence"])
    begun = [c for c in by_condition.items() if not np.isnan(c[1].encounters.delay_s).all()]
    last_s = 1.1 * max(shares.delays_s[-1] for _, shares in begun[:_MOST_CONDITIONS]) or 1
    unit, unit_s = drawing.time_axis_unit(last_s)
    for colour, (labels, shares) in zip(COLOURS, begun[:_MOST_CONDITIONS], strict=False):
        times_s = np.append(shares.delays_s[:: len(shares.delays_s) // _MOST_POINTS + 1], last_s)
        value, low, high = np.transpose(list(map(shares.later_than, times_s)))
        condition = show_condition(dict(zip(rates.settings["by"], labels, strict=True)))
        label = drawing.legend_label(condition or "all")
        axes.step(times_s / unit_s, value, where="post", color=colour, label=label)
        axes.fill_between(times_s / unit_s, low, high, step="post", color=colour, alpha=0.15, lw=0)
    axes.set(xlabel=f"time in view ({unit})", ylabel="share of objects not yet found", ylim=0)
    axes.grid(True)
    drawing.legend_above(axes, columns=2)
