"""The figures of a solved or simulated model, and of its transitions' times."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from lambdamu.core.distributions import Distribution
from lambdamu.core.results import Results, Row, show_condition
from lambdamu.core.units import show_time
from lambdamu.report import drawing
from lambdamu.report.drawing import BLUE, COLOURS, MOST_BARS, Axes, Figure, short_label
from lambdamu.report.sheets import joined
from lambdamu.report.solution import quantity_name, show_when

_MOST_DISTRIBUTIONS = 4
# The plot of a distribution ends at this quantile, times this margin.
_LAST_QUANTILE, _MARGIN = 0.98, 1.15
# The title of each figure by state, and what its axis says after the name of the quantity.
_BY_STATE = {
    "probability": ("Probability of each state", ""),
    "risk": ("Risk per state", " (expected loss)"),
}


def solution_figures(
    results: Results,
    over_time: Mapping[str, Figure],
    state_spaces: Sequence[Mapping[str, Any]],
) -> dict[str, Figure]:
    """The figures of a solution, by name.

    The figures `over_time` follow those by state. `state_spaces` describes each change of
    resolution, if the model has any.
    """
    unit = results.settings["unit"]
    figures = {}
    at_first_time = [row for row in results.rows if row.time == results.rows[0].time and row.state]
    for quantity, (title, meaning) in _BY_STATE.items():
        rows = [r for r in at_first_time if r.quantity == quantity and (r.value or r.high)]
        if rows:
            names = [joined(str(row.state), show_condition(row.condition)) for row in rows]
            name, time = quantity_name(rows[0], results.settings), show_when(rows[0], results)
            draw = partial(drawing.draw_ranking, names, rows, f"{name}{meaning}, {time}")
            title += drawing.selection_note(MOST_BARS, len(rows), "largest")
            figures[quantity] = Figure(title, draw)
    figures |= over_time
    if state_spaces:
        first_condition = state_spaces[0]["condition"]
        spaces = [space for space in state_spaces if space["condition"] == first_condition]
        draw = partial(_draw_resolution, spaces, unit)
        figures["resolution"] = Figure("Changes of resolution", draw, wide=True)
    return figures


def subject_name(row: Row, settings: Mapping[str, Any]) -> str:
    """A row's quantity in words, and its state if it has one."""
    return joined(quantity_name(row, settings), row.state or "", separator=" of ")


def _draw_resolution(spaces: Sequence[Mapping[str, Any]], unit: str, axes: Axes) -> None:
    """Draw the number of states over time, with each change of resolution named."""
    sizes = [space["states"] for space in spaces]
    axes.step([space["time"] for space in spaces], sizes, where="post", color=BLUE)
    for i, space in enumerate(spaces[1:-1][:MOST_BARS]):
        point = (space["time"], space["states"])
        # Neighbouring labels alternate between two heights, so that they do not overlap.
        offset = (4, 5 + 9 * (i % 2))
        label = short_label(space["change"])
        axes.annotate(label, point, offset, textcoords="offset points", fontsize=8)
    axes.set(xlabel=f"time ({unit})", ylabel="number of states", ylim=(0, 1.25 * max(sizes)))


def time_figure(times: Mapping[str, Distribution]) -> Figure | None:
    """A small figure of the distribution function P(T ≤ t) of each of the named `times`.

    A single time also has the shape of its density. There is no figure if no time ever elapses.
    """
    shown = dict(list(times.items())[:_MOST_DISTRIBUTIONS])
    cumulative_hazard = -np.log1p([-_LAST_QUANTILE])
    with np.errstate(divide="ignore"):
        quantiles_s = [time.time_at(cumulative_hazard).item() for time in shown.values()]
    if not (finite_s := [time_s for time_s in quantiles_s if np.isfinite(time_s)]):
        return None
    selection = drawing.selection_note(_MOST_DISTRIBUTIONS, len(times), "first")
    draw = partial(_draw_distributions, shown, _MARGIN * max(finite_s) or 1)
    return Figure(f"Probability of having elapsed{selection}", draw, size_in=(3.1, 2.1))


def _draw_distributions(times: Mapping[str, Distribution], last_s: float, axes: Axes) -> None:
    grid_s = np.linspace(0, last_s, 400)
    unit, unit_s = drawing.time_axis_unit(last_s)
    for colour, (name, time) in zip(COLOURS, times.items(), strict=False):
        mean = f"mean {show_time(time.mean_s, 3)}" if np.isfinite(time.mean_s) else "no mean"
        with np.errstate(divide="ignore"):
            elapsed = -np.expm1(time.log_survival(grid_s))
        axes.plot(grid_s / unit_s, elapsed, color=colour, label=joined(short_label(name, 18), mean))
        if len(times) == 1 and not time.has_atoms and (density := np.diff(elapsed)).any():
            shade = {"color": colour, "alpha": 0.15, "linewidth": 0, "label": "density, scaled"}
            axes.fill_between(grid_s[1:] / unit_s, density / density.max(), **shade)
    axes.set(xlabel=f"time ({unit})", xlim=(0, last_s / unit_s), ylim=(0, 1.03))
    drawing.legend_above(axes, columns=2 if len(times) == 1 else 1, centre=0.45)
