"""The figures of solved models."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from lambdamu.core.distributions.base import Distribution
from lambdamu.core.distributions.empirical import Empirical
from lambdamu.core.distributions.exponential import Exponential
from lambdamu.core.results import Results, Row, show_condition
from lambdamu.markov.components.component import Component
from lambdamu.models.kind import StateDiagram
from lambdamu.report.drawing import (
    BLUE,
    COLOURS,
    MOST_BARS,
    ORANGE,
    RED,
    Axes,
    Figure,
    log_scale,
    ranked,
    short,
)
from lambdamu.report.models.sheets import name_of, when

MOST_DRAWN_STATES, MOST_DIAGRAMS = 14, 4


def solution_figures(
    results: Results,
    diagrams: Sequence[StateDiagram],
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
            figures[quantity] = Figure(title, partial(ranked, names=names, rows=rows, label=axis))
    small = [own for own in diagrams if len(own.component.states) <= MOST_DRAWN_STATES]
    for component, down in small[:MOST_DIAGRAMS]:
        title = f"States of {component.name or 'the model'} (initial in bold, down in orange)"
        figures[f"diagram {component.name}".strip()] = Figure(
            title, partial(_diagram, component, down), wide=not component.name
        )
    if course and any(row.time and row.state is None for row in results.rows):
        figures["over_time"] = Figure(
            "Over time", lambda axes: _over_time(course(), unit, axes), wide=True
        )
    if spaces:
        own = [space for space in spaces if space["condition"] == spaces[0]["condition"]]
        figures["resolution"] = Figure(
            "Changes of resolution", partial(_resolution, own, unit), wide=True
        )
    return figures


def _kind(time: Distribution) -> str:
    fixed = isinstance(time, Empirical) and len(time.times_s) == 1
    return (
        "" if isinstance(time, Exponential) else "fixed" if fixed else type(time).__name__.lower()
    )


def _diagram(component: Component, down: Sequence[bool], axes: Axes) -> None:
    from matplotlib.patches import FancyArrowPatch

    angles = np.pi - 2 * np.pi * np.arange(len(component.states)) / len(component.states)
    places, boxes = np.column_stack([np.cos(angles), np.sin(angles)]), []
    for state, place, initial, is_down in zip(
        component.states, places, component.initial, down, strict=True
    ):
        look = {
            "boxstyle": "round,pad=0.55",
            "facecolor": "#fbe3b3" if is_down else "#dcecf6",
            "edgecolor": ORANGE if is_down else BLUE,
        }
        boxes.append(
            axes.text(
                *place,
                short(state, 18),
                ha="center",
                va="center",
                bbox=look,
                weight="bold" if initial else "normal",
            )
        )
    kinds = {
        (t.origin, target): _kind(t.clock.time)
        for t in component.timers
        for target in t.clock.targets
    }
    for (origin, target), kind in kinds.items():
        if origin == target:
            boxes[origin].set_text(boxes[origin].get_text() + " ↺")
            continue
        ends = {"patchA": boxes[origin].get_bbox_patch(), "patchB": boxes[target].get_bbox_patch()}
        line = {
            "color": RED if kind else "#555b66",
            "linestyle": "--" if kind else "-",
            "zorder": 4,
        }
        axes.add_patch(
            FancyArrowPatch(
                places[origin],
                places[target],
                arrowstyle="-|>",
                mutation_scale=11,
                connectionstyle="arc3,rad=0.08",
                **ends,
                **line,
            )
        )
        if kind:
            axes.text(
                *(places[origin] + places[target]) / 2,
                kind,
                color=RED,
                fontsize=8,
                ha="center",
                va="center",
                zorder=5,
                bbox={"facecolor": "white", "edgecolor": "none", "pad": 1},
            )
    axes.set(xlim=(-1.35, 1.35), ylim=(-1.2, 1.2))
    axes.set_axis_off()


def _over_time(rows: Sequence[Row], unit: str, axes: Axes) -> None:
    curves: dict[str, list[Row]] = {}
    for row in sorted(rows, key=lambda row: row.time or 0):
        curves.setdefault(
            f"{name_of(row, {})}, {show_condition(row.condition)}".strip(", "), []
        ).append(row)
    for i, (name, own) in enumerate(list(curves.items())[:12]):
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
    axes.legend(loc="center left", bbox_to_anchor=(1, 0.5))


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
