"""Solving studies for the command `solve`: the rows of its answer and of its report.

The answer has every measure, and the transitions that dominate the first failure. The report adds
the values that fitted transitions take from the rates.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from lambdamu.core.arrays import Floats
from lambdamu.core.findings import Effect
from lambdamu.core.parallel import report_progress
from lambdamu.core.results import Caveat, Condition, Interval, Row, make_row
from lambdamu.core.uncertainty import Values, propagate
from lambdamu.fits.names import LONG_OUTAGE_RATE
from lambdamu.markov.system import Culprit
from lambdamu.models.fitted.feeds import FitParameter, FittedEdge
from lambdamu.models.kind import Details
from lambdamu.models.measures import AVERAGES, PER_TIME_OF_OPERATION, Measure
from lambdamu.safety.requirements import ModelResult
from lambdamu.safety.setup import parts_of_mixture
from lambdamu.safety.study import Study

# A curve is solved for so many times at once. So its memory is bounded, and so is the work at a
# point of a confidence region that the results at several times have in common.
_TIMES_AT_ONCE = 50


@dataclass(frozen=True)
class Analysis:
    """The answer for some studies. `rows` are shown, and requirements are judged on `results`."""

    rows: Sequence[Row]
    caveats: Sequence[Caveat]
    results: Sequence[ModelResult]
    details: Details = field(default_factory=dict)


def solve_studies(
    studies: Sequence[Study], times_s: Sequence[float], unit: str, is_mixture: bool
) -> Analysis:
    """Solve each study in the long run, and at each of `times_s`."""
    rows, caveats, all_results = [], [], []
    details: Details = {}
    # The shares of the first failure need a single model with a value for every rate.
    with_culprits = not is_mixture and not any(study.uses_bounds for study in studies)
    for done, study in enumerate(studies):
        results = []
        batches = _in_batches(study.measures(times_s))
        for number, measures in enumerate(batches):
            if done or number:
                report_progress("Solving", (done + number / len(batches)) / len(studies))
            results += study.results(measures)
        rows += [result.row(unit) for result in results]
        remarks = []
        for feed in study.feeds:
            solver = study.central_solver(feed)
            if with_culprits and study.kind.has_down:
                rows += [_culprit_row(culprit, study.condition) for culprit in solver.culprits()]
            remarks += study.remarks(feed)
            for name, lines in solver.details(times_s, unit).items():
                for line in lines:
                    details.setdefault(name, []).append({"condition": dict(feed.condition)} | line)
        all_results += with_remarks(results, remarks)
        caveats += remarks
        caveats += [_why_absent(result, study) for result in results if _is_absent(result)]
    return Analysis(rows, caveats, all_results, details)


def with_long_outages(
    analysis: Analysis, studies: Sequence[Study], longer_than_s: float, unit: str
) -> Analysis:
    """`analysis` with the long-outage rate of each of `studies`, which were made for that time."""
    rows, caveats, results = list(analysis.rows), list(analysis.caveats), list(analysis.results)
    for study in studies:
        (result,) = study.results([Measure(LONG_OUTAGE_RATE, None, longer_than_s)])
        remarks = [remark for feed in study.feeds for remark in study.remarks(feed)]
        rows.append(result.row(unit))
        caveats += remarks
        results += with_remarks([result], remarks)
    return replace(analysis, rows=rows, caveats=caveats, results=results)


def rows_by_condition(mixture: Study, measures: Sequence[Measure], unit: str) -> Iterator[Row]:
    """Each condition of a `mixture` by itself: its share of time, and then the `measures`.

    Last come the probabilities of the states that do not count, on which its weight depends.
    """
    left_out = [*mixture.kind.not_operating, *mixture.given_not]
    times_s = dict.fromkeys(m.time_s for m in measures if m.quantity in PER_TIME_OF_OPERATION)
    of_states = (m for time_s in times_s for m in mixture.kind.measures(time_s))
    weights = [m for m in of_states if m.quantity == "probability" and m.state in left_out]
    measures = list(dict.fromkeys([*measures, *weights]))
    for part, share in zip(parts_of_mixture(mixture), mixture.shares.tolist(), strict=True):
        yield make_row("share_of_time", share, condition=part.condition)
        for batch in _in_batches(measures):
            yield from (result.row(unit) for result in part.results(batch))


def _in_batches(measures: Sequence[Measure]) -> list[list[Measure]]:
    """The `measures` in order, split so that each batch has a limited number of times."""
    batches: list[list[Measure]] = [[]]
    times_s: set[float] = set()
    for measure in measures:
        if measure.time_s is not None and measure.time_s not in times_s:
            if len(times_s) == _TIMES_AT_ONCE:
                batches.append([])
                times_s.clear()
            times_s.add(measure.time_s)
        batches[-1].append(measure)
    return batches


def with_remarks(results: Sequence[ModelResult], remarks: Sequence[Caveat]) -> list[ModelResult]:
    """The `results`, with a solver's `remarks` bearing on them.

    Margins are left out, because the study has already put them on just the results they concern.
    """
    general = [remark for remark in remarks if remark.finding.effect is not Effect.MARGIN]
    return [result.with_caveats(general) for result in results]


def _culprit_row(culprit: Culprit, condition: Condition) -> Row:
    return make_row(
        "first_failure_share",
        float(culprit.share),
        condition=condition,
        state=culprit.state,
        from_state=culprit.from_state,
        to_state=culprit.to_state,
    )


def _is_absent(result: ModelResult) -> bool:
    """Whether a result has neither a value nor limits, in a way that needs an explanation."""
    may_be_absent = result.measure.quantity in ("probability", *PER_TIME_OF_OPERATION, *AVERAGES)
    return may_be_absent and all(map(math.isnan, result.interval))


def _why_absent(result: ModelResult, study: Study) -> Caveat:
    quantity = result.measure.quantity
    if study.given_not and quantity == "risk":
        message = "Where the model is surely in a state of --given-not, the risk has no value."
        return Caveat("no_conditional_risk", message, result.condition)
    if study.kind.not_operating and quantity in PER_TIME_OF_OPERATION:
        message = (
            "Where the model is surely out of operation, there is no value per time of operation."
        )
        return Caveat("no_conditional_risk", message, result.condition)
    if quantity in AVERAGES:
        message = (
            "Averages over the mission that could not be computed to 1e-4 are left out. Ask for a "
            "slightly different time, or use simulate."
        )
        return Caveat("not_resolved", message, result.condition)
    message = (
        "Values of single states that could not be computed to 1e-4 are left out. The totals stand."
    )
    return Caveat("not_resolved", message, result.condition)


def fitted_values(study: Study, unit: str) -> Iterator[tuple[FittedEdge, list[Row]]]:
    """Each fitted transition under each condition, with a row for each parameter of its fit.

    If a parameter's name holds its unit, as `rate_per_km` does, its row has no unit.
    """
    for feed in study.feeds:
        for fitted in feed.edges:
            rows = []
            for name, parameter in feed.shown_parameters(fitted).items():
                carried = propagate(partial(_value_at, parameter), [fitted.fit], False)
                interval = Interval(*(number.item() for number in carried))
                rows.append(make_row(name.rpartition(".")[2], interval, parameter.power, unit))
            yield fitted, rows


def _value_at(parameter: FitParameter, points: list[Values]) -> Floats:
    return np.array([parameter.source.value(parameter.key, points[0])])
