"""The table and the figure that compare two releases."""

from collections import Counter
from collections.abc import Sequence
from functools import partial

from lambdamu.core.results import BETTER, NOT_SHOWN, VERDICTS, WORSE, Results, Row
from lambdamu.core.units import seconds_per, show_time
from lambdamu.fits.names import AGAINST
from lambdamu.report.drawing import GREEN, GREY, RED, Axes, Figure, log_scale, mark, short
from lambdamu.report.rates.sheets import NAMES, condition_heading, label, level_of
from lambdamu.report.sheets import Sheet, show_verdict, summary_of_verdicts, with_interval

# With more ratios than these, those that show a change come first or alone.
_MOST_LISTED, _MOST_DRAWN = 120, 18
_COLOURS = {WORSE: RED, BETTER: GREEN, NOT_SHOWN: GREY}


def ratios_in(rates: Results) -> list[Row]:
    """The rows of the comparison."""
    return [row for row in rates.rows if row.method == AGAINST]


def comparison_sheets(rates: Results) -> list[Sheet]:
    """None without --against."""
    if not (rows := ratios_in(rates)):
        return []
    is_long = len(rows) > _MOST_LISTED
    body = [
        [label(row), _subject(row, rates), show_verdict(str(row.verdict)), with_interval(row)]
        for row in rows
        if not (is_long and row.verdict == NOT_SHOWN)
    ]
    counts = Counter(str(row.verdict) for row in rows)
    note = f"Of {len(rows)}: {summary_of_verdicts(counts)}."
    if NOT_SHOWN in counts:
        note += " Not shown does not mean equal: the ratio may lie anywhere within its limits."
    note += " Those ratios are in the files that -o and --json write." * is_long
    title = f"Against the old release, with {level_of(rates)} that hold all together"
    columns = [condition_heading(rows), "quantity", "verdict", "new / old"]
    return [Sheet(title, columns, body, 3, note, leads=True)]


def comparison_figures(rates: Results) -> dict[str, Figure]:
    """None without --against."""
    rows = ratios_in(rates)
    if len(rows) > _MOST_DRAWN:
        rows = sorted(rows, key=lambda row: VERDICTS.index(str(row.verdict)))[:_MOST_DRAWN]
    if not any(row.value or row.low or row.high for row in rows):
        return {}
    return {AGAINST: Figure("Against the old release", partial(_forest, rows, rates))}


def _subject(row: Row, rates: Results) -> str:
    quantity = row.quantity.removesuffix("_ratio")
    if row.time is None:
        return NAMES.get(quantity, quantity)
    return f"outages > {show_time(row.time * seconds_per(rates.settings['unit']))}"


def _forest(rows: Sequence[Row], rates: Results, axes: Axes) -> None:
    for place, row in enumerate(rows):
        mark(axes, place, row, _COLOURS[str(row.verdict)], upright=False)
    names = [f"{label(row)}: " * bool(row.condition) + _subject(row, rates) for row in rows]
    axes.set_yticks(range(len(rows)), list(map(short, names)))
    axes.axvline(1, color="black", linewidth=0.8)
    axes.set(ylim=(len(rows) - 0.4, -0.6), xlabel="new / old")
    axes.grid(True)
    log_scale(axes, "x")
