"""The table and the figures of redundant channels: their dependence, and their outages."""

from collections.abc import Sequence
from functools import partial
from pathlib import PurePath

import numpy as np

from lambdamu.core.labels import CHANNEL, FAILED, OPERATIONAL, SYSTEM, is_pair
from lambdamu.core.results import Row
from lambdamu.estimate.sequences.channels import series_in
from lambdamu.estimate.sequences.timeline import Sequences, Timeline, find_sequences
from lambdamu.fits.names import BETA_FACTOR, DEPENDENCE, DEPENDENCE_FACTOR
from lambdamu.report import drawing
from lambdamu.report.drawing import Axes, Figure
from lambdamu.report.rates.labels import condition_heading, condition_label, table_lines
from lambdamu.report.sheets import Sheet, with_interval

_MOST_OUTAGES_DRAWN = 3
# A figure shows so many lengths of its outage before and after it, and at least so many steps.
_LENGTHS_AROUND, _STEPS_AROUND = 5, 100
_COLOUR_OF_STATE = {OPERATIONAL: drawing.PALE_BLUE, FAILED: drawing.RED}


def dependence_sheet(rows: Sequence[Row], intervals: str) -> Sheet:
    """Each pair's share of time with both channels failed, its dependence factor and its β."""
    joint = {
        condition_label(r): r for r in rows if r.recommended and r.quantity == "unavailability"
    }
    body = []
    for first, cells in table_lines(row for row in rows if row.method == DEPENDENCE):
        label = condition_label(first)
        numbers = (joint.get(label), cells.get(DEPENDENCE_FACTOR), cells.get(BETA_FACTOR))
        body.append([label, *map(with_interval, numbers)])
    columns = [condition_heading(rows), "both failed", "dependence factor", "beta factor"]
    title = f"Failing together, with {intervals}; independent channels have the factors 1 and 0"
    return Sheet(title, columns, body, leads=True)


def channel_figures(rows: Sequence[Row], timeline: Timeline | None) -> dict[str, Figure]:
    """The dependence of each pair, and all channels around the longest outages of the system.

    `timeline` has the runs of each series in turn. There are no figures without channels.
    """
    factors = [row for row in rows if row.quantity == DEPENDENCE_FACTOR]
    figures = {}
    if any(row.value or row.high for row in factors):
        selection = drawing.selection_note(drawing.MOST_BARS, len(factors), "largest")
        draw = partial(_draw_factors, factors)
        figures[DEPENDENCE_FACTOR] = Figure(f"Dependence of each pair{selection}", draw)
    if factors and timeline:
        series = series_in(timeline)
        sequences = find_sequences(timeline)
        runs = len(timeline.runs) // len(series)
        failed = sequences.take(sequences.state == FAILED)
        is_of_system = failed.run // runs == series.index(SYSTEM)
        # If the system never failed, the longest outages of the channels are drawn.
        outages = failed.take(is_of_system) if is_of_system.any() else failed
        whose = "the system" if is_of_system.any() else "a channel"
        for rank, i in enumerate(np.argsort(-outages.duration_s)[:_MOST_OUTAGES_DRAWN], 1):
            run, start_s, length_s = (
                outages.run[i] % runs,
                outages.first_s[i],
                outages.duration_s[i],
            )
            around_s = max(_LENGTHS_AROUND * length_s, _STEPS_AROUND * timeline.usual_step_s[run])
            lanes = {
                name: sequences.take(sequences.run == number * runs + run)
                for number, name in enumerate(series)
                if not is_pair(name)
            }
            name = drawing.short_label(PurePath(timeline.runs[run]).name)
            title = f"The channels around long outage {rank} of {whose}, in run {name}"
            draw = partial(_draw_lanes, lanes, start_s, (-around_s, length_s + around_s))
            figures[f"{CHANNEL}s {rank}"] = Figure(title, draw, size_in=(9, 1 + len(lanes) / 3))
    return figures


def _draw_factors(factors: Sequence[Row], axes: Axes) -> None:
    axes.axvline(1, color=drawing.INK, linewidth=0.8)
    names = list(map(condition_label, factors))
    drawing.draw_ranking(names, factors, "dependence factor (1 if independent)", axes)


def _draw_lanes(
    lanes: dict[str, Sequences], zero_s: float, window_s: tuple[float, float], axes: Axes
) -> None:
    """Draw each series as a bar, within a window of time that counts from `zero_s`."""
    unit, unit_s = drawing.time_axis_unit(window_s[1])
    for y, sequences in enumerate(lanes.values()):
        start_s = sequences.first_s - zero_s
        is_shown = (start_s < window_s[1]) & (start_s + sequences.duration_s > window_s[0])
        bars = np.column_stack([start_s, sequences.duration_s]) / unit_s
        for state, colour in _COLOUR_OF_STATE.items():
            of_state = bars[is_shown & (sequences.state == state)]
            axes.broken_barh(of_state, (y - 0.38, 0.76), color=colour, linewidth=0.3)
    drawing.label_rows(axes, list(map(drawing.short_label, lanes)))
    axes.set_xlim(np.clip(axes.dataLim.intervalx, *np.divide(window_s, unit_s)))
    axes.set_xlabel(f"time since the outage began ({unit}); red is failed, and white unobserved")
