"""The figures of a sensitivity analysis."""

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np

from lambdamu.core.results import Results, Row, Verdict, show_condition
from lambdamu.report.drawing import (
    BLUE,
    GREY,
    MOST_BARS,
    ORANGE,
    RED,
    Axes,
    Drawn,
    Figure,
    log_scale,
    of_how_many,
    short,
)
from lambdamu.report.models.sheets import name_of
from lambdamu.report.sheets import heading, number

MOST_SWEEPS = 16


def sensitivity_figures(results: Results, verdicts: Sequence[Verdict]) -> Drawn:
    """The ranking and the sweeps, for the first condition."""
    base, *rows = (row for row in results.rows if row.condition == results.rows[0].condition)
    subject, about = (
        name_of(base, results.settings),
        f", {show_condition(base.condition)}" * bool(base.condition),
    )
    figures = {}
    if slopes := [row for row in rows if row.quantity == "elasticity" and row.value is not None]:
        title = f"What matters most{about}{of_how_many(MOST_BARS, len(slopes), 'largest')}"
        figures["elasticity"] = Figure(title, partial(_ranking, slopes[:MOST_BARS], subject), True)
    present = {str(row.parameter): row for row in rows if row.quantity == "parameter_value"}
    swept = list(dict.fromkeys(row.parameter for row in rows if row.setting and row.value))
    for name in swept[:MOST_SWEEPS]:
        own = [row for row in rows if row.setting and row.parameter == name]
        figures[f"sweep {name}"] = Figure(
            f"Sweep of {name}{about}", partial(_sweep, own, base, present, subject, verdicts)
        )
    left_out = [f"The sweep of {name}." for name in swept[MOST_SWEEPS:]]
    if len(rows) + 1 < len(results.rows):
        left_out.append(f"The conditions other than {show_condition(base.condition)}.")
    return figures, left_out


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
        xlabel=f"elasticity: % change of {subject}\nfor 1% more of the parameter",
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
