"""A rate that is a formula of the time t, and the segments of time on which it is smooth.

An integrator could step over a short pulse or a leap, so it is told where the segments end. They
are found by interval arithmetic, which gives an enclosure of all the formula's values on a segment.

1. Segments are halved for as long as the enclosure says that the formula may turn there, as when a
   condition, min or abs changes sides. That finds every leap and corner.
2. The segments in between are halved for as long as the enclosure says that they are rough.
"""

from dataclasses import dataclass

import numpy as np

from lambdamu.core.arrays import Flags, Floats
from lambdamu.core.errors import InputError, NoTrustworthyAnswer
from lambdamu.core.expressions import Expression
from lambdamu.core.expressions.enclosures import Enclosure, enclose
from lambdamu.core.units import show_time
from lambdamu.markov.chains.time_varying import MOST_SEGMENTS, interior
from lambdamu.models.machine import TIME_VARIABLE, Edge
from lambdamu.models.parameters import ParameterValues

# The shortest segment that is halved in step 1 and in step 2: as a fraction of the time at which it
# ends, and as a fraction of the whole time. The second lets a rate be followed towards a pole at 0.
_SHORTEST_TURNING = (1e-15, 1e-20)
_SHORTEST_ROUGH = (1e-12, 1e-70)
# A rate that changes by less than this fraction counts as constant.
_UNCHANGED = 1e-10


@dataclass(frozen=True, eq=False)
class VaryingRate:
    """The rate of `edge` as a function of time, for these `values` of the parameters.

    This is a `RateOverTime`, as the solver in `markov/chains` takes it.
    """

    edge: Edge
    values: ParameterValues

    def __call__(self, times_s: Floats) -> Floats:
        (formula,) = self.edge.duration.formulas
        values = {**self.values, TIME_VARIABLE: times_s}
        rates_per_s = np.broadcast_to(formula(values), times_s.shape)
        is_invalid = ~((rates_per_s >= 0) & (rates_per_s < np.inf))
        if is_invalid.any():
            fault = "negative" if rates_per_s[is_invalid][0] < 0 else "not finite"
            cause = f"The rate is {fault} at {show_time(times_s[is_invalid][0])}."
            raise InputError(cause, "Make it 0 or more.", self.edge.place)
        return rates_per_s

    def edges_s(self, from_s: float, to_s: float) -> Floats:
        """The times between `from_s` and `to_s` that divide the rate into smooth segments."""
        turns_s = self._turns_s(from_s, to_s)
        corners_s = np.unique(np.append(turns_s, [from_s, to_s]))
        starts_s, ends_s = corners_s[:-1], corners_s[1:]
        edges_s = [turns_s]
        while len(starts_s):
            bounds = self._enclosure(*interior(starts_s, ends_s))
            is_rough = bounds.is_rough & _may_change(bounds)
            is_rough &= _is_long(starts_s, ends_s, to_s, _SHORTEST_ROUGH)
            edges_s.append((starts_s + ends_s)[is_rough] / 2)
            starts_s, ends_s = self._halves(starts_s[is_rough], ends_s[is_rough])
        return np.concatenate(edges_s)

    def _turns_s(self, from_s: float, to_s: float) -> Floats:
        """Step 1: the times at which the formula may have a leap or a corner."""
        starts_s, ends_s = np.array([from_s], float), np.array([to_s], float)
        turns_by_round_s: list[Floats] = []
        while len(starts_s):
            bounds = self._enclosure(starts_s, ends_s)
            may_turn = bounds.may_turn & _may_change(bounds)
            if turns_by_round_s:
                # Where neither half of a segment turns, the formula may turn just between them.
                first_half, second_half = np.split(may_turn, 2)
                turns_by_round_s.append(ends_s[: len(first_half)][~first_half & ~second_half])
            is_long = _is_long(starts_s, ends_s, to_s, _SHORTEST_TURNING)
            turns_by_round_s.append(ends_s[may_turn & ~is_long])
            to_halve = may_turn & is_long
            starts_s, ends_s = self._halves(starts_s[to_halve], ends_s[to_halve])
        # A turn at the end of a segment also shows in the next segment. One edge will do for both.
        turns_s = np.unique(np.concatenate(turns_by_round_s))
        is_apart = np.diff(turns_s, prepend=from_s) > 10 * _SHORTEST_TURNING[0] * turns_s
        return np.asarray(turns_s[is_apart])

    def _halves(self, starts_s: Floats, ends_s: Floats) -> tuple[Floats, Floats]:
        """The starts and ends of the halved segments: all first halves, then all second halves."""
        if len(starts_s) > MOST_SEGMENTS:
            raise NoTrustworthyAnswer(
                f"The rate may turn or swing over {MOST_SEGMENTS:,} times.",
                "Ask for an earlier time, or write the rate with fewer uses of t.",
                self.edge.place,
            )
        middles_s = (starts_s + ends_s) / 2
        return np.append(starts_s, middles_s), np.append(middles_s, ends_s)

    def _enclosure(self, starts_s: Floats, ends_s: Floats) -> Enclosure:
        (formula,) = self.edge.duration.formulas
        assert isinstance(formula.source, Expression)
        values = {**self.values, **{name: c.value for name, c in formula.constants.items()}}
        return enclose(formula.source, values, TIME_VARIABLE, starts_s, ends_s)


def _may_change(bounds: Enclosure) -> Flags:
    """Whether the rate may change within each segment. It may wherever a bound is NaN."""
    with np.errstate(invalid="ignore"):
        return np.asarray(~(bounds.high - bounds.low <= _UNCHANGED * bounds.low))


def _is_long(
    starts_s: Floats, ends_s: Floats, whole_s: float, shortest: tuple[float, float]
) -> Flags:
    """Whether each segment is long enough to be halved."""
    of_end, of_whole = shortest
    return np.asarray(ends_s - starts_s > np.maximum(of_end * ends_s, of_whole * whole_s))
