"""A rate that is a formula of the time t, and the stretches on which it is smooth.

Stretches are halved for as long as the formula's enclosure says that it may turn there; that finds
every leap and corner. The stretches in between are then halved for as long as they are rough.
"""

from dataclasses import dataclass

import numpy as np

from lambdamu.core.arrays import Flags, Floats
from lambdamu.core.errors import InputError, NoTrustworthyAnswer
from lambdamu.core.expressions import Expression
from lambdamu.core.expressions.enclosures import Enclosure, enclose
from lambdamu.core.units import show_time
from lambdamu.markov.chains.time_varying import MOST_STRETCHES, inside
from lambdamu.models.machine import TIME_VARIABLE, Edge
from lambdamu.models.parameters import ParameterValues

# As shares of its end and of the whole time: the shortest stretch that is halved. The second lets a
# rate be followed towards a pole at time 0.
_SHORTEST_TURNING, _SHORTEST_ROUGH = (1e-15, 1e-20), (1e-12, 1e-70)
# A rate that changes by less than this share is constant.
_UNCHANGED = 1e-10


@dataclass(frozen=True, eq=False)
class VaryingRate:
    """The rate of `edge` as a `RateOverTime`."""

    edge: Edge
    values: ParameterValues

    def __call__(self, times_s: Floats) -> Floats:
        (formula,) = self.edge.duration.formulas
        rates_per_s = np.broadcast_to(
            formula({**self.values, TIME_VARIABLE: times_s}), times_s.shape
        )
        if (is_wrong := ~((rates_per_s >= 0) & (rates_per_s < np.inf))).any():
            kind = "negative" if rates_per_s[is_wrong][0] < 0 else "not finite"
            cause = f"The rate is {kind} at {show_time(times_s[is_wrong][0])}."
            raise InputError(cause, "Make it 0 or more.", self.edge.place)
        return rates_per_s

    def edges_s(self, from_s: float, to_s: float) -> Floats:
        """The times in between that divide it into smooth stretches."""
        turns_s = self._turns_s(from_s, to_s)
        edges_s = np.unique(np.append(turns_s, [from_s, to_s]))
        starts_s, ends_s, found = edges_s[:-1], edges_s[1:], [turns_s]
        while len(starts_s):
            bounds = self._enclosure(*inside(starts_s, ends_s))
            is_rough = bounds.is_rough & _changes(bounds)
            is_rough &= _is_long(starts_s, ends_s, to_s, *_SHORTEST_ROUGH)
            found.append((starts_s + ends_s)[is_rough] / 2)
            starts_s, ends_s = self._halves(starts_s[is_rough], ends_s[is_rough])
        return np.concatenate(found)

    def _turns_s(self, from_s: float, to_s: float) -> Floats:
        starts_s, ends_s, found = np.array([from_s], float), np.array([to_s], float), list[Floats]()
        while len(starts_s):
            bounds = self._enclosure(starts_s, ends_s)
            may_turn = bounds.may_turn & _changes(bounds)
            if found:
                # Where neither half of a stretch turns, it may turn just between them.
                first_half, second_half = np.split(may_turn, 2)
                found.append(ends_s[: len(first_half)][~first_half & ~second_half])
            is_long = _is_long(starts_s, ends_s, to_s, *_SHORTEST_TURNING)
            found.append(ends_s[may_turn & ~is_long])
            starts_s, ends_s = self._halves(
                starts_s[may_turn & is_long], ends_s[may_turn & is_long]
            )
        # An end at which the formula turns belongs to both its stretches; one edge will do.
        turns_s = np.unique(np.concatenate(found))
        is_apart = np.diff(turns_s, prepend=from_s) > 10 * _SHORTEST_TURNING[0] * turns_s
        return np.asarray(turns_s[is_apart])

    def _halves(self, starts_s: Floats, ends_s: Floats) -> tuple[Floats, Floats]:
        if len(starts_s) > MOST_STRETCHES:
            raise NoTrustworthyAnswer(
                f"The rate may turn or swing over {MOST_STRETCHES:,} times.",
                "Ask for an earlier time, or write the rate with fewer uses of t.",
                self.edge.place,
            )
        middles_s = (starts_s + ends_s) / 2
        return np.append(starts_s, middles_s), np.append(middles_s, ends_s)

    def _enclosure(self, starts_s: Floats, ends_s: Floats) -> Enclosure:
        (formula,) = self.edge.duration.formulas
        assert isinstance(formula.source, Expression)
        values = {**self.values, **{name: own.value for name, own in formula.constants.items()}}
        return enclose(formula.source, values, TIME_VARIABLE, starts_s, ends_s)


def _changes(bounds: Enclosure) -> Flags:
    with np.errstate(invalid="ignore"):
        return np.asarray(~(bounds.high - bounds.low <= _UNCHANGED * bounds.low))


def _is_long(
    starts_s: Floats, ends_s: Floats, whole_s: float, of_end: float, of_whole: float
) -> Flags:
    return np.asarray(ends_s - starts_s > np.maximum(of_end * ends_s, of_whole * whole_s))
