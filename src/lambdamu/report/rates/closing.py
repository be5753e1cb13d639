"""What `estimate` ends with: the answer once more, in short, and what to do next."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from lambdamu.core.command_line import command_line
from lambdamu.core.errors import listed
from lambdamu.core.results import WORSE, Results, Row, Verdict
from lambdamu.fits.names import LONG_OUTAGE_RATE
from lambdamu.report.rates.comparison import comparison_sheets
from lambdamu.report.rates.sheets import label, rates_sheets
from lambdamu.report.rates.unrepaired_sheets import is_unrepaired, unrepaired_sheets
from lambdamu.report.sheets import Sheet, show_verdict
from lambdamu.report.terminal import paragraph, render
from lambdamu.report.verdicts import verdict_sheets

_MOST_CONDITIONS = 8
# In this order, the quantities by which one condition is worse than another.
_GRAVITY = ("unavailability", "failure_rate", "rate")


def closing(
    rates: Results, verdicts: Sequence[Verdict], rates_file: str | None, has_report: bool
) -> str:
    """`rates_file` is the JSON file that was written, if any."""
    steps = [
        *_on_the_data(rates),
        *_on_the_question(rates, verdicts),
        *_on_the_files(rates_file, has_report),
    ]
    lines = [f"    {s}" if s.startswith("lambdamu ") else paragraph(f"- {s}") for s in steps]
    return "\n".join([render(_answer(rates, verdicts)), "", "Next", *lines])


def _answer(rates: Results, verdicts: Sequence[Verdict]) -> list[Sheet]:
    shown, which = _worst_conditions(rates.rows)
    few = replace(rates, rows=tuple(row for row in rates.rows if label(row) in shown))
    first, *rest = unrepaired_sheets(few, "") if is_unrepaired(few) else rates_sheets(few, "", ())
    is_tail_asked = any(row.quantity == LONG_OUTAGE_RATE for row in rates.rows)
    rest = [s for s in rest if s.leads and (is_tail_asked or s.title != "Long outages")]
    for sheet in comparison_sheets(rates):
        worse = [row for row in sheet.rows if show_verdict(WORSE) in row]
        rest.append(replace(sheet, rows=worse[: 2 * _MOST_CONDITIONS]))
    codes = listed(dict.fromkeys(caveat.code for caveat in rates.caveats), 30)
    caveats = [Sheet("", [], [], note=f"Mind the caveats: {codes}.")] if codes else []
    answer = replace(first, title=f"Answer: {first.title[0].lower()}{first.title[1:]}", note=which)
    return [answer, *rest, *verdict_sheets(verdicts), *caveats]


def _worst_conditions(rows: Sequence[Row]) -> tuple[set[str], str]:
    """The labels to show, and a note if these are not all."""
    best = [row for row in rows if row.recommended and row.time is None]
    labels = dict.fromkeys(map(label, best))
    if len(labels) <= _MOST_CONDITIONS:
        return set(map(label, rows)), ""
    quantity = next((q for q in _GRAVITY if any(row.quantity == q for row in best)), None)
    own = [row for row in best if row.quantity == quantity]
    own.sort(key=lambda row: (row.high is not None, -(row.high or 0)))
    worst = list(dict.fromkeys(map(label, own)) or labels)[:_MOST_CONDITIONS]
    rule = f"with the highest upper limit of the {quantity}" if quantity else "that come first"
    return set(worst), f"The {len(worst)} of {len(labels):,} conditions {rule.replace('_', ' ')}."


def _on_the_data(rates: Results) -> Iterator[str]:
    codes = {caveat.code for caveat in rates.caveats}
    if "inspections_too_sparse" in codes:
        yield "Inspect more often, or λ and μ stay bounds. The command plan says how often."
    elif codes & {"too_short_for_tail", "few_failures"}:
        yield "Record longer before you rely on these limits. The command plan says how long."


def _on_the_question(rates: Results, verdicts: Sequence[Verdict]) -> Iterator[str]:
    quantities = {row.quantity: row for row in rates.rows if row.recommended}
    has_outages = any(row.quantity == "longest_outage" for row in rates.rows)
    if has_outages and "longer_than" not in rates.settings:
        yield "To count only the outages that outlast your deadline, add it: --longer-than 1s"
    if not verdicts and (example := _example_requirement(quantities, rates)):
        yield f'For a verdict and an exit code, add your limit: --require "{example}"'


def _example_requirement(quantities: dict[str, Row], rates: Results) -> str:
    if "longer_than" in rates.settings and not rates.settings.get("formula"):
        return "long_outage_rate < 2/h"
    if "unavailability" in quantities:
        return "unavailability < 0.01"
    if "b10_life" in quantities:
        return f"b10_life > 1000 {quantities['b10_life'].unit}"
    if "failure_rate" in quantities:
        return f"failure_rate < 1e-3{(quantities['failure_rate'].unit or '').removeprefix('1')}"
    return ""


def _on_the_files(rates_file: str | None, has_report: bool) -> Iterator[str]:
    if not has_report:
        yield "For a page to hand to an assessor, add: --report rates.html"
    saving = "add -o rates.json; then " * (rates_file is None)
    yield f"For the risk of a system, {saving}draw its model, or solve one that you have:"
    for command in ("edit", "solve"):
        yield command_line(command, ["model.yaml", "--rates", rates_file or "rates.json"])
