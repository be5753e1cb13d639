"""The figures of an estimate: rates by condition, ratios of releases, and the runs."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import PurePath

import numpy as np

from lambdamu.core.arrays import Floats
from lambdamu.core.labels import CHANNEL, is_pair
from lambdamu.core.results import BETTER, NOT_SHOWN, VERDICTS, WORSE, Results, Row, show_condition
from lambdamu.core.uncertainty import Fit
from lambdamu.estimate.sequences.channels import series_in
from lambdamu.estimate.sequences.timeline import Sequences, Timeline, find_sequences
from lambdamu.fits.names import AGAINST
from lambdamu.report import drawing
from lambdamu.report.drawing import COLOURS, GREY, MOST_BARS, Axes, Drawn, Figure, short_label
from lambdamu.report.rates.channels import channel_figures
from lambdamu.report.rates.comparison import compared_quantity, ratios_in
from lambdamu.report.rates.encounters import encounter_figures
from lambdamu.report.rates.labels import (
    condition_heading,
    condition_label,
    quantity_heading,
)
from lambdamu.report.rates.survival_figures import outage_figures, sojourn_figures
from lambdamu.report.sheets import group_by, in_words

_MOST_CONDITIONS = 60
_MOST_RUNS = 30
# Of more ratios than this, those with the gravest verdicts are drawn.
_MOST_RATIOS = 18
_VERDICT_COLOURS = {WORSE: drawing.RED, BETTER: drawing.GREEN, NOT_SHOWN: GREY}
_TIMELINE_PIXELS = 900
# The operational state is pale. The other states repeat the remaining colours of the palette.
_STATE_COLOURS = (
    drawing.PALE_BLUE,
    *(drawing.RED, drawing.GREEN, drawing.ORANGE, *COLOURS[4:]) * 5,
)


def rates_figures(rates: Results, fits: Sequence[Fit], timeline: Timeline | None) -> Drawn:
    """The figures of an estimate by name, and a sentence on each that is left out.

    The figures of sojourn times and of runs need the `timeline`, which a rates file does not have.
    """
    rows = [row for row in rates.rows if row.time is None and not row.term]
    of_outages, left_out = outage_figures(fits)
    figures = channel_figures(rows, timeline) | encounter_figures(rates, timeline)
    figures |= _condition_figures(rows) | of_outages
    if transitions := [row for row in rows if row.recommended and row.from_state]:
        names = list(map(_transition_label, transitions))
        draw = partial(drawing.draw_ranking, names, transitions, quantity_heading(transitions[0]))
        selection = drawing.selection_note(MOST_BARS, len(transitions), "largest")
        figures["rate"] = Figure(f"Rates{selection}", draw)
    if counted := [row for row in rows if row.method == "counting" and row.value]:
        figures["counting"] = Figure("The counting definitions", partial(_draw_counting, counted))
    if timeline is not None:
        by, states = rates.settings["by"], rates.settings["states"]
        if len(states) == 2 and any(row.quantity == "repair_rate" for row in rows):
            of_sojourns, without_limits = sojourn_figures(rates, fits, timeline)
            figures |= of_sojourns
            left_out += without_limits
        draw = partial(_draw_timeline, timeline, by, states, CHANNEL in rates.settings)
        figures["timeline"] = Figure("The runs", draw, wide=True)
    return figures, left_out


def comparison_figures(rates: Results, required: Sequence[str]) -> dict[str, Figure]:
    """The forest plot of the ratios, from the `required` quantities on, if any can be drawn."""
    ratios = ratios_in(rates, required)
    if len(ratios) > _MOST_RATIOS:
        ratios = sorted(ratios, key=lambda row: VERDICTS.index(str(row.verdict)))[:_MOST_RATIOS]
    if not any(row.value or row.low or row.high for row in ratios):
        return {}
    return {AGAINST: Figure("Against the old release", partial(_draw_forest_plot, ratios, rates))}


def _draw_forest_plot(ratios: Sequence[Row], rates: Results, axes: Axes) -> None:
    labels = []
    for position, ratio in enumerate(ratios):
        drawing.draw_interval(
            axes, position, ratio, _VERDICT_COLOURS[str(ratio.verdict)], vertical=False
        )
        condition = f"{condition_label(ratio)}: " if ratio.condition else ""
        labels.append(short_label(condition + compared_quantity(ratio, rates)))
    drawing.label_rows(axes, labels)
    axes.axvline(1, color="black", linewidth=0.8)
    axes.set_xlabel("new / old")
    axes.grid(True)
    drawing.log_scale(axes, "x")


def _transition_label(row: Row) -> str:
    condition = f", {condition_label(row)}" if row.condition else ""
    return f"{row.from_state} → {row.to_state}{condition}"


def _condition_figures(rows: Sequence[Row]) -> dict[str, Figure]:
    """The unavailability, λ and μ by condition, from the recommended method and mean_times."""
    rows = [row for row in rows if row.recommended or row.method == "mean_times"]
    figures = {}
    for quantity in ("unavailability", "failure_rate", "repair_rate"):
        by_unit = group_by((row for row in rows if row.quantity == quantity), lambda row: row.unit)
        # A leaderboard has each rate twice: first per distance, and then per time.
        for i, in_one_unit in enumerate(by_unit.values()):
            name = quantity if i == 0 else f"{quantity}_per_time"
            if any(row.value or row.low or row.high for row in in_one_unit):
                conditions = len(set(map(condition_label, in_one_unit)))
                title = in_words(name).capitalize()
                title += drawing.selection_note(_MOST_CONDITIONS, conditions, "first")
                figures[name] = Figure(title, partial(_draw_by_condition, in_one_unit))
    return figures


def _set_condition_axis(axes: Axes, rows: Sequence[Row]) -> dict[str, float]:
    """Put the conditions on the horizontal axis, and return the position of each by its label.

    Conditions of one numeric variable stand at their values. Others are evenly spaced.
    """
    all_conditions = {condition_label(row): list(row.condition.values()) for row in rows}
    conditions = dict(list(all_conditions.items())[:_MOST_CONDITIONS])
    is_numeric = len(conditions) > 1 and all(
        len(values) == 1 and type(values[0]) in (int, float) for values in conditions.values()
    )
    if is_numeric:
        positions = [float(value or 0) for (value,) in conditions.values()]
        margin = 0.08 * float(np.ptp(positions))
    else:
        positions, margin = list(range(len(conditions))), 0.5
    if not is_numeric or len(conditions) <= 8:
        slanted = {"rotation": 40, "ha": "right"} if sum(map(len, conditions)) > 40 else {}
        axes.set_xticks(positions, [short_label(label, 18) for label in conditions], **slanted)
    axes.set_xlim(min(positions) - margin, max(positions) + margin)
    axes.set_xlabel(short_label(condition_heading(rows), 60))
    axes.grid(True, axis="y")
    return dict(zip(conditions, positions, strict=True))


def _draw_by_condition(rows: Sequence[Row], axes: Axes) -> None:
    """Draw the recommended estimate of each condition in colour, and any other in grey."""
    positions = _set_condition_axis(axes, rows)
    offset = 0.012 * float(np.ptp(axes.get_xlim()))
    recommended_methods = list(dict.fromkeys(row.method for row in rows if row.recommended))
    in_legend = set()
    for row in (row for row in rows if condition_label(row) in positions):
        name, colour, marker, shift = str(row.method), GREY, "s", offset
        if row.recommended:
            i = recommended_methods.index(row.method)
            name, colour, marker, shift = f"{name} (recommended)", COLOURS[i], "oDPX*hp"[i], -offset
        x = positions[condition_label(row)] + shift
        label = None if name in in_legend else name
        drawing.draw_interval(axes, x, row, colour, label=label, marker=marker)
        in_legend.add(name)
    drawing.log_scale(axes, "y")
    axes.set_ylabel(quantity_heading(rows[0]) if rows[0].unit else "unavailability (share of time)")
    drawing.legend_above(axes, columns=2)


def _draw_counting(rows: Sequence[Row], axes: Axes) -> None:
    """Draw the failure rates by the counting definitions, side by side for each condition."""
    positions = _set_condition_axis(axes, rows)
    spacing = 0.014 * float(np.ptp(axes.get_xlim()))
    definitions = group_by(rows, lambda row: row.quantity)
    for i, name in enumerate(list(definitions)[: len(COLOURS)]):
        shown = [row for row in definitions[name] if condition_label(row) in positions]
        shift = spacing * (i - len(definitions) / 2 + 0.5)
        x = [positions[condition_label(row)] + shift for row in shown]
        y = [row.value for row in shown]
        axes.plot(x, y, "os^vDPX"[i], color=COLOURS[i], markersize=5, label=in_words(name))
    drawing.log_scale(axes, "y")
    axes.set_ylabel(f"failures counted ({rows[0].unit})")
    drawing.legend_above(axes, columns=3, columnspacing=0.8, handletextpad=0.1)


def _draw_timeline(
    timeline: Timeline, by: Sequence[str], states: Sequence[str], has_channels: bool, axes: Axes
) -> None:
    """Draw each run as a bar that is coloured by its state. Of many runs, an even sample is drawn.

    Each pixel mixes the colours of the states by their shares of its time, so that short sequences
    in a long log are neither lost nor exaggerated. Unobserved time is white.
    """
    from matplotlib.colors import to_rgb
    from matplotlib.patches import Patch

    sequences = find_sequences(timeline)
    # A timeline of channels has the runs of each series in turn. They are drawn run by run.
    series = series_in(timeline) if has_channels else [""]
    run_count = len(timeline.runs) // len(series)
    offsets = [i * run_count for i, name in enumerate(series) if not is_pair(name)]
    all_runs = np.unique(sequences.run % run_count)
    sample = np.unique(np.linspace(0, len(all_runs) - 1, _MOST_RUNS // len(offsets)).astype(int))
    start_s = np.full(run_count, np.inf)
    np.minimum.at(start_s, sequences.run % run_count, sequences.first_s)
    sequences = replace(sequences, first_s=sequences.first_s - start_s[sequences.run % run_count])
    numbers = np.add.outer(all_runs[sample], offsets).flat
    runs = list(filter(len, (sequences.take(sequences.run == run) for run in numbers)))
    longest_s = max(float((run.first_s + run.duration_s).max()) for run in runs) or 1
    unit, unit_s = drawing.time_axis_unit(longest_s)
    colours = np.array([to_rgb(colour) for colour in _STATE_COLOURS[: len(states)]])
    labels = []
    for y, run in enumerate(runs):
        pixels = np.clip(1 - _pixel_shares(run, len(states), longest_s) @ (1 - colours), 0, 1)
        extent = (0, longest_s / unit_s, y + 0.38, y - 0.38)
        axes.imshow(pixels[None], aspect="auto", interpolation="nearest", extent=extent)
        # The names of runs mostly differ at their ends.
        name = PurePath(timeline.runs[run.run[0]]).name
        name = name if len(name) <= 20 else f"…{name[-19:]}"
        condition = dict(zip(by, timeline.conditions[run.condition[0]], strict=True))
        labels.append(short_label(f"{name}  {show_condition(condition)}".strip(), 36))
    drawing.label_rows(axes, labels, fontsize=7 if len(labels) > 15 else 9)
    selection = f"; {len(sample)} of {len(all_runs):,} runs" if len(sample) < len(all_runs) else ""
    axes.set_xlabel(f"time since the run began ({unit}){selection}")
    handles = [
        Patch(facecolor=colour, label=drawing.legend_label(state))
        for colour, state in zip(colours, states, strict=False)
    ]
    handles.append(Patch(facecolor="white", edgecolor=GREY, label="unobserved"))
    axes.legend(handles=handles, loc="lower right", bbox_to_anchor=(1, 1), ncols=6)


def _pixel_shares(run: Sequences, state_count: int, length_s: float) -> Floats:
    """The share of each pixel's time that a run spends in each state, as pixels by states.

    The cumulative time in a state is linear between the starts and ends of the sequences. Its
    increase across a pixel, divided by the pixel's length, is the share.
    """
    pixel_edges_s = np.linspace(0, length_s, _TIMELINE_PIXELS + 1)
    starts_and_ends_s = np.column_stack([run.first_s, run.first_s + run.duration_s]).ravel()
    shares = np.zeros((_TIMELINE_PIXELS, state_count))
    for state in range(state_count):
        gained_s = np.zeros(len(starts_and_ends_s))
        gained_s[1::2] = np.where(run.state == state, run.duration_s, 0)
        cumulative_s = np.interp(pixel_edges_s, starts_and_ends_s, np.cumsum(gained_s))
        shares[:, state] = np.diff(cumulative_s) / pixel_edges_s[1]
    return shares
