"""What a log shows by counting alone: the methods observed, counting and mean_times.

`observed` has the totals. A step counts for the state at its start, and gaps are left out.

`counting` has the failures per observed time, in the six ways of Häring et al., Table 4. A sequence
of k failed inspections counts as k `observations`, as 1 of the `sequences`, as ⌈k/n⌉ for
`restart_after_n`, and as ⌊k/2⌋ `full_pairs`. `probability_per_time` counts the failed share of
time.

`mean_times` has the rates as the inverses of the mean lengths (equations 6, 7 and 9):

    λ = operational sequences / their total length,   μ likewise for the failed ones.

There, a censored sequence counts as a whole one, and each inspection as one step. The confidence
limits are those of a Poisson count.

Assumes that no sequence falls between two inspections. Source: Häring et al., Failure And Repair
Rates For Lane Detection For Safety Assessment Of Autonomous Driving From CARLA Simulation.
"""

import math
from collections.abc import Callable

import numpy as np

from lambdamu.core.arrays import Floats
from lambdamu.core.labels import FAILED, OPERATIONAL
from lambdamu.core.results import Interval
from lambdamu.core.units import RATE, TIME
from lambdamu.estimate.methods.derived_quantities import independent_rates_result
from lambdamu.estimate.methods.exponential import poisson_rate
from lambdamu.estimate.methods.result import Estimate, MethodResult, Questions
from lambdamu.estimate.sequences.evidence import Episodes, Evidence


def observed_in_two_states(evidence: Evidence, _: Questions) -> list[MethodResult]:
    """The runs, inspections and observed time, and how much of these was failed."""
    episodes, time_s = evidence.episodes, evidence.steps.time_s()
    estimates = [
        Estimate("runs", Interval(len(np.unique(episodes.run)))),
        Estimate("inspections", Interval(_inspections(episodes))),
        Estimate("failed_inspections", Interval(_inspections(episodes, FAILED))),
        Estimate("failure_sequences", Interval(episodes.in_state(FAILED).sequences())),
        Estimate("observed_time", Interval(time_s), TIME),
        Estimate("failed_fraction", Interval(_per_second(evidence.steps.time_s(FAILED), time_s))),
    ]
    return [MethodResult("observed", estimates)]


def observed_in_many_states(evidence: Evidence, questions: Questions) -> list[MethodResult]:
    """The runs, inspections and observed time, and the time in each state."""
    estimates = [
        Estimate("runs", Interval(len(np.unique(evidence.episodes.run)))),
        Estimate("inspections", Interval(_inspections(evidence.episodes))),
        Estimate("observed_time", Interval(evidence.steps.time_s()), TIME),
    ]
    estimates += [
        Estimate("observed_time", Interval(evidence.steps.time_s(state)), TIME, {"state": name})
        for state, name in enumerate(questions.states)
    ]
    return [MethodResult("observed", estimates)]


def counting(evidence: Evidence, questions: Questions) -> list[MethodResult]:
    """Each way of counting the failures, over the observed time."""
    episodes, time_s = evidence.episodes, evidence.steps.time_s()
    failed = episodes.in_state(FAILED)

    def groups_of(size: int, rounded: Callable[[Floats], Floats]) -> float:
        """∑ rounded(k/size) over the failed sequences."""
        if episodes.exact.any():
            return math.nan
        # Where the condition changes within a sequence, an episode counts what it adds to it.
        k_before = failed.earlier_inspections
        k_after = k_before + failed.inspections
        return int((rounded(k_after / size) - rounded(k_before / size)).sum())

    counts = {
        "probability_per_time": _per_second(evidence.steps.time_s(FAILED), time_s),
        "observations": _inspections(episodes, FAILED),
        "sequences": failed.sequences(),
        **{f"restart_after_{n}": groups_of(n, np.ceil) for n in questions.restart_after},
        "full_pairs": groups_of(2, np.floor),
    }
    rates = [Estimate(name, Interval(_per_second(n, time_s)), RATE) for name, n in counts.items()]
    return [MethodResult("counting", rates)]


def mean_times(evidence: Evidence, questions: Questions) -> list[MethodResult]:
    """λ and μ as the paper estimates them, for comparing with it."""

    def rate_out_of(state: int) -> Interval:
        # A censored sequence is no failure or repair if none was ever seen to end.
        if not evidence.steps.moves(state):
            return poisson_rate(0, evidence.steps.time_s(state), questions.confidence)
        episodes = evidence.episodes.in_state(state)
        total_s = float(episodes.extended_s.sum())
        return poisson_rate(max(episodes.sequences(), 1), total_s, questions.confidence)

    return [independent_rates_result("mean_times", rate_out_of(OPERATIONAL), rate_out_of(FAILED))]


def _inspections(episodes: Episodes, state: int | None = None) -> float:
    """The number of inspections, or of those that found `state`; NaN in a log with exact times."""
    if episodes.exact.any():
        return math.nan
    rows = slice(None) if state is None else episodes.state == state
    return int(episodes.inspections[rows].sum())


def _per_second(amount: float, time_s: float) -> float:
    return amount / time_s if time_s else math.nan
