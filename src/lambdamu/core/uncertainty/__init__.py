"""Fitted parameters with their joint uncertainty, and propagating it into any result.

A fit has a centre, and one or more independent confidence regions, called spreads. A result g is
computed at the centre of all fits, and at points on the edge of each spread s. With dₛ the furthest
that s moves h(g) up, or down, the confidence limit of g is

    h⁻¹( h(g) ± √∑ₛ dₛ² ),

where h is the logarithm, or the log odds for a probability.

A spread that is only a bound has no centre to move from. The result is then taken at the extreme
point of that spread, and has no value if it depends on that point. Where a result moves only if
several spreads are at their upper ends together, the caller names them, and the limits also reach
those from there. A result that need not be monotone is also followed along `paths` through a
spread.

Assumes that the spreads are independent.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache, partial
from itertools import pairwise
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit, logit

from lambdamu.core.arrays import Flags, Floats, Ints
from lambdamu.core.errors import NoTrustworthyAnswer
from lambdamu.core.exposures import Exposure
from lambdamu.core.numerics import add_in_squares
from lambdamu.core.results import Condition, Interval
from lambdamu.core.uncertainty.paths import USUAL_STEP, Path

# Parameters by name, in seconds. None is a rate without an upper limit; where both rates of a
# unit have none, "unavailability" keeps their ratio.
Point = Mapping[str, float | None]
Values = dict[str, float]
Evaluate = Callable[[list[Values]], Floats]
# The same for only the results that some flags mark.
EvaluateSome = Callable[[list[Values], Flags], Floats]
# A place in one spread: the number of a path and a position on it, or _EDGE and the number of a
# point.
_Place = tuple[int, float]
_EDGE = -1
# For some spreads, by their number, the place that is taken.
_Choices = tuple[tuple[int, _Place], ...]

_DOWN, _UP = -1, 1
# An unlimited rate is tried at these multiples of the fastest one at the centre.
_LARGE, _LARGER = 1e4, 1e7
# A result that changes by more than this factor between the two is taken to go to ∞, or to 0.
_DIVERGING = 3
# A path to a rate of 0 ends at this share of the centre.
_NEARLY_NONE = 1e-10
_ROUNDING = 1e-9
# Once so many parts have asked for a place by themselves, the next has all others computed too.
_MOST_PARTS_ALONE = 2


@dataclass(frozen=True)
class Spread:
    """Points on the edge of a confidence region, each as its changes to the fit's centre.

    The spreads of one fit are independent. A `bound` is a region for which the data give no value.
    """

    points: tuple[Point, ...]
    bound: bool = False


@dataclass(frozen=True)
class Fit:
    """What a model needs of one method's estimates for one condition."""

    method: str
    centre: Mapping[str, float]
    spreads: tuple[Spread, ...]
    condition: Condition = field(default_factory=dict)
    recommended: bool = False
    # For rates as functions of conditions: what turns a condition into covariates.
    design: Mapping[str, Any] | None = None
    # For a Kaplan–Meier curve: "time_s", and the probability to outlast each with its limits.
    survival: Mapping[str, Sequence[float]] | None = None
    # With a Kaplan–Meier curve: the length of its longest outage. The curve goes on a little
    # further, because that outage may have begun up to one inspection earlier.
    longest_outage_s: float | None = None
    # With a Kaplan–Meier curve, if the rates count only what was seen: the inspections' step.
    step_s: float | None = None
    # On a fit that models take by default: for each repair, the longest sojourn that it could end.
    longest_s: Mapping[str, float] | None = None
    # On a fit that models take by default: how often each event was observed.
    events: Mapping[str, float] | None = None
    # The codes of the findings whose worst case is within the confidence limits.
    allows_for: Sequence[str] | None = None
    # The events for which the data contradict the distribution that the fit assumes.
    refuted: Sequence[str] | None = None
    # What takes the place of time in the parameters, which are then in kilometres or demands.
    exposure: Exposure = None
    # For the envelope of lives: the family of its centre; and "age", with the "low" and "high"
    # limit of the probability to outlive each.
    family: str | None = None
    life_limits: Mapping[str, Sequence[float]] | None = None

    def only_bounds(self, parameter: str) -> bool:
        """Whether the data give limits for `parameter`, and no value."""
        return any(spread.bound and parameter in spread.points[0] for spread in self.spreads)


class Propagated(NamedTuple):
    """The value and limits of each result. A value of NaN is a result that has only limits."""

    value: Floats
    low: Floats
    high: Floats


def propagate(
    evaluate: Evaluate,
    fits: Sequence[Fit],
    probability: Flags | bool,
    together: Sequence[int] = (),
) -> Propagated:
    """The results of `evaluate`, which takes one point of each fit, with their limits.

    The spreads of the fits at the positions `together` are also tried at their last points at once.
    """
    results = _ResultsAtPoints(lambda points, _: evaluate(points), fits, probability)
    every = range(len(results.at(())))
    return results.propagated(together, for_low=every, for_high=every)


def propagate_with_errors(
    evaluate: EvaluateSome,
    fits: Sequence[Fit],
    probability: Flags,
    together: Sequence[int] = (),
    parts: Ints | None = None,
) -> Propagated:
    """Propagate into results that need not be monotone, and that have a numerical error too.

    `evaluate` gives three rows, with a column for each result that it is asked for: the results,
    and the lower and the upper bound of their error. `parts` numbers the sets of results that are
    computed together, such as those at one time. The search for a result's peak computes only its
    part.
    """
    size = len(probability)
    if not fits:
        return Propagated(*evaluate([], np.ones(size, bool)))

    def all_in_a_row(points: list[Values], wanted: Flags) -> Floats:
        table = np.full((3, size), np.nan)
        table[:, wanted[:size]] = evaluate(points, wanted[:size])
        return table.ravel()

    parts = np.zeros(size, int) if parts is None else parts
    results = _ResultsAtPoints(all_in_a_row, fits, np.tile(probability, 3), np.tile(parts, 3))
    in_a_row = results.propagated(together, range(size, 2 * size), range(2 * size, 3 * size))
    values, lows, highs = (numbers.reshape(3, -1) for numbers in in_a_row)
    return Propagated(values[0], lows[1], highs[2])


class _ResultsAtPoints:
    """The results wherever the spreads are set; each is evaluated once at each such point.

    Results that are given `parts` need not be monotone, and are followed along paths.
    """

    def __init__(
        self,
        evaluate: EvaluateSome,
        fits: Sequence[Fit],
        probability: Flags | bool,
        parts: Ints | None = None,
    ) -> None:
        self._evaluate, self._fits, self._probability = evaluate, fits, probability
        self._spreads = [spread for fit in fits for spread in fit.spreads]
        self._fit_of_spread = [position for position, fit in enumerate(fits) for _ in fit.spreads]
        self._bounds = [s for s, spread in enumerate(self._spreads) if spread.bound]
        self._paths = [[] if parts is None else _paths(s, fit) for fit in fits for s in fit.spreads]
        self._parts = np.zeros(1, int) if parts is None else parts
        self._known: dict[_Choices, Floats] = {}
        # Which results are still missing, at the points where only some parts are known.
        self._missing: dict[_Choices, Flags] = {}
        self._places = cache(self._find_places)

    def propagated(self, together: Sequence[int], for_low: range, for_high: range) -> Propagated:
        """All values; the lower limits of the results `for_low`, and the upper ones `for_high`."""
        with np.errstate(all="ignore"):
            low, high = self._limits(_DOWN, for_low), self._limits(_UP, for_high)
            if ends := self._last_points(together):
                low = np.fmin(low, self._limits(_DOWN, for_low, ends))
                high = np.fmax(high, self._limits(_UP, for_high, ends))
            return Propagated(np.where(self._depend_on_a_bound(), np.nan, self.at(())), low, high)

    def at(self, choices: Iterable[tuple[int, _Place]], needed: int | None = None) -> Floats:
        """The results with the chosen spreads at those places, and all others at the centre.

        If only one result is `needed`, those of other parts may be NaN.
        """
        key = tuple(sorted(choices))
        missing = self._missing.get(key)
        if key in self._known and (missing is None or (needed is not None and not missing[needed])):
            return self._known[key]
        wanted = missing = np.ones(len(self._parts), bool) if missing is None else missing
        if needed is not None and self._suits_one_part(key, missing):
            wanted = self._parts == self._parts[needed]
        values = self._evaluated(key, wanted)
        self._known[key] = np.where(wanted, values, self._known.get(key, np.nan))
        self._missing[key] = missing & ~wanted
        if not self._missing[key].any():
            del self._missing[key]
        return self._known[key]

    def _suits_one_part(self, key: _Choices, missing: Flags) -> bool:
        """Whether `key` has a place that only a search comes to, and few parts have asked for."""
        on_paths = ((self._paths[s][path], x) for s, (path, x) in key if path != _EDGE)
        is_searched = any(position not in path.steps for path, position in on_paths)
        return is_searched and len(np.unique(self._parts[~missing])) < _MOST_PARTS_ALONE

    def _evaluated(self, key: _Choices, wanted: Flags) -> Floats:
        points: list[dict[str, float | None]] = [dict(fit.centre) for fit in self._fits]
        for spread, (path, position) in key:
            points[self._fit_of_spread[spread]] |= (
                self._spreads[spread].points[int(position)]
                if path == _EDGE
                else self._paths[spread][path].point(position)
            )
        try:
            return _in_the_limit(lambda finite: self._evaluate(finite, wanted), points, self._fits)
        except NoTrustworthyAnswer:
            # On a path through a bound, probabilities pass through the end of the range of floats.
            if all(path == _EDGE for _, (path, _) in key):
                raise
            return np.full(len(wanted), np.nan)

    def _last_points(self, fits: Sequence[int]) -> _Choices:
        """The choice of the last point of every spread of these `fits`."""
        spreads = (s for s, fit in enumerate(self._fit_of_spread) if fit in fits)
        return tuple((s, (_EDGE, len(self._spreads[s].points) - 1)) for s in spreads)

    def _limits(self, direction: int, results: range, given: _Choices = ()) -> Floats:
        """The limit of each of `results`, with the bounds at their worst for it; else NaN."""
        by_extreme = defaultdict[_Choices, list[int]](list)
        for result in results:
            by_extreme[self._extreme_bounds(result, direction, given)].append(result)
        limits = np.full(len(self.at(())), np.nan)
        for choices, wanted in by_extreme.items():
            limits[wanted] = self._limits_from(choices, direction, wanted)[wanted]
        return limits

    def _depend_on_a_bound(self) -> Flags:
        """Which results change along any spread that is a bound."""
        centre = self.at(())
        depends = np.zeros(len(centre), bool)
        for bound in self._bounds:
            values = np.array([self.at([(bound, place)]) for place in self._places(bound)])
            values = values[~np.isnan(values).all(axis=1)]
            depends |= ~np.isclose(values, centre, _ROUNDING, atol=0).all(axis=0)
        return depends

    def _find_places(self, spread: int) -> list[_Place]:
        """The places of `spread` that are always tried: its points, and the steps of its paths."""
        on_paths = ((k, x) for k, path in enumerate(self._paths[spread]) for x in path.steps[1:-1])
        return [*((_EDGE, k) for k in range(len(self._spreads[spread].points))), *on_paths]

    def _peaks(self, spread: int, others: _Choices, result: int, direction: int) -> list[_Place]:
        """Where `result` goes furthest on each path of `spread`."""

        def height(number: int, position: float) -> float:
            value = self.at((*others, (spread, (number, position))), result).item(result)
            if value > 0:
                return direction * math.log(value)
            return -direction * math.inf if value == 0 else -math.inf

        to_beat = max(height(*place) for place in self._places(spread))
        paths = enumerate(self._paths[spread])
        return [(number, path.peak(partial(height, number), to_beat)) for number, path in paths]

    def _results_at(self, choices: _Choices, needed: Sequence[int]) -> Floats:
        """The results at `choices`, with at least the `needed` ones computed."""
        values = self.at(choices, needed[0])
        for result in needed[1:] if tuple(sorted(choices)) in self._missing else ():
            values = self.at(choices, result)
        return values

    def _extreme_bounds(self, result: int, direction: int, given: _Choices) -> _Choices:
        """The place in each bound that takes `result` furthest in `direction`.

        One bound is chosen at a time, and all once more, as one choice may affect another.
        """
        chosen = dict(given)
        for _ in range(2 if len(self._bounds) > 1 else 1):
            for bound in self._bounds:
                others = tuple((s, place) for s, place in chosen.items() if s != bound)
                places = self._places(bound) + self._peaks(bound, others, result, direction)
                at_places = (self.at((*others, (bound, place)), result) for place in places)
                tried = direction * np.array([values[result] for values in at_places])
                chosen[bound] = places[_first_of_the_largest(tried)]
        return tuple(chosen.items())

    def _limits_from(self, chosen: _Choices, direction: int, wanted: list[int]) -> Floats:
        """The module's formula for the `wanted` results, with the bounds at the `chosen` places."""
        values, edges = self._results_at(chosen, wanted), []
        for spread in (s for s in range(len(self._spreads)) if s not in dict(chosen)):
            needed_at = dict.fromkeys(self._places(spread), wanted)
            for result in wanted if self._paths[spread] else ():
                for peak in self._peaks(spread, chosen, result, direction):
                    needed_at.setdefault(peak, [result])
            rows = (self._results_at((*chosen, (spread, at)), needed_at[at]) for at in needed_at)
            edges.append(np.array([*rows]))
        scaled = self._scaled(values)
        moves = (_furthest_move(direction * (self._scaled(edge) - scaled)) for edge in edges)
        distance = add_in_squares(*moves)
        shifted = scaled + direction * distance
        limits = np.where(self._probability, expit(shifted), np.exp(shifted))
        # At exactly 0 or 1 a factor says nothing, and rounding must not cut into the edges.
        limits = np.where((distance == 0) | np.isinf(scaled), values, limits)
        furthest = np.fmax if direction == _UP else np.fmin
        return np.asarray(furthest.reduce([limits, values, *map(furthest.reduce, edges)]))

    def _scaled(self, values: Floats) -> Floats:
        """h of the formula: the log odds of a probability, and the log of anything else."""
        return np.where(self._probability, logit(np.clip(values, 0, 1)), np.log(values))


def _paths(spread: Spread, fit: Fit) -> list[Path]:
    """Paths from end to end of each parameter through the centre, and between points far apart."""
    if fit.design or fit.survival or fit.life_limits:
        # The parameters of these fits are coefficients, or the numbers of curves.
        return []
    names = [name for name in fit.centre if any(name in point for point in spread.points)]

    def above_zero(point: Point) -> Values:
        values = _with_finite_rates({**fit.centre, **point}, fit, _LARGER)
        return {name: values[name] or fit.centre[name] * _NEARLY_NONE for name in names}

    if not names or min(fit.centre[name] for name in names) <= 0:
        return []
    corners = [above_zero(point) for point in spread.points]
    if len(corners) == 2:
        return [Path([corners[0], above_zero({}), corners[1]])]
    finite = [above_zero(point) for point in spread.points if None not in point.values()]
    by_name = (sorted(finite or corners, key=itemgetter(name)) for name in names)
    across = [Path([rising[0], above_zero({}), rising[-1]]) for rising in by_name]
    chords = map(Path, pairwise([*corners, corners[0]]))
    return [*across, *(chord for chord in chords if chord.length > USUAL_STEP)]


def _first_of_the_largest(values: Floats) -> int:
    """The position of the largest value, ignoring NaN. Of nearly equal ones, the first wins."""
    values = np.where(np.isnan(values), -np.inf, values)
    return int(np.argmax(np.isclose(values, values.max(), _ROUNDING, atol=0)))


def _furthest_move(moves: Floats) -> Floats:
    """The largest of each column, leaving out NaN; 0 if none is positive."""
    return np.asarray(np.fmax.reduce(moves, initial=0))


def _in_the_limit(evaluate: Evaluate, points: Sequence[Point], fits: Sequence[Fit]) -> Floats:
    """The results at `points`, as any unlimited rates in them grow without end."""

    def standing_in(factor: float) -> Floats:
        by_fit = zip(points, fits, strict=True)
        return evaluate([_with_finite_rates(point, fit, factor) for point, fit in by_fit])

    large = standing_in(_LARGE)
    if not any(None in point.values() for point in points):
        return large
    larger = standing_in(_LARGER)
    grows, vanishes = larger > _DIVERGING * large, _DIVERGING * larger < large
    return np.where(grows, math.inf, np.where(vanishes, 0.0, larger))


def _with_finite_rates(point: Point, fit: Fit, factor: float) -> Values:
    """`point` with each unlimited rate at `factor` times the fit's fastest."""
    values = {name: value for name, value in point.items() if value is not None}
    if len(values) == len(point):
        return values
    fast_per_s = factor * max(value for name, value in fit.centre.items() if name.endswith("rate"))
    failed = point.get("unavailability")
    shares = {} if failed is None else {"failure_rate": failed, "repair_rate": 1 - failed}
    return {name: values.get(name, fast_per_s * shares.get(name, 1)) for name in point}


def fit_of_independent(method: str, parameters: Mapping[str, Interval]) -> Fit:
    """Independent parameters as a fit. One that is 0, infinite or unknown is a bound."""

    def is_usable(number: float) -> bool:
        return 0 < number < math.inf

    any_usable = [x for interval in parameters.values() for x in interval if is_usable(x)]
    centre, spreads = {}, []
    for name, interval in parameters.items():
        # A bound has no value, so one of its limits, or any number of the right size, stands in.
        centre[name] = next(filter(is_usable, (*interval, *any_usable)), 1.0)
        high = interval.high if interval.high < math.inf else None
        ends = ({name: interval.low}, {name: high})
        spreads.append(Spread(ends, bound=not is_usable(interval.value)))
    return Fit(method, centre, tuple(spreads))
