"""An estimate on one screen: its tables, the caveats that bear on them, and the next steps."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace

from lambdamu.core.labels import CHANNEL, SYSTEM, is_pair
from lambdamu.core.results import WORSE, Caveat, Results, Verdict
from lambdamu.core.uncertainty import Fit
from lambdamu.estimate.methods.lives.envelope import ENVELOPE
from lambdamu.fits.names import (
    AGAINST,
    BETA_FACTOR,
    DEPENDENCE,
    DEPENDENCE_FACTOR,
    ENCOUNTERS,
    KAPLAN_MEIER,
    LONG_OUTAGE_RATE,
    RENEWAL_REGRESSION,
)
from lambdamu.fits.table import grouped_by_condition, key_of
from lambdamu.report.rates.comparison import brief_comparison_sheets
from lambdamu.report.rates.labels import condition_label, label_of_condition
from lambdamu.report.rates.sheets import rates_sheets
from lambdamu.report.rates.unrepaired import first_life_sheets, is_unrepaired, unrepaired_sheets
from lambdamu.report.screen import least_favourable_first, sheets_that_fit
from lambdamu.report.sheets import Sheet, Topic, by_quantity, value_or_bound
from lambdamu.report.verdicts import required_quantities
from lambdamu.safety.requirements import split_requirement

# Beside the recommended method, these are part of the answer wherever an estimate has them.
_ANSWERING_METHODS = ("observed", ENVELOPE, AGAINST, RENEWAL_REGRESSION)
_AWKWARD_PER_S = 1e-3
# Unless a requirement names another, conditions are ranked by the first of these that they have.
_RANKING_QUANTITIES = (LONG_OUTAGE_RATE, "unavailability", "failure_rate", "rate", "b10_life")


def answering_methods(rates: Results, named: Collection[str]) -> set[str]:
    """The methods that a screen shows for all conditions, beside each one's recommended method."""
    methods = {*_ANSWERING_METHODS, *named}
    if LONG_OUTAGE_RATE in by_quantity(rates.rows):
        methods.add(KAPLAN_MEIER)
    if not any(row.method == RENEWAL_REGRESSION for row in rates.rows):
        # Where it exists, the renewal regression supersedes that of constant rates.
        methods.add("regression")
    if is_unrepaired(rates):
        # The table of a family of lives has its AIC.
        methods.add("goodness_of_fit")
    return methods


def brief_sheets(
    rates: Results, recommendation: str, verdicts: Sequence[Verdict], methods: Collection[str]
) -> list[Sheet]:
    """Any comparison of releases, and then the recommended estimates and those of `methods`."""
    recommended = {(condition_label(row), row.method) for row in rates.rows if row.recommended}
    rows = [
        r
        for r in rates.rows
        if r.method in methods or (condition_label(r), r.method) in recommended
    ]
    of_other_tables = {KAPLAN_MEIER, ENVELOPE, DEPENDENCE, ENCOUNTERS}
    if len({method for _, method in recommended} - of_other_tables) > 1:
        # The table names each condition's method, and the reasons would fill the screen.
        recommendation = ""
    required = required_quantities(verdicts)
    judged = [row for row in rows if row.recommended or row.method == AGAINST]
    worse = [row for row in judged if row.verdict == WORSE]
    in_order = worse + least_favourable_first(judged, [*required, *_RANKING_QUANTITIES])
    deciding = [label_of_condition(verdict.condition) for verdict in verdicts]
    pairs = set[str]()
    if CHANNEL in rates.settings:
        # The system comes first, and then the most dependent pair. A pair has just one line.
        of_system = [row for row in in_order if row.condition[CHANNEL] == SYSTEM]
        of_pairs = least_favourable_first(judged, [DEPENDENCE_FACTOR])
        pairs = {condition_label(row) for row in judged if is_pair(row.condition[CHANNEL])}
        of_channels = [row for row in in_order if condition_label(row) not in pairs]
        in_order = worse + of_system + of_pairs[:1] + of_channels + of_pairs
    ranked = list(dict.fromkeys(map(condition_label, in_order)))
    # The conditions that only a formula predicts are all shown.
    estimated = set(ranked)

    def sheets_of(labels: Collection[str]) -> list[Sheet]:
        left_out = estimated.difference(labels)
        shown = replace(rates, rows=tuple(r for r in rows if condition_label(r) not in left_out))
        if is_unrepaired(shown):
            sheets = unrepaired_sheets(shown, recommendation)
        else:
            sheets = rates_sheets(shown, recommendation, without_rates=pairs.difference(deciding))
            sheets += first_life_sheets(shown)
        sheets = [sheet for sheet in sheets if sheet.topic is not Topic.OBSERVED]
        return brief_comparison_sheets(rates, required, labels) + sheets

    return sheets_that_fit(ranked, deciding, sheets_of)


def caveats_on_answer(
    rates: Results, fits: Sequence[Fit], methods: Collection[str], verdicts: Sequence[Verdict]
) -> list[Caveat]:
    """The caveats but for those that only concern fits which the screen does not show."""
    fits_by_condition = grouped_by_condition(fits)

    def bears(caveat: Caveat) -> bool:
        finding = caveat.finding
        if CHANNEL in rates.settings and is_pair(channel := caveat.condition.get(CHANNEL)):
            return any(verdict.condition.get(CHANNEL) == channel for verdict in verdicts)
        if finding.on_method:
            return finding.on_method in methods
        candidates = fits_by_condition[key_of(caveat.condition)] if caveat.condition else fits
        concerned = [fit for fit in candidates if finding.concerns(fit)]
        return not concerned or any(fit.recommended or fit.method in methods for fit in concerned)

    return list(filter(bears, rates.caveats))


def next_steps(rates: Results) -> Iterator[str]:
    """The options that turn an estimate without a requirement into a verdict."""
    longest = [row for row in rates.rows if row.quantity == "longest_outage" and row.value]
    if longest and "longer_than" not in rates.settings:
        length = value_or_bound(max(longest, key=lambda row: float(row.value or 0)))
        yield f"Outages lasted up to {length}. To count those over your deadline: --longer-than 1s"
    failure_rates = [
        row for row in rates.rows if row.recommended and row.quantity == "failure_rate"
    ]
    if any(row.unit == "1/s" and 0 < (row.high or 0) < _AWKWARD_PER_S for row in failure_rates):
        yield "For rates per hour, add: --unit h"
    if example := _example_requirement(rates):
        yield f'For a verdict and an exit code, add your limit: --require "{example}"'


def hint_on_channels(verdicts: Sequence[Verdict]) -> str:
    """How to require something of the system alone, if a single channel or a pair has missed it."""
    for verdict in (v for v in verdicts if not v.met and v.condition.get(CHANNEL) != SYSTEM):
        _, quantity, details, comparison, limit = split_requirement(verdict.requirement)
        if not details and quantity not in (DEPENDENCE_FACTOR, BETA_FACTOR):
            of_system = f"{quantity}({SYSTEM}) {comparison} {limit.strip()}"
            return f'That judges every channel. For the system alone: --require "{of_system}"'
    return ""


def _example_requirement(rates: Results) -> str:
    """A requirement that --require accepts for these rates, or an empty text if none suits."""
    recommended = by_quantity(row for row in rates.rows if row.recommended)
    whose = f"({SYSTEM})" if CHANNEL in rates.settings else ""
    if "longer_than" in rates.settings and not rates.settings.get("formula"):
        if rates.settings.get("encounters"):
            return f"long_outage_probability{whose} < 0.01"
        return f"long_outage_rate{whose} < 2/h"
    if "unavailability" in recommended:
        return f"unavailability{whose} < 0.01"
    if "b10_life" in recommended:
        return f"b10_life > 1000 {recommended['b10_life'].unit}"
    if "failure_rate" in recommended:
        return f"failure_rate < 1e-3{(recommended['failure_rate'].unit or '').removeprefix('1')}"
    return ""
