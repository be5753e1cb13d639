"""The table that holds a new release against an old one, by ratios of new to old."""

from collections import Counter
from collections.abc import Collection, Sequence

from lambdamu.core.exposures import show_age
from lambdamu.core.results import NOT_SHOWN, WORSE, Results, Row
from lambdamu.fits.names import AGAINST, LONG_OUTAGE_RATE
from lambdamu.report.rates.labels import SYMBOLS, condition_heading, condition_label, show_level
from lambdamu.report.sheets import (
    Sheet,
    show_comparison_verdict,
    summary_of_verdicts,
    with_interval,
)

# With more ratios than this, the whole table lists only those that show a change.
_MOST_RATIOS_LISTED = 120
# The order of the quantities that no requirement names, from the one that matters most.
_BY_IMPORTANCE = (LONG_OUTAGE_RATE, "unavailability", "failure_rate", "repair_rate")


def ratios_in(rates: Results, required: Sequence[str] = ()) -> list[Row]:
    """The rows that hold a ratio of new to old, beginning with the `required` quantities.

    There are none without --against. A requirement may be on a quantity or on its ratio.
    """
    order = [*map(_without_ratio, required), *_BY_IMPORTANCE]

    def rank(row: Row) -> int:
        quantity = _without_ratio(row.quantity)
        return order.index(quantity) if quantity in order else len(order)

    return sorted((row for row in rates.rows if row.method == AGAINST), key=rank)


def comparison_sheets(rates: Results, required: Sequence[str]) -> list[Sheet]:
    """The table of the ratios and their verdicts, if the rates have any."""
    if not (ratios := ratios_in(rates, required)):
        return []
    if len(ratios) <= _MOST_RATIOS_LISTED:
        return [_comparison_sheet(rates, ratios, "")]
    changed = [row for row in ratios if row.verdict != NOT_SHOWN]
    return [_comparison_sheet(rates, changed, "Those ratios are in the files of -o and --json.")]


def brief_comparison_sheets(
    rates: Results, required: Sequence[str], conditions: Collection[str]
) -> list[Sheet]:
    """The ratios of the `required` quantities, and then any other that is worse.

    Only the `conditions` with these labels are listed. Without a requirement, all quantities are.
    """
    if not (ratios := ratios_in(rates, required)):
        return []
    compared = {_without_ratio(row.quantity) for row in ratios}
    wanted = compared.intersection(map(_without_ratio, required)) or compared
    listed = [
        row
        for row in ratios
        if condition_label(row) in conditions
        and (_without_ratio(row.quantity) in wanted or row.verdict == WORSE)
    ]
    return [_comparison_sheet(rates, listed, "")]


def compared_quantity(ratio: Row, rates: Results) -> str:
    """The name of the quantity of which this is the ratio, such as 'λ' or 'outages > 1 s'."""
    if ratio.time is not None:
        return f"outages > {show_age(ratio.time, rates.settings['unit'])}"
    quantity = _without_ratio(ratio.quantity)
    return SYMBOLS.get(quantity, quantity)


def _comparison_sheet(rates: Results, listed: Sequence[Row], remark: str) -> Sheet:
    """The `listed` ratios, with a note that counts the verdicts on all."""
    ratios = ratios_in(rates)
    counts = Counter(str(row.verdict) for row in ratios)
    note = f"Of {len(ratios)} ratios: {summary_of_verdicts(counts)}."
    if NOT_SHOWN in counts:
        note += " Not shown does not mean equal: a ratio may lie anywhere within its limits."
    body = [
        [
            condition_label(row),
            compared_quantity(row, rates),
            show_comparison_verdict(str(row.verdict)),
            with_interval(row),
        ]
        for row in listed
    ]
    title = f"Against the old release, with simultaneous {show_level(rates)}"
    columns = [condition_heading(ratios), "quantity", "verdict", "new / old"]
    return Sheet(title, columns, body, 3, f"{note} {remark}".strip(), leads=True)


def _without_ratio(quantity: str) -> str:
    return quantity.removesuffix("_ratio")
