"""The summaries before and after the tables of an estimate.

A page opens with the basis of the estimate: what counted as a failure, and how much was observed.
The terminal closes with the answer in short, and with what to do next.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

from lambdamu.core.errors import command_line, counted, listed
from lambdamu.core.results import OLD_RELEASE_PREFIX, Results, Verdict
from lambdamu.fits.names import LONG_OUTAGE_RATE
from lambdamu.ingest.ledger import summary_of
from lambdamu.report.rates import sheets as tables
from lambdamu.report.rates.sheets import condition_label
from lambdamu.report.sheets import Sheet, Topic, by_quantity, group_by, in_words
from lambdamu.report.terminal import paragraph, render
from lambdamu.report.verdicts import verdict_sheets

_MOST_READINGS = 12
_MOST_CONDITIONS = 8
# The settings that change what is counted, each with the sentence that states its value.
_SETTING_NOTES = {
    "min_recovery": "Recoveries shorter than {} count as failed.",
    "min_failure": "Failures shorter than {} count as operational.",
    "max_gap": "Steps longer than {} are unobserved time.",
    "population": "{} units were observed.",
}
# The worst conditions are chosen by the first of these quantities that an estimate has.
_RANKING_QUANTITIES = ("unavailability", "failure_rate", "rate")


def basis_sheets(rates: Results, rows_read: dict[str, int]) -> list[Sheet]:
    """The failure criterion, and the exposure in each condition with the account of `rows_read`."""
    observed = [row for row in rates.rows if row.method == "observed" and row.value is not None]
    account = f"{summary_of(rows_read)}." if {"all", "used"} <= rows_read.keys() else ""
    return [_criterion_sheet(rates), tables.side_by_side("Exposure", observed, account)]


def _criterion_sheet(rates: Results) -> Sheet:
    """A line for each set of logs that were read alike, with their failure criterion."""
    read_alike = group_by(rates.inputs, lambda i: (i.reading, i.criterion, i.is_of_old_release))
    body = []
    for (reading, criterion, is_of_old_release), inputs in read_alike.items():
        release = OLD_RELEASE_PREFIX if is_of_old_release else ""
        logs = release + listed((source.path for source in inputs), 3)
        body.append([criterion or "the failures that it lists", logs, reading])
    notes = list(_setting_notes(rates))
    if len(body) > _MOST_READINGS:
        more = counted(len(body) - _MOST_READINGS, "further way")
        notes.append(f"The inputs at the end show {more} in which logs were read.")
    columns = ["criterion", "log", "read as"]
    return Sheet("Failure criterion", columns, body[:_MOST_READINGS], 3, " ".join(notes))


def _setting_notes(rates: Results) -> Iterator[str]:
    """A sentence for each setting that changes what counts as failed or as observed."""
    settings = rates.settings
    if len(states := settings.get("states", ())) > 1 and states != ["operational", "failed"]:
        yield f"The states are {listed(states, 30)}, of which the first is operational."
    for name, note in _SETTING_NOTES.items():
        if name in settings:
            yield note.format(settings[name])
    if "window" in settings:
        yield "Observation lasted from {} to {}.".format(*settings["window"])
    if (exact_states := settings.get("exact_states", ["none"])) != ["none"]:
        yield f"Each entry into {listed(exact_states, 30)} is dated exactly."
    if "misjudged" in settings:
        yield "Some verdicts are taken to be wrong; the estimates are of the states behind them."


def closing_text(
    rates: Results, verdicts: Sequence[Verdict], rates_file: str | None, has_report: bool
) -> str:
    """The last lines that `estimate` prints: the answer in short, and the next steps.

    `rates_file` is the JSON file that the command wrote, if any, and `has_report` says whether it
    wrote a page.
    """
    steps = list(_next_steps(rates, verdicts))
    if not has_report:
        steps.append("For a page to hand to an assessor, add: --report rates.html")
    saving = "add -o rates.json; then " if rates_file is None else ""
    steps.append(f"For the risk of a system, {saving}draw its model, or solve one that you have:")
    lines = [render(_answer_sheets(rates, verdicts)), "", "Next"]
    lines += [paragraph(f"- {step}") for step in steps]
    # The commands are not wrapped, so that they can be copied.
    arguments = ["model.yaml", "--rates", rates_file or "rates.json"]
    lines += [f"    {command_line(command, arguments)}" for command in ("edit", "solve")]
    return "\n".join(lines)


def _answer_sheets(rates: Results, verdicts: Sequence[Verdict]) -> list[Sheet]:
    """The leading tables of the worst conditions, any worse ratios, the verdicts and caveats."""
    worst, selection_note = _worst_conditions(rates)
    if tables.is_unrepaired(worst):
        first, *others = tables.unrepaired_sheets(worst, "")
    else:
        first, *others = tables.rates_sheets(worst, "", ())
    sheets = [replace(first, title=f"Answer: {first.title.lower()}", note=selection_note)]
    sheets += [sheet for sheet in others if sheet.leads]
    if LONG_OUTAGE_RATE not in by_quantity(rates.rows):
        # Nobody asked for the long outages.
        sheets = [sheet for sheet in sheets if sheet.topic is not Topic.LONG_OUTAGES]
    sheets += tables.worse_ratio_sheets(rates, most=2 * _MOST_CONDITIONS) + verdict_sheets(verdicts)
    if codes := dict.fromkeys(caveat.code for caveat in rates.caveats):
        sheets.append(Sheet(note=f"Mind the caveats: {listed(codes, 30)}."))
    return sheets


def _worst_conditions(rates: Results) -> tuple[Results, str]:
    """The rates of only the worst few conditions, and a note if that leaves any out."""
    recommended = [row for row in rates.rows if row.recommended and row.time is None]
    labels = list(dict.fromkeys(map(condition_label, recommended)))
    if len(labels) <= _MOST_CONDITIONS:
        return rates, ""
    ranked, rule = labels, "that come first"
    for quantity in _RANKING_QUANTITIES:
        if rows := [row for row in recommended if row.quantity == quantity]:
            # A missing upper confidence limit is the highest of all.
            rows.sort(key=lambda row: -math.inf if row.high is None else -row.high)
            ranked = list(dict.fromkeys(map(condition_label, rows)))
            rule = f"with the highest upper limit of the {in_words(quantity)}"
            break
    worst = ranked[:_MOST_CONDITIONS]
    shown = tuple(row for row in rates.rows if condition_label(row) in worst)
    return replace(rates, rows=shown), f"The {len(worst)} of {len(labels):,} conditions {rule}."


def _next_steps(rates: Results, verdicts: Sequence[Verdict]) -> Iterator[str]:
    """Advice on better data, and on the options that ask a sharper question."""
    codes = {caveat.code for caveat in rates.caveats}
    if "inspections_too_sparse" in codes:
        yield "Inspect more often, or λ and μ stay bounds. The command plan says how often."
    elif codes & {"too_short_for_tail", "few_failures"}:
        yield "Record longer before you rely on these limits. The command plan says how long."
    if "longest_outage" in by_quantity(rates.rows) and "longer_than" not in rates.settings:
        yield "To count only the outages that outlast your deadline, add it: --longer-than 1s"
    if not verdicts and (example := _example_requirement(rates)):
        yield f'For a verdict and an exit code, add your limit: --require "{example}"'


def _example_requirement(rates: Results) -> str:
    """A requirement that --require accepts for these rates, or an empty text if none suits."""
    recommended = by_quantity(row for row in rates.rows if row.recommended)
    if "longer_than" in rates.settings and not rates.settings.get("formula"):
        return "long_outage_rate < 2/h"
    if "unavailability" in recommended:
        return "unavailability < 0.01"
    if "b10_life" in recommended:
        return f"b10_life > 1000 {recommended['b10_life'].unit}"
    if "failure_rate" in recommended:
        return f"failure_rate < 1e-3{(recommended['failure_rate'].unit or '').removeprefix('1')}"
    return ""
