"""Monte Carlo estimates, with intervals, from simulated runs.

Each measure is a ratio ∑x/∑w over n samples, such as the time down over all time. By the delta
method its standard error is √(∑(x − mean·w)² · n/(n − 1)) / ∑w, and its limits are Student's t on
the log scale. A probability at a time is a binomial share, with Clopper and Pearson's exact limits.
What was never seen gets the one-sided bound −ln(1 − confidence)/runs; for a frequency, that assumes
that failures come singly.

Assumes independent samples. A sample is a run; with few runs it is a batch, a stretch of a run, and
those are only nearly independent.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from lambdamu.core.arrays import Flags, Floats, Ints, group_starts, sums_by
from lambdamu.core.numerics import student_quantile
from lambdamu.core.results import UNKNOWN, Interval
from lambdamu.markov.paths import Paths
from lambdamu.markov.semi_markov.fixed_delays import TIME_ROUNDING
from lambdamu.models.measures import (
    AVERAGE_FAILURE_FREQUENCY,
    AVERAGE_RISK,
    AVERAGE_UNAVAILABILITY,
    AVERAGES,
    PROBABILITIES,
    Measure,
)

# Fewer runs than this are cut into batches, to have enough values to see their spread.
FEW_RUNS, BATCHES = 10, 20
FEW_SAMPLES = 10
_WIDEST_LOG_MARGIN = 50


class _Sums(NamedTuple):
    """Over all samples so far. `seen` counts those in which x is not 0."""

    x: float = 0.0
    xx: float = 0.0
    xw: float = 0.0
    w: float = 0.0
    ww: float = 0.0
    seen: int = 0

    def plus(self, x: Floats, w: Floats) -> "_Sums":
        return _Sums(
            x=self.x + float(x.sum()),
            xx=self.xx + float(x @ x),
            xw=self.xw + float(x @ w),
            w=self.w + float(w.sum()),
            ww=self.ww + float(w @ w),
            seen=self.seen + int(np.count_nonzero(x)),
        )


class _Pieces(NamedTuple):
    """Stays cut at the ends and middles of batches. `stay` is the row that each piece came from."""

    stay: Ints
    start_s: Floats
    length_s: Floats
    sample: Ints
    begins_failure: Flags


class MonteCarlo:
    """Sums up runs as they come. `names` are the states; some may be `set_aside` or `idle`.

    The totals are per time of operation, which is that in no `idle` state.
    """

    def __init__(
        self,
        measures: Sequence[Measure],
        names: Sequence[str],
        set_aside: Flags,
        idle: Flags,
        runs: int,
        duration_s: float,
    ) -> None:
        self._names, self._set_aside, self._idle = list(names), set_aside, idle
        self._runs, self._duration_s = runs, duration_s
        self._batches = BATCHES if runs < FEW_RUNS else 1
        self._sums = dict.fromkeys(measures, _Sums())
        self._early_s, self._late_s = np.zeros(len(names)), np.zeros(len(names))

    def add(self, paths: Paths) -> None:
        """Enter some whole runs."""
        pieces, run = self._pieces(paths), paths.run - paths.run.min()
        kept = np.asarray(~self._set_aside[paths.state].any(axis=1))
        operating = np.asarray(~self._idle[paths.state].any(axis=1))
        for measure, sums in self._sums.items():
            value, weight = self._in_each_stay(measure, paths, kept, operating)
            if measure.time_s is None:
                x, w = self._time_averages(measure, value, weight, pieces)
            elif measure.quantity in AVERAGES:
                x, w = _mission_averages(measure, paths, pieces, operating, self._batches)
            elif measure.quantity == "unreliability":
                x = np.minimum(
                    sums_by(run, paths.down & (_has_begun(paths.start_s, measure.time_s))), 1
                )
                w = np.ones(len(x))
            else:
                stay_then = (
                    group_starts(run)
                    + np.bincount(run[_has_begun(paths.start_s, measure.time_s)])
                    - 1
                )
                x, w = value[stay_then].astype(float), weight[stay_then].astype(float)
            self._sums[measure] = sums.plus(x, w)
        is_late = pieces.start_s >= self._duration_s / 2
        for states in paths.state[pieces.stay].T:
            self._early_s += sums_by(states, pieces.length_s * ~is_late, len(self._names))
            self._late_s += sums_by(states, pieces.length_s * is_late, len(self._names))

    def intervals(self, confidence: float) -> list[Interval]:
        """One for each measure."""
        return [self._interval(measure, sums, confidence) for measure, sums in self._sums.items()]

    def rarely_seen(self) -> list[Measure]:
        """The measures that few runs or batches contributed to."""
        return [measure for measure, sums in self._sums.items() if sums.seen < FEW_SAMPLES]

    def drift(self) -> float:
        """The largest difference in a state's share of time between the two halves of the runs."""
        half_s = self._runs * self._duration_s / 2
        return float(np.abs(self._early_s - self._late_s).max() / half_s)

    def _pieces(self, paths: Paths) -> _Pieces:
        half_batches_s = np.linspace(0, self._duration_s, 2 * self._batches + 1)[1:-1]
        runs = np.unique(paths.run)
        run = np.append(paths.run, np.repeat(runs, len(half_batches_s)))
        start_s = np.append(paths.start_s, np.tile(half_batches_s, len(runs)))
        order = np.lexsort((start_s, run))
        run, start_s = run[order], start_s[order]
        # A cut belongs to the last stay that began before it.
        stay = np.maximum.accumulate(np.where(order < len(paths), order, 0))
        firsts, end_s = group_starts(run), np.roll(start_s, -1)
        end_s[firsts - 1] = self._duration_s
        batch = np.searchsorted(half_batches_s[1::2], start_s, side="right")
        begins_failure = paths.down[stay] & ~np.roll(paths.down[stay], 1)
        begins_failure[firsts] = False
        sample = (run - run.min()) * self._batches + batch
        return _Pieces(stay, start_s, end_s - start_s, sample, begins_failure)

    def _in_each_stay(
        self, measure: Measure, paths: Paths, kept: Flags, operating: Flags
    ) -> tuple[Any, Any]:
        """What a stay adds to x, and to w, for each second or at a time."""
        there: Any = True
        if measure.state is not None:
            there = (paths.state == self._names.index(measure.state)).any(axis=1)
        if measure.quantity == "risk":
            return paths.loss * kept * there, kept & operating
        if measure.quantity == "probability":
            return there, np.ones(len(paths))
        return paths.down, operating

    def _time_averages(
        self, measure: Measure, value: Any, weight: Any, pieces: _Pieces
    ) -> tuple[Floats, Floats]:
        is_count = measure.quantity == "failure_frequency"
        amount = pieces.begins_failure if is_count else value[pieces.stay] * pieces.length_s
        sample_s = self._duration_s / self._batches
        time_s = weight[pieces.stay] * pieces.length_s
        return sums_by(pieces.sample, amount) / sample_s, sums_by(pieces.sample, time_s) / sample_s

    def _interval(self, measure: Measure, sums: _Sums, confidence: float) -> Interval:
        if sums.w == 0:
            return UNKNOWN
        is_binomial = measure.quantity not in ("risk", *AVERAGES) and sums.w == self._runs
        if measure.time_s is not None and is_binomial:
            return _clopper_pearson(sums.x, self._runs, confidence)
        if sums.x == 0:
            # A share of time is at most the chance that a run gets there at all.
            samples = self._runs * (self._batches if measure.time_s is None else 1)
            in_operation = sums.w / samples if self._idle.any() else 1
            unseen = -math.log1p(-confidence) / self._runs / in_operation
            highs = {
                "risk": math.inf,
                "failure_frequency": unseen / (measure.time_s or self._duration_s),
            }
            high = highs.get(measure.quantity.removeprefix("average_"), min(unseen, 1))
            return Interval(0.0, 0.0, high)
        n, mean = self._runs * (self._batches if measure.time_s is None else 1), sums.x / sums.w
        squared_residuals = max(sums.xx - 2 * mean * sums.xw + mean**2 * sums.ww, 0)
        if n == 1:
            # One run says nothing of how runs differ.
            return Interval(mean, 0.0, 1.0 if measure.quantity in PROBABILITIES else math.inf)
        error = math.sqrt(squared_residuals * n / max(n - 1, 1)) / sums.w
        # Rare visits make the mean skewed, which limits on the log scale allow for.
        log_margin = student_quantile(confidence, n - 1) * error / mean
        high = mean * math.exp(min(log_margin, _WIDEST_LOG_MARGIN))
        if measure.quantity in PROBABILITIES:
            high = min(high, max(mean, 1))
        return Interval(mean, mean * math.exp(-log_margin), high)


def _has_begun(starts_s: Floats, time_s: float) -> Flags:
    """What a fixed delay begins at that very time has begun, however its sum was rounded."""
    return starts_s <= time_s * (1 + TIME_ROUNDING)


def _mission_averages(
    measure: Measure, paths: Paths, pieces: _Pieces, operating: Flags, batches: int
) -> tuple[Floats, Floats]:
    """For each run, over the time of `measure`: its average, and the share of time in operation."""
    time_s = measure.time_s or math.inf
    within_s = np.clip(time_s - pieces.start_s, 0, pieces.length_s)
    amounts = {
        AVERAGE_FAILURE_FREQUENCY: pieces.begins_failure & _has_begun(pieces.start_s, time_s),
        AVERAGE_UNAVAILABILITY: paths.down[pieces.stay] * within_s,
        AVERAGE_RISK: paths.loss[pieces.stay] * within_s,
    }
    run, operating_s = pieces.sample // batches, operating[pieces.stay] * within_s
    return sums_by(run, amounts[measure.quantity]) / time_s, sums_by(run, operating_s) / time_s


def _clopper_pearson(hits: float, runs: int, confidence: float) -> Interval:
    tail = (1 - confidence) / 2
    low = special.betaincinv(hits, runs - hits + 1, tail) if hits else 0.0
    high = special.betaincinv(hits + 1, runs - hits, 1 - tail) if hits < runs else 1.0
    return Interval(hits / runs, low, high)
