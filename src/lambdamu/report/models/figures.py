"""The figures of solved models."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from lambdamu.core.results import Results, Row, show_condition
from lambdamu.report.drawing import (
    BLUE,
    COLOURS,
    MOST_BARS,
    Axes,
    Figure,
    log_scale,
    of_how_many,
    ranked,
    short,
)
from lambdamu.report.models.sheets import name_of, when

_MOST_CURVES = 12


def solution_figures(
    results: Results,
    course: Callable[[], Sequence[Row]] | None,
    spaces: Sequence[Mapping[str, Any]],
) -> dict[str, Figure]:
    """By name. `course` computes the totals at more times than were asked for."""
    unit, figures = results.settings["unit"], {}
    first = [row for row in results.rows if row.time == results.rows[0].time and row.state]
    for quantity, title in (
        ("probability", "Probability of each state"),
        ("risk", "Risk per state"),
    ):
        if rows := [row for row in first if row.quantity == quantity and (row.value or row.high)]:
            names = [
                f"{row.state}" + f", {show_condition(row.condition)}" * bool(row.condition)
                for row in rows
            ]
            axis = (
                f"{name_of(rows[0], results.settings)}{' (expected loss)' * (quantity == 'risk')}, "
                f"{when(rows[0], results)}"
            )
            title += of_how_many(MOST_BARS, len(rows), "largest")
            figures[quantity] = Figure(title, partial(ranked, names=names, rows=rows, label=axis))
    if course and any(row.time and row.state is None for row in results.rows):
        figures["over_time"] = Figure(
            "Over time", lambda axes: over_time(course(), unit, axes), wide=True
        )
    if spaces:
        own = [space for space in spaces if space["condition"] == spaces[0]["condition"]]
        figures["resolution"] = Figure(
            "Changes of resolution", partial(_resolution, own, unit), wide=True
        )
    return figures


def over_time(rows: Sequence[Row], unit: str, axes: Axes, legend_columns: int = 2) -> None:
    """A curve for each quantity and condition, with its limits."""
    curves: dict[str, list[Row]] = {}
    for row in sorted(rows, key=lambda row: row.time or 0):
        curves.setdefault(
            f"{name_of(row, {})}, {show_condition(row.condition)}".strip(", "), []
        ).append(row)
    for i, (name, own) in enumerate(list(curves.items())[:_MOST_CURVES]):
        time, value, low, high = np.array(
            [(r.time, r.value or None, r.low or None, r.high or None) for r in own], float
        ).T
        style = {"color": COLOURS[i % len(COLOURS)], "marker": "os^vD"[i % 5], "markersize": 4}
        bound = np.isnan(value).all()
        axes.plot(
            time,
            high if bound else value,
            "--" if bound else "-",
            label=short(name + ", upper bound" * int(bound), 60),
            **style,
        )
        axes.fill_between(time, low, high, color=style["color"], alpha=0.15, linewidth=0)
    if any(row.value or row.high for row in rows):
        log_scale(axes, "y")
    axes.set(
        xlabel=f"time ({unit})", ylabel="probability, or expected loss for risk", xlim=(0, None)
    )
    axes.grid(True)
    which = of_how_many(_MOST_CURVES, len(curves), "first").strip(" ()")
    axes.legend(
        loc="upper left", bbox_to_anchor=(0, -0.18), ncols=legend_columns, title=which or None
    )


def _resolution(spaces: Sequence[Mapping[str, Any]], unit: str, axes: Axes) -> None:
    axes.step([s["time"] for s in spaces], [s["states"] for s in spaces], where="post", color=BLUE)
    for i, space in enumerate(spaces[1:-1][:MOST_BARS]):
        axes.annotate(
            short(space["change"]),
            (space["time"], space["states"]),
            (4, 5 + 9 * (i % 2)),
            textcoords="offset points",
            fontsize=8,
        )
    axes.set(
        xlabel=f"time ({unit})",
        ylabel="number of states",
        ylim=(0, 1.25 * max(s["states"] for s in spaces)),
    )
