"""Monte Carlo estimates, with intervals, from simulated runs."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special

from lambdamu.core.arrays import Flags, Floats, Ints, group_starts, sums_by
from lambdamu.core.results import Interval
from lambdamu.markov.paths import Paths
from lambdamu.models.measures import Measure

# Fewer runs than this are cut into batches, to have enough values to see their spread.
FEW_RUNS, BATCHES = 10, 20


class MonteCarlo:
    """Sums over runs of what each key measures, from which the intervals follow."""

    def __init__(
        self,
        measures: Sequence[Measure],
        names: Sequence[str],
        set_aside: Flags,
        runs: int,
        duration_s: float,
    ) -> None:
        self._measures, self._names, self._set_aside = measures, list(names), set_aside
        self._runs, self._duration_s = runs, duration_s
        self._batches = BATCHES if runs < FEW_RUNS else 1
        # For each key, the sums of x, x², xw, w, w² and of the samples in which x > 0.
        self._sums = np.zeros((len(measures), 6))
        self._halves = np.zeros((2, len(names)))

    def add(self, paths: Paths) -> None:
        """Enter some whole runs."""
        cuts_s = np.linspace(0, self._duration_s, 2 * self._batches + 1)[1:-1]
        stays, rows = _cut_at(paths, cuts_s)
        starts = group_starts(stays.run)
        lengths_s = np.roll(stays.start_s, -1)
        lengths_s[np.append(starts[1:], len(stays)) - 1] = self._duration_s
        lengths_s -= stays.start_s
        batch = np.searchsorted(cuts_s[1::2], stays.start_s, side="right")
        sample = (stays.run - stays.run[0]) * self._batches + batch
        failed = stays.down & ~np.roll(stays.down, 1)
        failed[starts] = False
        kept = ~self._set_aside[paths.state].any(axis=1)
        run = paths.run - paths.run[0]
        runs, batch_s = len(starts), self._duration_s / self._batches
        for sums, (quantity, state, time_s) in zip(self._sums, self._measures, strict=True):
            there = True if state is None else (paths.state == self._names.index(state)).any(axis=1)
            value: Any = {"probability": there, "risk": paths.loss * kept * there}.get(
                quantity, paths.down
            )
            weight: Any = kept if quantity == "risk" else np.ones(len(paths))
            if time_s is None:
                each = failed if quantity == "failure_frequency" else value[rows] * lengths_s
                x, w = (
                    sums_by(sample, v, runs * self._batches) / batch_s
                    for v in (each, weight[rows] * lengths_s)
                )
            elif quantity == "unreliability":
                x, w = (
                    np.minimum(sums_by(run, paths.down & (paths.start_s <= time_s), runs), 1),
                    np.ones(runs),
                )
            else:
                last = group_starts(run) + np.bincount(run[paths.start_s <= time_s]) - 1
                x, w = value[last].astype(float), weight[last].astype(float)
            sums += (x.sum(), x @ x, x @ w, w.sum(), w @ w, np.count_nonzero(x))
        late = stays.start_s >= self._duration_s / 2
        for half in (0, 1):
            for column in stays.state.T:
                self._halves[half] += sums_by(column, lengths_s * (late == half), len(self._names))

    def intervals(self, confidence: float) -> list[Interval]:
        """One for each key."""
        return [
            self._interval(measure, sums, confidence)
            for measure, sums in zip(self._measures, self._sums, strict=True)
        ]

    def rarely_seen(self) -> list[Measure]:
        """The keys that fewer than ten runs or batches contributed to."""
        return [
            measure
            for measure, sums in zip(self._measures, self._sums, strict=True)
            if sums[5] < 10
        ]

    def drift(self) -> float:
        """The largest difference in a state's share of time between the two halves of the runs."""
        return float(
            np.abs(self._halves[0] - self._halves[1]).max() / (self._runs * self._duration_s / 2)
        )

    def _interval(self, measure: Measure, sums: Floats, confidence: float) -> Interval:
        x, xx, xw, w, ww, _ = sums.tolist()
        samples = self._runs * (self._batches if measure.time_s is None else 1)
        tail = (1 - confidence) / 2
        if w == 0:
            return Interval(math.nan)
        if measure.time_s is not None and measure.quantity != "risk":
            low = special.betaincinv(x, samples - x + 1, tail) if x else 0.0
            return Interval(
                x / w, low, special.betaincinv(x + 1, samples - x, 1 - tail) if x < w else 1.0
            )
        if x == 0:
            # A share of time is at most the chance that a run gets there at all.
            unseen = -math.log1p(-confidence) / self._runs
            high = {"risk": math.inf, "failure_frequency": unseen / self._duration_s}
            return Interval(0.0, 0.0, high.get(measure.quantity, min(unseen, 1)))
        mean = x / w
        error = (
            math.sqrt(max(xx - 2 * mean * xw + mean**2 * ww, 0) * samples / max(samples - 1, 1)) / w
        )
        reach = special.stdtrit(max(samples - 1, 1), 1 - tail) * error
        # Rare visits make the mean skewed, which limits on the log scale allow for.
        high_end = mean * math.exp(min(reach / mean, 50))
        share = measure.quantity in ("probability", "unavailability")
        return Interval(
            mean, mean * math.exp(-reach / mean), min(high_end, max(mean, 1)) if share else high_end
        )


def _cut_at(paths: Paths, cuts_s: Floats) -> tuple[Paths, Ints]:
    """The same stays, split at `cuts_s` in every run; and the row that each came from."""
    runs = np.unique(paths.run)
    run, start_s = (
        np.append(paths.run, np.repeat(runs, len(cuts_s))),
        np.append(paths.start_s, np.tile(cuts_s, len(runs))),
    )
    order = np.lexsort((start_s, run))
    rows = np.maximum.accumulate(np.where(order < len(paths), order, 0))
    return replace(paths.take(rows), start_s=start_s[order]), rows
