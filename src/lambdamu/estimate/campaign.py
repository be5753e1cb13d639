"""From logs to rows of estimates."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import pyarrow as pa

from lambdamu.core.errors import InputError, listed
from lambdamu.core.parallel import in_processes
from lambdamu.core.results import Caveat, Condition, Row, make_row
from lambdamu.core.uncertainty import Fit
from lambdamu.estimate.condition import Questions, estimate_condition
from lambdamu.estimate.evidence import Evidence
from lambdamu.estimate.findings import Findings
from lambdamu.estimate.formula import Term
from lambdamu.estimate.gather import Gathered, gather
from lambdamu.estimate.regression import predict, regress
from lambdamu.estimate.spans import Reduction
from lambdamu.estimate.timeline import Timeline, build_timeline, debounce
from lambdamu.ingest.ledger import summary_of
from lambdamu.ingest.options import Reading
from lambdamu.ingest.sources import Source

MOST_PREDICTED = 40
REASONS = {
    "panel": "panel, as it allows for failures and repairs that fall between inspections",
    "exponential": "exponential, as the times are exact and nothing falls between inspections",
}


@dataclass
class Estimates:
    """Rows in the user's unit, and the fits behind them in seconds."""

    rows: list[Row]
    caveats: list[Caveat]
    fits: list[Fit]

    def add(self, findings: Findings, condition: Condition, unit: str) -> None:
        """Enter one method's findings for one condition."""
        for quantity, interval, power, about in findings.found:
            fields = {"condition": condition, "method": findings.method, **about}
            recommended = (
                findings.recommended and "time" not in about and "likelihood" not in quantity
            )
            self.rows.append(
                make_row(quantity, interval, power, unit, recommended=recommended, **fields)
            )
        self.caveats += [Caveat(code, text, condition) for code, text in findings.caveats.items()]
        self.fits += [findings.fit] if findings.fit else []


def read_timeline(
    sources: Sequence[Source], reading: Reading, by: Sequence[str], scheduler: str | None = None
) -> tuple[Timeline, Gathered]:
    """Read the logs once; twice in the rare case that the first pass hid a gap."""
    max_gap_s, *least_s = map(reading.seconds, ("max_gap", "min_failure", "min_recovery"))
    how = Reduction(tuple(by), max_gap_s, each_span=least_s != [None, None])
    while True:
        found = gather(sources, reading, how, scheduler)
        if found.reduced is None or found.reduced.spans.state.max() < 0:
            raise InputError(
                f"has no inspection with a time and a state ({summary_of(found.ledger.totals())}).",
                "Check the file, and --where and --failed-when if given.",
                listed(dict.fromkeys(source.store or source.name for source in sources), 3),
            )
        # Arrow keeps its buffers otherwise, and what follows would come on top of them.
        pa.default_memory_pool().release_unused()
        timeline = build_timeline(found.reduced, found.named_runs, max_gap_s)
        found.reduced = None
        if how.split_above_s is not None or not timeline.hides_gaps():
            break
        limits_s = timeline.gap_above_s
        how = replace(how, split_above_s=float(limits_s[limits_s > 0].min()))
    if how.each_span and len(found.state_names) > 2:
        raise InputError(
            "Debouncing needs two states.", "Leave out --min-failure and --min-recovery."
        )
    debounce(timeline, *least_s)
    return timeline, found


def estimate_conditions(evidence: Sequence[Evidence], questions: Questions, unit: str) -> Estimates:
    """Every method for every condition."""
    estimates = Estimates([], [], [])
    work = partial(estimate_condition, questions=questions)
    for own, found in zip(evidence, in_processes(work, evidence, "Fitting", 40), strict=True):
        if None in own.condition.values():
            message = "These rows have no value for the condition, and form a group of their own."
            estimates.caveats.append(Caveat("empty_condition", message, own.condition))
        for findings in found:
            estimates.add(findings, own.condition, unit)
    return estimates


def add_regression(
    estimates: Estimates,
    evidence: Sequence[Evidence],
    terms: Sequence[Term],
    wanted: Sequence[Condition],
    confidence: float,
    unit: str,
) -> None:
    """Enter the formula's fits, and what they predict for the `wanted` and the driven
    conditions.
    """
    driven = [e.condition for e in evidence] if len(evidence) <= MOST_PREDICTED else []
    for findings in regress(evidence, terms, confidence):
        estimates.add(findings, {}, unit)
        for condition in [*wanted, *(c for c in driven if c not in wanted)] if findings.fit else ():
            assert findings.fit is not None
            try:
                estimates.add(predict(findings.fit, condition), condition, unit)
            except InputError as error:
                # A driven condition that was left out of the fit has its own caveat.
                if condition in wanted:
                    raise error.at("--predict") from None
