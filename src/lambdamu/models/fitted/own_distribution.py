"""A fitted time from the log's own distribution S of the stays in a state.

A model restarts its clocks in each state, while an outage goes on through them. So where a state is
entered a fixed time a into the outage, its repair has the rest of it: S(a + t)/S(a).

Of several ways out of a logged state, each has the clock S^p with its share p of the rates, so that
the first of them has S. That assumes that the way out does not depend on the length of the stay.

A result can rise with the time spent before a deadline and fall with the share that outlasts it.
Moving all of S to a limit would then cancel out. So S is also moved on one side of each rival clock
alone. The largest of these moves covers their joint error if they correlate by a half or more.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from lambdamu.core.arrays import Floats
from lambdamu.core.distributions.base import Distribution
from lambdamu.core.distributions.exponential import NEVER
from lambdamu.core.distributions.tabulated import Tabulated
from lambdamu.core.uncertainty import Fit, Spread
from lambdamu.fits.names import AT_THE_ESTIMATE, CURVES, HEAD, HIGH, LOW, SPLIT, TAIL
from lambdamu.models.machine import Edge
from lambdamu.models.parameters import Formula

# A point of the table this close after the age, in relative terms, is at it.
_ROUNDING = 1e-9
# One curve gives way to the other between these shares of the split.
_CROSSING = (0.998, 0.999)


@dataclass(frozen=True)
class OwnTime:
    """The time of the way out whose parameter is `rate`, from the distribution in `fit`."""

    fit: Fit
    rate: str

    @property
    def exits(self) -> list[str]:
        """The parameters of all ways out."""
        return [name for name in self.fit.centre if name not in AT_THE_ESTIMATE]

    def __call__(
        self, rate_per_s: float, head: float, split_s: float, tail: float, *more: float
    ) -> Distribution:
        """`head` and `tail` are among the CURVES. `more` has the rates of all `exits`, then the
        terms of the age.

        The only way out is stretched in time as far as its rate is below the estimate.
        """
        if not rate_per_s:
            return NEVER
        exits_per_s, age_s = more[: len(self.exits)], sum(more[len(self.exits) :])
        is_alone = len(self.exits) == 1
        stretch = self.fit.centre[self.rate] / rate_per_s if is_alone else 1
        times_s, survival = self._table(round(head), split_s, round(tail))
        times_s = stretch * times_s
        # No stay lasts until an age with the chance 0, so what follows it is no matter.
        if at_age := float(np.interp(age_s, times_s, survival)):
            later = times_s > age_s * (1 + _ROUNDING)
            times_s = np.append(0, times_s[later] - age_s)
            survival = np.append(1, np.minimum(survival[later] / at_age, 1))
        if not is_alone:
            if self.rate != max(self.exits, key=self.fit.centre.__getitem__):
                # The end of the longest stay is left to the most frequent way out.
                survival = np.maximum(survival, survival[survival > 0].min())
            survival **= rate_per_s / sum(exits_per_s)
        return Tabulated.through(times_s.tolist(), survival.tolist())

    def whole_stay(self, curve: int, age_s: float) -> Distribution:
        """At the estimates, until any way out."""
        rate_per_s = self.fit.centre[self.rate]
        alone = Fit(self.fit.method, {self.rate: rate_per_s}, (), survival=self.fit.survival)
        return OwnTime(alone, self.rate)(rate_per_s, curve, 0, curve, rate_per_s, age_s)

    def _table(self, head: int, split_s: float, tail: int) -> tuple[Floats, Floats]:
        table = self.fit.survival
        assert table is not None
        times_s = np.array(table["time_s"])
        if not split_s:
            return times_s, np.array(table[CURVES[tail]])
        before_s, after_s = np.multiply(split_s, _CROSSING)
        early_s = np.append(times_s[times_s < before_s], before_s)
        late_s = np.append(after_s, times_s[times_s > after_s])
        early = np.interp(early_s, times_s, table[CURVES[head]])
        late = np.interp(late_s, times_s, table[CURVES[tail]])
        return np.append(early_s, late_s), np.append(np.maximum(early, late[0]), late)


def split_at(fit: Fit, times_s: Iterable[float]) -> Fit:
    """`fit`, whose curve also moves on either side of those of `times_s` that are in its table."""
    assert fit.survival is not None
    first_s, last_s = fit.survival["time_s"][1], fit.survival["time_s"][-1]
    (whole,) = fit.spreads
    halves = [
        {SPLIT: time_s, side: limit}
        for time_s in sorted(set(times_s))
        if first_s <= time_s < last_s
        for side in (HEAD, TAIL)
        for limit in (LOW, HIGH)
    ]
    return replace(fit, spreads=(Spread((*halves, *whole.points)),))


def foreign_to(edge: Edge, others: Iterable[Edge]) -> list[Edge]:
    """Those of `others` that are not ways out of the same state of the same log."""
    return [other for other in others if _logged_origin(other) != _logged_origin(edge)]


def age_on_entry(edge: Edge, machine: Sequence[Edge]) -> tuple[Formula, ...] | None:
    """The delays for which the stay that `edge` ends has lasted on entering its state.

    None if it may have lasted for any time.
    """
    ends_it = {other.origin for other in machine if not foreign_to(edge, [other])}
    state, delays = edge.origin, list[Formula]()
    for _ in machine:
        entries = [other for other in machine if state in other.targets]
        if not any(other.origin in ends_it for other in foreign_to(edge, entries)):
            return tuple(delays)
        entry, *more = entries
        if more or entry.guard or not entry.duration.is_fixed:
            return None
        state, delays = entry.origin, [*delays, *entry.duration.formulas]
    return None


def _logged_origin(edge: Edge) -> str | None:
    """'repair', or 'lost' of 'lost:ok'."""
    return edge.duration.fitted.event.partition(":")[0] if edge.duration.fitted else None
