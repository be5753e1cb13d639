"""Simulating studies for the command `simulate`: Monte Carlo estimates, and a simulated log.

Each measure is a ratio of two sums over n samples: an amount x, such as the time down, and a weight
w, such as the time in operation. By the delta method,

    estimate        m = ∑x / ∑w
    standard error  s = √( ∑(x − m·w)² · n/(n − 1) ) / ∑w
    limits          m · exp(± t·s/m),

with t the quantile of Student's distribution with n − 1 degrees of freedom. The limits are on the
log scale because rare visits to a state make the estimate skewed.

A probability at a time is a binomial share of the runs, with Clopper and Pearson's exact limits.
What was never seen gets the one-sided upper limit −ln(1 − confidence)/runs. For a frequency, that
limit assumes that failures come singly.

The samples are assumed to be independent. A sample is a run. If there are few runs, each is divided
into batches of equal length (the method of batch means), and those are only nearly independent.

Fitted times are held at their estimates, with one exception. If a deadline comes after the longest
outage of a log, the estimated Kaplan–Meier curve never reaches it, and would give a risk that is
too low. The curve is then taken at its upper confidence limit, at which some outages never end.
Long outages need not raise every total, so the estimated curve is simulated too, and each total is
the larger of the two.

The log inspects each simulated run at regular times, as a real log would.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from lambdamu.core.arrays import Flags, Floats, Ints, group_starts, sums_by
from lambdamu.core.errors import InputError, listed
from lambdamu.core.labels import TWO_STATES
from lambdamu.core.numerics import clopper_pearson, student_quantile
from lambdamu.core.parallel import report_progress
from lambdamu.core.results import UNKNOWN, Caveat, Interval, free_name
from lambdamu.core.units import show_percent, show_time
from lambdamu.markov.semi_markov.fixed_delays import TIME_ROUNDING
from lambdamu.markov.system import Paths
from lambdamu.models.measures import (
    AVERAGE_FAILURE_FREQUENCY,
    AVERAGE_RISK,
    AVERAGES,
    PROBABILITIES,
    Measure,
)
from lambdamu.safety.requirements import ModelResult
from lambdamu.safety.solving import Analysis
from lambdamu.safety.study import Study
from lambdamu.safety.weighting import out_of_operation

if TYPE_CHECKING:
    import pyarrow as pa

MOST_SIMULATED_RUNS = 10_000_000
# The code of the caveat that states what is assumed beyond the longest outage of a log.
TAIL_ASSUMED = "tail_assumed"
_MOST_INSPECTIONS = 2_000_000_000
_INSPECTIONS_PER_TABLE = 1 << 20
# A caveat mentions it if a state's share of time differs by more between the halves of the runs.
_NOTABLE_DRIFT = 0.01
# Fewer runs than this are divided into batches, to have enough samples to see their spread.
_FEW_RUNS = 10
_BATCHES_PER_RUN = 20
# A measure that is above 0 in fewer samples than this gets a caveat.
_FEW_SAMPLES = 10
# The cap on t·s/m for the upper confidence limit, which keeps that limit finite.
_WIDEST_LOG_MARGIN = 50


@dataclass(frozen=True)
class SimulationRequest:
    """What to simulate: averages over `duration_s`, and values at `times_s`.

    A log has a row every `interval_s`.
    """

    runs: int
    duration_s: float
    times_s: Sequence[float]
    interval_s: float
    seed: int
    confidence: float
    unit: str


def check_simulation(studies: Sequence[Study], request: SimulationRequest) -> None:
    """Refuse too long a log, or a model that cannot be simulated, before any file is begun."""
    if not request.runs * request.duration_s < _MOST_INSPECTIONS * request.interval_s:
        raise InputError(f"gives over {_MOST_INSPECTIONS:,} rows.", "Make it longer.", "--interval")
    for study in studies:
        study.kind.check_can_simulate()
        study.refuse_bounded_rates()


def simulate_studies(
    studies: Sequence[Study], request: SimulationRequest, write: Callable[["pa.Table"], None] | None
) -> Analysis:
    """Simulate each study. If `write` is given, it receives the log, some rows at a time."""
    generator = np.random.default_rng(request.seed)
    results: list[ModelResult] = []
    caveats: list[Caveat] = []
    for done, study in enumerate(studies):
        measures = [m for m in study.measures(request.times_s) if m.quantity != "mttf"]
        # The last of the reference points has the longest outages. It gives the states and the log.
        cases = study.reference_points[::-1]
        estimators = [_MonteCarlo(study, measures, request.runs, request.duration_s) for _ in cases]
        for case, (points, estimator) in enumerate(zip(cases, estimators, strict=True)):
            numbers = study.numbers(study.first_feed, points, {}, {})
            for paths in study.kind.paths(numbers, request.runs, request.duration_s, generator):
                estimator.add(paths)
                if write and not case:
                    for table in _log_tables(study, paths, done * request.runs, request):
                        write(table)
                share = (case + paths.run[-1] / request.runs) / len(cases)
                report_progress("Simulating", (done + share) / len(studies))
        for measure in measures:
            intervals = [each.interval(measure, request.confidence) for each in estimators]
            interval = intervals[0] if measure.state else Interval(*np.max(intervals, 0).tolist())
            results.append(ModelResult(measure, interval, study.condition, uncertain=True))
        caveats += _caveats(study, estimators[0], request.duration_s)
    return Analysis([result.row(request.unit) for result in results], caveats, results)


# The estimates


@dataclass
class _Sums:
    """The sums of x, x², x·w, w and w² over the samples so far. `seen` counts those with x ≠ 0."""

    x: float = 0.0
    xx: float = 0.0
    xw: float = 0.0
    w: float = 0.0
    ww: float = 0.0
    seen: int = 0

    def add(self, x: Floats, w: Floats) -> None:
        self.x += float(x.sum())
        self.xx += float(x @ x)
        self.xw += float(x @ w)
        self.w += float(w.sum())
        self.ww += float(w @ w)
        self.seen += int(np.count_nonzero(x))


class _Segments(NamedTuple):
    """The sojourns of some runs, divided at the end and in the middle of each batch.

    For each segment, `sojourn` is the row of the paths that it comes from, and `sample` is the
    number of its batch among those of all these runs.
    """

    sojourn: Ints
    start_s: Floats
    length_s: Floats
    sample: Ints
    begins_failure: Flags


class _MonteCarlo:
    """Estimates the `measures` of a `study` from `runs` of `duration_s`, which are added in turn.

    As in `weighting`, totals are per time of operation, and the risk leaves out --given-not.
    """

    def __init__(
        self, study: Study, measures: Sequence[Measure], runs: int, duration_s: float
    ) -> None:
        self._states = study.kind.state_names
        self._set_aside = study.set_aside()
        self._idle = out_of_operation(study.kind)
        self._runs, self._duration_s = runs, duration_s
        self._batches = _BATCHES_PER_RUN if runs < _FEW_RUNS else 1
        self._sums = {measure: _Sums() for measure in measures}
        # The time spent in each state, in the first and in the second half of the runs.
        self._early_s, self._late_s = np.zeros((2, len(self._states)))

    def add(self, paths: Paths) -> None:
        """Add some whole runs. Each row of `paths` is one sojourn."""
        segments = self._segments(paths)
        kept = np.asarray(~self._set_aside[paths.state].any(axis=1))
        operating = np.asarray(~self._idle[paths.state].any(axis=1))
        for measure, sums in self._sums.items():
            value, weight = self._value_and_weight(measure, paths, kept, operating)
            if measure.time_s is None:
                sums.add(*self._long_run_samples(measure, value, weight, segments))
            elif measure.quantity in AVERAGES:
                sums.add(*self._mission_samples(measure, paths, operating, segments))
            else:
                sums.add(*_samples_at(measure.time_s, measure.quantity, value, weight, paths))
        is_late = segments.start_s >= self._duration_s / 2
        for states in paths.state[segments.sojourn].T:
            self._early_s += sums_by(states, segments.length_s * ~is_late, len(self._states))
            self._late_s += sums_by(states, segments.length_s * is_late, len(self._states))

    def interval(self, measure: Measure, confidence: float) -> Interval:
        """The estimate of a measure with its confidence limits, by the formulas above."""
        sums, runs = self._sums[measure], self._runs
        if sums.w == 0:
            return UNKNOWN
        is_binomial = measure.quantity not in ("risk", *AVERAGES) and sums.w == runs
        if measure.time_s is not None and is_binomial:
            return Interval(sums.x / runs, *map(float, clopper_pearson(sums.x, runs, confidence)))
        n = runs * self._batches if measure.time_s is None else runs
        if sums.x == 0:
            share_in_operation = sums.w / n if self._idle.any() else 1
            bound = -math.log1p(-confidence) / runs / share_in_operation
            return Interval(0.0, 0.0, self._limit_if_never_seen(measure, bound))
        mean = sums.x / sums.w
        is_probability = measure.quantity in PROBABILITIES
        if n == 1:
            # One run says nothing about how runs differ.
            return Interval(mean, 0.0, 1.0 if is_probability else math.inf)
        squared_residuals = max(sums.xx - 2 * mean * sums.xw + mean**2 * sums.ww, 0)
        standard_error = math.sqrt(squared_residuals * n / (n - 1)) / sums.w
        log_margin = student_quantile(confidence, n - 1) * standard_error / mean
        high = mean * math.exp(min(log_margin, _WIDEST_LOG_MARGIN))
        if is_probability:
            high = min(high, max(mean, 1))
        return Interval(mean, mean * math.exp(-log_margin), high)

    def rarely_seen(self) -> list[Measure]:
        """The measures to which few runs or batches contributed."""
        return [measure for measure, sums in self._sums.items() if sums.seen < _FEW_SAMPLES]

    def drift(self) -> float:
        """The largest difference in a state's share of time between the two halves of the runs."""
        half_s = self._runs * self._duration_s / 2
        return float(np.abs(self._early_s - self._late_s).max() / half_s)

    def _limit_if_never_seen(self, measure: Measure, bound: float) -> float:
        """The upper limit of a measure, from the `bound` on the probability that a run sees it."""
        quantity = measure.quantity.removeprefix("average_")
        if quantity == "risk":
            return math.inf
        if quantity == "failure_frequency":
            return bound / (measure.time_s or self._duration_s)
        # A share of time is at most the probability that a run gets there at all.
        return min(bound, 1)

    def _segments(self, paths: Paths) -> _Segments:
        # Sort the starts of the sojourns together with the times at which each run is divided.
        divisions_s = np.linspace(0, self._duration_s, 2 * self._batches + 1)[1:-1]
        runs = np.unique(paths.run)
        run = np.append(paths.run, np.repeat(runs, len(divisions_s)))
        start_s = np.append(paths.start_s, np.tile(divisions_s, len(runs)))
        order = np.lexsort((start_s, run))
        run, start_s = run[order], start_s[order]
        # A segment that starts at a division belongs to the last sojourn that began before it.
        sojourn = np.maximum.accumulate(np.where(order < len(paths), order, 0))
        first_of_run = group_starts(run)
        end_s = np.roll(start_s, -1)
        end_s[first_of_run - 1] = self._duration_s
        begins_failure = paths.down[sojourn] & ~np.roll(paths.down[sojourn], 1)
        begins_failure[first_of_run] = False
        batch = np.searchsorted(divisions_s[1::2], start_s, side="right")
        sample = (run - run.min()) * self._batches + batch
        return _Segments(sojourn, start_s, end_s - start_s, sample, begins_failure)

    def _value_and_weight(
        self, measure: Measure, paths: Paths, kept: Flags, operating: Flags
    ) -> tuple[Any, Any]:
        """What each sojourn adds to x and to w: for each of its seconds, or at a given time."""
        in_state: Any = True
        if measure.state is not None:
            in_state = (paths.state == self._states.index(measure.state)).any(axis=1)
        if measure.quantity == "risk":
            return paths.loss * kept * in_state, kept & operating
        if measure.quantity == "probability":
            return in_state, np.ones(len(paths))
        return paths.down, operating

    def _long_run_samples(
        self, measure: Measure, value: Any, weight: Any, segments: _Segments
    ) -> tuple[Floats, Floats]:
        """The amount x and the weight w of each batch, as averages over its time."""
        sojourn, _, length_s, sample, begins_failure = segments
        is_count = measure.quantity == "failure_frequency"
        amount = begins_failure if is_count else value[sojourn] * length_s
        weighted_s = weight[sojourn] * length_s
        batch_s = self._duration_s / self._batches
        return sums_by(sample, amount) / batch_s, sums_by(sample, weighted_s) / batch_s

    def _mission_samples(
        self, measure: Measure, paths: Paths, operating: Flags, segments: _Segments
    ) -> tuple[Floats, Floats]:
        """The amount x and the weight w of each run, as averages until the measure's time."""
        sojourn, start_s, length_s, sample, begins_failure = segments
        mission_s = measure.time_s or math.inf
        within_s = np.clip(mission_s - start_s, 0, length_s)
        amount: Flags | Floats
        if measure.quantity == AVERAGE_FAILURE_FREQUENCY:
            amount = begins_failure & _has_begun(start_s, mission_s)
        else:
            value = paths.loss if measure.quantity == AVERAGE_RISK else paths.down
            amount = value[sojourn] * within_s
        run = sample // self._batches
        operating_s = operating[sojourn] * within_s
        return sums_by(run, amount) / mission_s, sums_by(run, operating_s) / mission_s


def _caveats(study: Study, estimator: _MonteCarlo, duration_s: float) -> Iterator[Caveat]:
    for position, label in study.only_bounded.items():
        fit = study.fits[position]
        assert fit.survival is not None and fit.longest_outage_s is not None
        message = (
            f"The log has no outage longer than {show_time(fit.longest_outage_s)}, so it does not "
            f"show the tail of {label}. Assumed: outages are as long as the upper confidence limit "
            f"of their Kaplan–Meier curve allows, and {show_percent(fit.survival['high'][-1])} "
            "never end by themselves. A total that is larger with the estimated curve has that "
            "larger value, and then does not follow from the states' values."
        )
        yield Caveat(TAIL_ASSUMED, message, study.condition)
    message = (
        f"Values without a time are averages over simulated runs of {show_time(duration_s)} from "
        "the initial states, which only approach the long run."
    )
    if (drift := estimator.drift()) > _NOTABLE_DRIFT:
        message += f" A state's share differs by {drift:.2g} between their two halves."
    yield Caveat("finite_duration", message, study.condition)
    if rare := [m for m in estimator.rarely_seen() if not (m.quantity == "risk" and m.state)]:
        names = listed(dict.fromkeys(measure.state or measure.quantity for measure in rare))
        message = (
            "Seen in fewer than ten runs or batches, so their values say little: "
            f"{names}. Simulate more, or use solve."
        )
        yield Caveat("rarely_seen", message, study.condition)
    if study.fits_used:
        rates = "the other fitted rates" if study.only_bounded else "fitted rates"
        message = f"The intervals are those of the simulation; {rates} are held at their estimates."
        yield Caveat("fits_held_fixed", message, study.condition)


def _samples_at(
    time_s: float, quantity: str, value: Any, weight: Any, paths: Paths
) -> tuple[Floats, Floats]:
    """The amount x and the weight w of each run at `time_s`."""
    run = paths.run - paths.run.min()
    has_begun = _has_begun(paths.start_s, time_s)
    if quantity == "unreliability":
        has_failed = np.minimum(sums_by(run, paths.down & has_begun), 1)
        return has_failed, np.ones(len(has_failed))
    # The current sojourn of a run is the last one that has begun.
    current = group_starts(run) + np.bincount(run[has_begun]) - 1
    return value[current].astype(float), weight[current].astype(float)


def _has_begun(starts_s: Floats, time_s: float) -> Flags:
    """Which starts are not after `time_s`, allowing for rounding in a sum of fixed delays."""
    return starts_s <= time_s * (1 + TIME_ROUNDING)


# The log


def _log_tables(
    study: Study, paths: Paths, earlier_runs: int, request: SimulationRequest
) -> Iterator["pa.Table"]:
    """The rows of the log for `paths`, some at a time. Runs are numbered on from `earlier_runs`."""
    import pyarrow as pa  # slow to import, and `solve` has no use for it

    machines = study.kind.state_columns
    state_names = pa.array([state for states in machines.values() for state in states])
    runs = range(int(paths.run[0]), int(paths.run[-1]) + 1)
    run_names = pa.array([f"simulated-{earlier_runs + run + 1}" for run in runs])
    for times_s, sojourns in _inspections(paths, runs, request.duration_s, request.interval_s):
        seen = paths.take(sojourns)
        columns: dict[str, Any] = {"run": run_names.take(seen.run - runs.start), "time": times_s}
        if study.kind.has_down:
            columns["state"] = pa.array(TWO_STATES).take(seen.down.astype(np.int8))
        for name, state in zip(machines, seen.state.T, strict=True):
            columns[free_name(name or "state", list(columns), "model")] = state_names.take(state)
        for name, value in study.condition.items():
            text = "" if value is None else str(value)
            columns[free_name(name, list(columns), "condition")] = pa.repeat(text, len(times_s))
        yield pa.table(columns)


def _inspections(
    paths: Paths, runs: range, duration_s: float, interval_s: float
) -> Iterator[tuple[Floats, Ints]]:
    """The times of some inspections, and the sojourn (row of `paths`) that each one sees.

    Inspections are numbered on through all runs. The tiny factors keep rounding from moving a time
    that falls exactly on an inspection.
    """
    per_run = math.floor(duration_s / interval_s * (1 + 1e-12)) + 1
    # A sojourn is seen from the first inspection at or after its start.
    first_in_run = np.minimum(np.ceil(paths.start_s / interval_s * (1 - 1e-14)), per_run)
    seen_from = paths.run.astype(np.int64) * per_run + first_in_run.astype(np.int64)
    decimals = 9 - math.floor(math.log10(interval_s))
    end = runs.stop * per_run
    for first in range(runs.start * per_run, end, _INSPECTIONS_PER_TABLE):
        numbers = np.arange(first, min(first + _INSPECTIONS_PER_TABLE, end))
        times_s = np.round(numbers % per_run * interval_s, decimals)
        yield times_s, np.searchsorted(seen_from, numbers, side="right") - 1
