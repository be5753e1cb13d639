"""The table and the figure that compare a new release with an old one, by ratios of new to old."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from lambdamu.core.results import BETTER, NOT_SHOWN, VERDICTS, WORSE, Results, Row
from lambdamu.core.units import seconds_per, show_time
from lambdamu.fits.names import AGAINST
from lambdamu.report import drawing
from lambdamu.report.drawing import GREEN, GREY, RED, Axes, Figure
from lambdamu.report.rates.sheets import SYMBOLS, condition_heading, condition_label, show_level
from lambdamu.report.sheets import (
    Sheet,
    show_comparison_verdict,
    summary_of_verdicts,
    with_interval,
)

# With more ratios than this, the table lists only those that show a change.
_MOST_LISTED = 120
# With more ratios than this, the figure draws those with the gravest verdicts.
_MOST_DRAWN = 18
_COLOURS = {WORSE: RED, BETTER: GREEN, NOT_SHOWN: GREY}


def ratios_in(rates: Results) -> list[Row]:
    """The rows that hold a ratio of new to old. There are none without --against."""
    return [row for row in rates.rows if row.method == AGAINST]


def comparison_sheets(rates: Results) -> list[Sheet]:
    """The table of the ratios and their verdicts, if the rates have any."""
    if not (ratios := ratios_in(rates)):
        return []
    counts = Counter(str(row.verdict) for row in ratios)
    note = f"Of {len(ratios)}: {summary_of_verdicts(counts)}."
    if NOT_SHOWN in counts:
        note += " Not shown does not mean equal: the ratio may lie anywhere within its limits."
    listed = ratios
    if len(ratios) > _MOST_LISTED:
        listed = [row for row in ratios if row.verdict != NOT_SHOWN]
        note += " Those ratios are in the files that -o and --json write."
    title = f"Against the old release, with simultaneous {show_level(rates)}"
    columns = [condition_heading(ratios), "quantity", "verdict", "new / old"]
    body = [_table_line(row, rates) for row in listed]
    return [Sheet(title, columns, body, labels=3, note=note, leads=True)]


def worse_ratio_sheets(rates: Results, most: int) -> list[Sheet]:
    """The table of `comparison_sheets` with only the ratios that are worse, up to `most`."""
    worse = [_table_line(row, rates) for row in ratios_in(rates) if row.verdict == WORSE]
    return [replace(sheet, rows=worse[:most]) for sheet in comparison_sheets(rates)]


def comparison_figures(rates: Results) -> dict[str, Figure]:
    """The forest plot of the ratios, if the rates have any that can be drawn."""
    ratios = ratios_in(rates)
    if len(ratios) > _MOST_DRAWN:
        ratios = sorted(ratios, key=lambda row: VERDICTS.index(str(row.verdict)))[:_MOST_DRAWN]
    if not any(row.value or row.low or row.high for row in ratios):
        return {}
    return {AGAINST: Figure("Against the old release", partial(_draw_forest_plot, ratios, rates))}


def _table_line(ratio: Row, rates: Results) -> list[str]:
    verdict = show_comparison_verdict(str(ratio.verdict))
    return [condition_label(ratio), _compared_quantity(ratio, rates), verdict, with_interval(ratio)]


def _compared_quantity(ratio: Row, rates: Results) -> str:
    """The name of the quantity of which this is the ratio, such as 'λ' or 'outages > 1 s'."""
    if ratio.time is not None:
        return f"outages > {show_time(ratio.time * seconds_per(rates.settings['unit']))}"
    quantity = ratio.quantity.removesuffix("_ratio")
    return SYMBOLS.get(quantity, quantity)


def _draw_forest_plot(ratios: Sequence[Row], rates: Results, axes: Axes) -> None:
    labels = []
    for position, ratio in enumerate(ratios):
        drawing.draw_interval(axes, position, ratio, _COLOURS[str(ratio.verdict)], vertical=False)
        condition = f"{condition_label(ratio)}: " if ratio.condition else ""
        labels.append(drawing.short_label(condition + _compared_quantity(ratio, rates)))
    drawing.label_rows(axes, labels)
    axes.axvline(1, color="black", linewidth=0.8)
    axes.set_xlabel("new / old")
    axes.grid(True)
    drawing.log_scale(axes, "x")
