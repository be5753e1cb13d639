"""Solving studies: every measure, what dominates the first failure, and how it came about."""

import math
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field

from lambdamu.core.errors import NoTrustworthyAnswer
from lambdamu.core.findings.effects import Effect
from lambdamu.core.parallel import report_progress
from lambdamu.core.results import Caveat, Condition, Row, make_row
from lambdamu.markov.system import Culprit
from lambdamu.models.kind import Details
from lambdamu.models.measures import AVERAGES, PER_TIME_OF_OPERATION
from lambdamu.safety.model_result import ModelResult
from lambdamu.safety.study import Study

# Shares of the last time asked for, in the order in which they add most to a curve.
COURSE_SHARES = (1 / 2, 1 / 4, 3 / 4, 1 / 8, 1 / 32, 3 / 8, 5 / 8, 7 / 8, 1 / 16)
FINER_COURSE_SHARES = (*COURSE_SHARES, 1 / 64, 3 / 32, *(odd / 16 for odd in range(3, 16, 2)))
_COURSE_WITHIN_S, MOST_COURSES = 20, 4


@dataclass(frozen=True)
class Analysis:
    """What an analysis of some studies gives. The `results` are what requirements are judged on."""

    rows: Sequence[Row]
    caveats: Sequence[Caveat]
    results: Sequence[ModelResult]
    details: Details = field(default_factory=dict)


def solve_studies(
    studies: Sequence[Study], times_s: Sequence[float], unit: str, is_mixture: bool
) -> Analysis:
    """The long run, and the values at each of `times_s`."""
    rows, caveats, results, details = list[Row](), list[Caveat](), [], Details()
    # Shares of the first failure would need one model with a value for every rate.
    with_culprits = not is_mixture and not any(study.uses_bounds for study in studies)
    for done, study in enumerate(studies):
        if done:
            report_progress("Solving", done / len(studies))
        own = study.results(study.measures(times_s))
        rows += [result.row(unit) for result in own]
        remarks = list[Caveat]()
        for feed, _ in study.feeds:
            solver = study.central_solver(feed)
            if with_culprits and study.kind.has_down:
                rows += [_culprit_row(culprit, study.condition) for culprit in solver.culprits()]
            remarks += study.remarks(feed)
            for name, entries in solver.details(times_s, unit).items():
                for entry in entries:
                    details.setdefault(name, []).append(
                        {"condition": dict(feed.condition), **entry}
                    )
        results += with_remarks(own, remarks)
        caveats += remarks + [_why_absent(result, study) for result in own if _is_absent(result)]
    return Analysis(rows, caveats, results, details)


def with_remarks(results: Sequence[ModelResult], remarks: Sequence[Caveat]) -> list[ModelResult]:
    """`results` with a solver's `remarks`. A margin is left out: the study knows whose it is."""
    on_all = [remark for remark in remarks if remark.finding.effect is not Effect.MARGIN]
    return [result.with_caveats(on_all) for result in results]


def course_rows(
    studies: Sequence[Study], last_s: float, unit: str, shares: Sequence[float] = COURSE_SHARES
) -> list[Row]:
    """The totals at as many times before `last_s` as there is time to solve."""
    rows, began = list[Row](), time.monotonic()
    for done, share in enumerate(shares):
        report_progress("Solving over time", done / len(shares))
        if time.monotonic() - began >= _COURSE_WITHIN_S:
            break
        for study in studies[:MOST_COURSES]:
            step_s = study.kind.options.step_s
            time_s = math.ceil(share * last_s / step_s) * step_s if step_s else share * last_s
            totals = [m for m in study.measures([time_s]) if m.time_s and m.state is None]
            totals = [measure for measure in totals if measure.quantity not in AVERAGES]
            with suppress(NoTrustworthyAnswer):
                rows += [result.row(unit) for result in study.results(totals)]
    return rows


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
    may_be_absent = result.measure.quantity in ("probability", *PER_TIME_OF_OPERATION, *AVERAGES)
    return may_be_absent and all(map(math.isnan, result.interval))


def _why_absent(result: ModelResult, study: Study) -> Caveat:
    if study.given_not and result.measure.quantity == "risk":
        message = (
            "Where the model is surely in a state of --given-not, the risk given not that has no "
            "value."
        )
        return Caveat("no_conditional_risk", message, result.condition)
    if study.kind.not_operating and result.measure.quantity in PER_TIME_OF_OPERATION:
        message = "Where the model is surely out of operation, there is no value per time in it."
        return Caveat("no_conditional_risk", message, result.condition)
    if result.measure.quantity in AVERAGES:
        message = (
            "Averages over the mission that could not be computed to 1e-4 are left out. Ask for a "
            "slightly different time, or use simulate."
        )
        return Caveat("not_resolved", message, result.condition)
    message = (
        "Values of single states that could not be computed to 1e-4 are left out. The totals stand."
    )
    return Caveat("not_resolved", message, result.condition)
