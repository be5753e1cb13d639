"""The tables and figures of a sensitivity analysis.

For each condition, the first row of the results is the analysed quantity at the present values of
the parameters. Rows with a `setting` are the points of a sweep of one parameter, or of a square
grid of two. The other rows give each parameter's value, elasticity and required value.
"""

import math
from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np

from lambdamu.core.arrays import Floats
from lambdamu.core.results import Results, Row, Verdict, show_condition
from lambdamu.report import drawing
from lambdamu.report.drawing import BLUE, GREY, MOST_BARS, ORANGE, RED, Axes, Drawn, Figure
from lambdamu.report.sheets import (
    ABSENT,
    Sheet,
    Topic,
    group_by,
    show_number,
    with_interval,
    with_unit,
)
from lambdamu.report.solution import quantity_name, show_when, titled_conditions

_MOST_PARAMETERS = 40
_MOST_SWEEPS_DRAWN = 16
_MOST_POINTS_LISTED = 9
_COLUMNS = ["parameter", "value", "elasticity", "requirement turns at"]
_CONTOUR_STYLE = {"linestyles": "--", "linewidths": 2, "zorder": 3}


def sensitivity_sheets(results: Results) -> list[Sheet]:
    """The parameters ranked by elasticity, and some points of each sweep, for each condition."""
    sheets = []
    for title, (baseline, *rows) in titled_conditions(results):
        subject = quantity_name(baseline, results.settings)
        if baseline.state:
            subject += f" of {baseline.state}"
        title += f": {subject}, {show_when(baseline, results)}, is {with_interval(baseline, 4)}"
        by_parameter = group_by((r for r in rows if not r.setting), lambda row: str(row.parameter))
        body = [[name, *map(_value_with_unit, cells)] for name, cells in by_parameter.items()]
        # The last column exists only if there is a requirement.
        columns = _COLUMNS[: len(body[0]) if body else 1]
        note = f"An elasticity of 0.5 means: 1% more of the parameter gives 0.5% more {subject}."
        if len(body) > _MOST_PARAMETERS:
            note += f" The first {_MOST_PARAMETERS} are shown."
        sheets.append(Sheet(title, columns, body[:_MOST_PARAMETERS], note=note))
        present = _present_values(rows)
        sheets += [_sweep_sheet(points, present, subject) for points in _sweeps(rows).values()]
    return sheets


def sensitivity_figures(results: Results, verdicts: Sequence[Verdict]) -> Drawn:
    """The ranking by elasticity, and each sweep with the requirements, for the first condition."""
    baseline, *rows = (row for row in results.rows if row.condition == results.rows[0].condition)
    subject = quantity_name(baseline, results.settings)
    condition = f", {show_condition(baseline.condition)}" if baseline.condition else ""
    figures = {}
    if ranked := [row for row in rows if row.quantity == "elasticity" and row.value is not None]:
        selection = drawing.selection_note(MOST_BARS, len(ranked), "largest")
        draw = partial(_draw_elasticities, ranked[:MOST_BARS], subject)
        figures["elasticity"] = Figure(f"What matters most{condition}{selection}", draw, wide=True)
    limits = [v.limit for v in verdicts if isinstance(v.limit, float) and v.limit > 0]
    sweeps, present = _sweeps(rows), _present_values(rows)
    names = [name for name, points in sweeps.items() if any(point.value for point in points)]
    for name in names[:_MOST_SWEEPS_DRAWN]:
        draw = partial(_draw_sweep, sweeps[name], baseline, present, subject, limits)
        figures[f"sweep {name}"] = Figure(f"Sweep of {name}{condition}", draw)
    left_out = [f"The sweep of {name}." for name in names[_MOST_SWEEPS_DRAWN:]]
    if any(row.condition != baseline.condition for row in results.rows):
        left_out.append(f"The conditions other than {show_condition(baseline.condition)}.")
    return figures, left_out


def _sweeps(rows: Sequence[Row]) -> dict[str, list[Row]]:
    """The points of each sweep, by the name of the sweep."""
    return group_by((row for row in rows if row.setting), lambda row: str(row.parameter))


def _present_values(rows: Sequence[Row]) -> dict[str, Row]:
    """The row that holds the present value of each parameter."""
    return {str(row.parameter): row for row in rows if row.quantity == "parameter_value"}


def _value_with_unit(row: Row) -> str:
    """A value as a model file would write it, such as '10 s' or '60/h'."""
    if row.value is None:
        return ABSENT
    unit = (row.unit or "").removeprefix("1")
    return f"{show_number(row.value, 4)} {unit}".strip().replace(" /", "/")


def _sweep_sheet(points: Sequence[Row], present: Mapping[str, Row], subject: str) -> Sheet:
    """Every n-th point of a sweep: in a line for one parameter, and in a matrix for two."""
    names = [with_unit(name, present[name].unit) for name in points[0].setting or {}]
    results = {tuple((row.setting or {}).values()): show_number(row.value) for row in points}
    grids = []
    for coordinates in zip(*results, strict=True):
        grid = list(dict.fromkeys(coordinates))
        stride = max(math.ceil((len(grid) - 1) / (_MOST_POINTS_LISTED - 1)), 1)
        grids.append(grid[::stride])
    if len(names) == 1:
        line = [subject, *(results[x,] for x in grids[0])]
        return Sheet("", [names[0], *map(show_number, grids[0])], [line], topic=Topic.SWEEP)
    down, across = grids
    body = [[show_number(x), *(results[x, y] for y in across)] for x in down]
    title = f"{subject} by {names[0]} (down) and {names[1]} (across)"
    return Sheet(title, ["", *map(show_number, across)], body, topic=Topic.SWEEP)


def _draw_elasticities(rows: Sequence[Row], subject: str, axes: Axes) -> None:
    elasticities = [float(row.value or 0) for row in rows]
    colours = [ORANGE if elasticity > 0 else BLUE for elasticity in elasticities]
    axes.barh(range(len(rows)), elasticities, color=colours, height=0.65)
    axes.axvline(0, color=GREY, linewidth=0.8)
    drawing.label_rows(axes, [drawing.short_label(row.parameter, 36) for row in rows])
    axes.set_xlabel(f"elasticity: % change of {subject}\nfor 1% more of the parameter")


def _draw_sweep(
    points: Sequence[Row],
    baseline: Row,
    present: Mapping[str, Row],
    subject: str,
    limits: Sequence[float],
    axes: Axes,
) -> None:
    """Draw the result over one parameter as a curve, or over two as a heat map.

    The `limits` of the requirements are dashed lines, and a dot marks the `present` values.
    """
    swept = [present[name] for name in points[0].setting or {}]
    labels = [with_unit(drawing.short_label(row.parameter), row.unit) for row in swept]
    table = [[*(point.setting or {}).values(), point.value or None] for point in points]
    *coordinates, values = np.array(table, float).T
    if len(swept) == 1:
        axes.plot(coordinates[0], values, color=BLUE)
        for limit in limits:
            axes.axhline(limit, color=RED, linestyle="--", label=_limit_label(limit))
        now_y, y_label = baseline.value or np.nan, subject
    else:
        _draw_heat_map(coordinates, values, subject, limits, axes)
        now_y, y_label = swept[1].value or 0, labels[1]
    axes.plot(swept[0].value, now_y, "o", color=ORANGE, markeredgecolor="black", label="now")
    axes.set(xlabel=labels[0], ylabel=y_label)
    drawing.log_scale(axes, "xy")
    drawing.legend_above(axes, columns=2)


def _draw_heat_map(
    coordinates: Sequence[Floats], values: Floats, subject: str, limits: Sequence[float], axes: Axes
) -> None:
    side = math.isqrt(len(values))
    x, y, log_values = (flat.reshape(side, side) for flat in (*coordinates, np.log10(values)))
    mesh = axes.pcolormesh(x, y, log_values, shading="gouraud", cmap="cividis", rasterized=True)
    axes.figure.colorbar(mesh, ax=axes, label=f"log10 of {subject}")
    for limit in limits:
        if np.nanmin(log_values) < (level := np.log10(limit)) < np.nanmax(log_values):
            axes.contour(x, y, log_values, [level], colors=[RED], **_CONTOUR_STYLE)
            # A contour has no entry in the legend, so an empty line stands in for it.
            axes.plot([], [], "--", color=RED, label=_limit_label(limit))


def _limit_label(limit: float) -> str:
    return f"requirement, {show_number(limit)}"
