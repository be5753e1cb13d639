"""The figures of solved models and of sensitivities."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from lambdamu.core.distributions import Distribution, Empirical, Exponential
from lambdamu.core.results import Results, Row, Verdict, show_condition
from lambdamu.markov.product import Component
from lambdamu.report.drawing import (
    BLUE,
    COLOURS,
    GREY,
    MOST_BARS,
    ORANGE,
    RED,
    Axes,
    Figure,
    log_scale,
    ranked,
    short,
)
from lambdamu.report.model_sheets import name_of, when
from lambdamu.report.sheets import heading, number

MOST_DRAWN_STATES, MOST_DIAGRAMS, MOST_SWEEPS = 14, 4, 16
Diagram = tuple[Component, Sequence[bool]]


def solution_figures(
    results: Results,
    diagrams: Sequence[Diagram],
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
    for component, down in [d for d in diagrams if len(d[0].states) <= MOST_DRAWN_STATES][
        :MOST_DIAGRAMS
    ]:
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


def sensitivity_figures(results: Results, verdicts: Sequence[Verdict]) -> dict[str, Figure]:
    """The ranking and the sweeps, for the first condition."""
    base, *rows = (row for row in results.rows if row.condition == results.rows[0].condition)
    subject, about = (
        name_of(base, results.settings),
        f", {show_condition(base.condition)}" * bool(base.condition),
    )
    slopes = [row for row in rows if row.quantity == "elasticity" and row.value is not None][
        :MOST_BARS
    ]
    figures = (
        {
            "elasticity": Figure(
                f"What matters most{about}", partial(_ranking, slopes, subject), wide=True
            )
        }
        if slopes
        else {}
    )
    present = {str(row.parameter): row for row in rows if row.quantity == "parameter_value"}
    for name in list(dict.fromkeys(row.parameter for row in rows if row.setting and row.value))[
        :MOST_SWEEPS
    ]:
        own = [row for row in rows if row.setting and row.parameter == name]
        figures[f"sweep {name}"] = Figure(
            f"Sweep of {name}{about}", partial(_sweep, own, base, present, subject, verdicts)
        )
    return figures


def _ranking(rows: Sequence[Row], subject: str, axes: Axes) -> None:
    values = [float(row.value or 0) for row in rows]
    axes.barh(
        range(len(rows)),
        values,
        color=[ORANGE if value > 0 else BLUE for value in values],
        height=0.65,
    )
    axes.set_yticks(range(len(rows)), [short(row.parameter, 36) for row in rows])
    axes.axvline(0, color=GREY, linewidth=0.8)
    axes.set(
        ylim=(len(rows) - 0.4, -0.6),
        xlabel=f"elasticity (% change of {subject} for 1% more of the parameter)",
    )


def _sweep(
    rows: Sequence[Row],
    base: Row,
    present: Mapping[str, Row],
    subject: str,
    verdicts: Sequence[Verdict],
    axes: Axes,
) -> None:
    names, limits = (
        list(rows[0].setting or {}),
        [v.limit for v in verdicts if isinstance(v.limit, float) and v.limit > 0],
    )
    *settings, values = np.array(
        [[*(row.setting or {}).values(), row.value or None] for row in rows], float
    ).T
    if len(names) == 1:
        axes.plot(settings[0], values, color=BLUE)
        for limit in limits:
            axes.axhline(limit, color=RED, linestyle="--", label=f"requirement, {number(limit)}")
    else:
        x, y, logs = (
            a.reshape(2 * [round(len(rows) ** 0.5)]) for a in (*settings, np.log10(values))
        )
        axes.figure.colorbar(
            axes.pcolormesh(x, y, logs, shading="gouraud", cmap="cividis", rasterized=True),
            ax=axes,
            label=f"log10 of {subject}",
        )
        for limit in (
            limit for limit in limits if np.nanmin(logs) < np.log10(limit) < np.nanmax(logs)
        ):
            axes.contour(
                x, y, logs, [np.log10(limit)], colors=[RED], linestyles="--", linewidths=2, zorder=3
            )
            axes.plot([], [], "--", color=RED, label=f"requirement, {number(limit)}")
    labels = [*(heading(short(name), present[name].unit) for name in names), subject]
    axes.plot(
        *[*(present[name].value for name in names), base.value or np.nan][:2],
        "o",
        color=ORANGE,
        markeredgecolor="black",
        label="now",
    )
    axes.set(xlabel=labels[0], ylabel=labels[1])
    log_scale(axes, "x")
    log_scale(axes, "y")
    axes.legend(loc="lower center", bbox_to_anchor=(0.5, 0.98), ncols=2)
