"""Limits for the results that need phases in the place of a model's true times.

They come from `refinement`, and from two inequalities that hold for any times. With the
unavailability U and the mean number of failures W by the time t,

    U(t) ≤ unreliability(t) ≤ U(0) + W(t),     MTTF ≥ t·(1 − U(0) − W(t)).
"""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache

import numpy as np

from lambdamu.core.arrays import Flags, Floats
from lambdamu.core.distributions import Distribution
from lambdamu.core.errors import LambdamuError, listed
from lambdamu.core.results import Interval
from lambdamu.markov.chains.ageing import Ageing
from lambdamu.markov.chains.phase_type import is_phase_type
from lambdamu.markov.refinement import (
    A_LITTLE_LONGER,
    LEAST_RESOLUTION,
    RESOLUTIONS,
    limits_from,
    widened,
)
from lambdamu.markov.system import Culprit
from lambdamu.models.kind import Details, Solver
from lambdamu.models.measures import AVERAGE_FAILURE_FREQUENCY, Measure

_RESOLUTIONS_FOR_SHARES = (16, 8, 4)
# So many resolutions are tried where those that limits need are out of reach.
_ONLY_FOR_A_VALUE = 2
# Fixed delays that are shorter than this share of a time do not add up to a leap at it.
_LEAST_SHARE_FOR_A_LEAP = 1 / 50
# Phases let what is due by this multiple of a time happen before it.
_WITHIN_THE_BLUR = 1.25
# As cumulative hazards.
_TENTH_AND_NINE_TENTHS = -np.log([0.9, 0.1])
_TIMES_TRIED_FOR_AN_MTTF = (1 / 2, 1 / 8, 1 / 64)


class PhasedSolver(Solver):
    """`exact` gives NaN for what needs phases. `with_phases` takes None for a fit.

    `times` gives those that phases have stood in for so far.

    No finer phases are tried once the limits are within the factor `close_enough`.

    `has_rhythm` says whether a regular cycle may still show at a time. Phases blur that on every
    resolution alike. So they then give no limits for the state at that time, and the limits of
    what has added up until then allow for one more turn.

    `sure_limits` are those that the kind of model has without phases, or NaN.

    `leaves_states` says whether phases leave some states for good. The true times may rule out the
    way there, if one can be over before others can; the long run then has no limits.
    """

    def __init__(
        self,
        exact: Solver,
        with_phases: Callable[[Ageing | None], Solver],
        times: Callable[[], Sequence[Distribution]],
        close_enough: float,
        has_rhythm: Callable[[float], bool],
        sure_limits: Callable[[Measure], Sequence[float]] | None = None,
        leaves_states: Callable[[], bool] = bool,
    ) -> None:
        self._exact, self._with_phases = exact, cache(with_phases)
        self._times, self._has_rhythm = times, has_rhythm
        self._leaves_states, self._close_enough = cache(leaves_states), close_enough
        self._sure_limits = sure_limits
        self._bounded: dict[tuple[Measure, bytes], Interval] = {}
        self._shares_are_phased = False

    def values(self, measures: Sequence[Measure], set_aside: Flags) -> Floats:
        return np.asarray(self.with_limits(measures, set_aside)[0])

    def with_limits(self, measures: Sequence[Measure], set_aside: Flags) -> Floats:
        table = self._exact.with_limits(measures, set_aside)
        for i in np.flatnonzero(np.isnan(table[0])).tolist():
            if (key := (measures[i], set_aside.tobytes())) not in self._bounded:
                self._bounded[key] = self._by_phases(measures[i], set_aside)
            table[:, i] = self._bounded[key]
        return table

    def remarks(self) -> dict[str, str]:
        return self._exact.remarks() | self.approximations()

    def approximations(self) -> dict[str, str]:
        inexact = {m: own for (m, _), own in self._bounded.items() if own.low != own.high}
        unbounded = [m for m, own in inexact.items() if (own.low, own.high) == (0, math.inf)]
        parts = []
        if inexact:
            parts.append(
                f"No exact method gives {_named(list(inexact))}, so the times are approximated. "
                "The limits include an estimate of that error, and a verdict adds a margin of 15%."
            )
        if unbounded:
            parts.append(
                f"For {_named(unbounded)} it could not be bounded: the value may be far off, and "
                "meets no requirement. Fewer such times that interact, or simulate, can help."
            )
        if self._shares_are_phased:
            parts.append("The shares of the first failure come from phases, and are approximate.")
        return {"phase_type": " ".join(parts)} if parts else {}

    def is_hidden(self, measure: Measure) -> bool:
        return self._exact.is_hidden(measure)

    def culprits(self) -> list[Culprit]:
        found = self._exact.culprits()
        for resolution in () if found else _RESOLUTIONS_FOR_SHARES:
            if found := self._with_phases(Ageing(resolution, math.inf)).culprits():
                self._shares_are_phased = True
                break
        return found

    def details(self, times_s: Sequence[float], unit: str) -> Details:
        return self._exact.details(times_s, unit)

    def _by_phases(self, measure: Measure, set_aside: Flags) -> Interval:
        found = self._refined(measure, set_aside)
        if math.isnan(found.value):
            found = found._replace(
                value=self._with_phases(None).values([measure], set_aside).item()
            )
        reach_s = _WITHIN_THE_BLUR * (measure.time_s or 0)
        turn_s = self._longest_sharp_s(reach_s)
        if measure.time_s and turn_s and self._has_rhythm(2 * reach_s):
            factor = math.inf if measure.is_at_a_moment else 1 + turn_s / measure.time_s
            found = widened(found, factor)
        is_long_run = measure.time_s is None and measure.quantity != "mttf"
        if is_long_run and _one_may_rule_out_others(self._times()) and self._leaves_states():
            found = widened(found, math.inf)
        low, high = self._narrowest_sure(measure, found, set_aside)
        if found.low <= high and low <= found.high:
            low, high = max(low, found.low), min(high, found.high)
        return Interval(float(np.clip(found.value, low, high)), low, high)

    def _refined(self, measure: Measure, set_aside: Flags) -> Interval:
        time_s = measure.time_s or math.inf

        @cache
        def solved(resolution: int, asked: Measure, stretched: Distribution | None) -> Floats:
            """The value, and the solver's own low and high limit; or NaN."""
            with suppress(LambdamuError):
                solver = self._with_phases(Ageing(resolution, time_s, stretched))
                return solver.with_limits([asked], set_aside).ravel()
            return np.full(3, np.nan)

        def limits(resolutions: Sequence[int], with_nudges: bool) -> Interval:
            series = [np.array([solved(r, measure, None) for r in resolutions])]
            for nudge in self._nudges(measure) if with_nudges else ():
                series.append(np.array([solved(r, *nudge) for r in resolutions[-2:]]))
            # Where the solver has limits of its own, each is refined as the value is.
            by_value, by_low, by_high = (
                limits_from(*(own[:, row].tolist() for own in series)) for row in range(3)
            )
            low, high = min(by_value.low, by_low.low), max(by_value.high, by_high.high)
            return Interval(by_value.value, low, high)

        can_have_limits, done = not np.isnan(solved(LEAST_RESOLUTION, measure, None)).any(), []
        for resolution in RESOLUTIONS if can_have_limits else RESOLUTIONS[:_ONLY_FOR_A_VALUE]:
            if np.isnan(solved(resolution, measure, None)).any():
                break
            done.append(resolution)
            _, low, high = limits_from([solved(r, measure, None)[0].item() for r in done])
            if high <= self._close_enough * low and limits(done, with_nudges=True).low:
                break
        return limits(done, with_nudges=can_have_limits) if done else limits_from([])

    def _nudges(self, measure: Measure) -> list[tuple[Measure, Distribution | None]]:
        """Where a result may leap: at the time asked for, and in a race between two sharp times."""
        abrupt = [time for time in dict.fromkeys(self._times()) if time.corners_s or _sharp_s(time)]
        # Against each other, stretching one time shows the same as stretching all others.
        raced = sorted(abrupt, key=lambda time: bool(_sharp_s(time)))[1:]
        nudges: list[tuple[Measure, Distribution | None]] = [
            (measure, time) for time in raced if _sharp_s(time)
        ]
        if (time_s := measure.time_s) and (
            self._longest_sharp_s(2 * time_s) > time_s * _LEAST_SHARE_FOR_A_LEAP
        ):
            nudges.append((measure._replace(time_s=time_s * (1 + A_LITTLE_LONGER)), None))
        return nudges

    def _longest_sharp_s(self, up_to_s: float) -> float:
        sharp_s = (time_s for time in self._times() for time_s in _sharp_s(time))
        return max((time_s for time_s in sharp_s if time_s <= up_to_s), default=0.0)

    def _narrowest_sure(
        self, measure: Measure, found: Interval, set_aside: Flags
    ) -> tuple[float, float]:
        """The model's own `sure_limits`, narrowed by the inequalities above."""

        def exactly(quantity: str, time_s: float) -> float:
            return float(self._exact.values([Measure(quantity, None, time_s)], set_aside).item())

        def own_limits(asked: Measure) -> tuple[float, float]:
            if not self._sure_limits or (asked.quantity == "risk" and set_aside.any()):
                return 0.0, math.inf
            low, high = self._sure_limits(asked)
            return float(np.fmax(low, 0)), float(np.fmin(high, math.inf))

        def most_failed_by(time_s: float) -> float:
            frequency_per_s = exactly(AVERAGE_FAILURE_FREQUENCY, time_s) if time_s else 0
            if math.isnan(frequency_per_s):
                _, frequency_per_s = own_limits(Measure(AVERAGE_FAILURE_FREQUENCY, None, time_s))
            return exactly("unavailability", 0) + time_s * frequency_per_s

        low, high = own_limits(measure)
        if measure.quantity == "unreliability" and measure.time_s is not None:
            low = float(np.fmax(exactly("unavailability", measure.time_s), low))
            high = float(np.fmin(most_failed_by(measure.time_s), high))
        elif measure.quantity == "mttf" and not found.low and 0 < found.value < math.inf:
            for time_s in np.multiply(found.value, _TIMES_TRIED_FOR_AN_MTTF).tolist():
                if time_s > low:
                    low = float(np.fmax(time_s * (1 - most_failed_by(time_s)), low))
        return min(low, high), high


def _sharp_s(time: Distribution) -> list[float]:
    """The lengths at which a time that needs phases is fixed, or nearly so."""
    if is_phase_type(time):
        return []
    early_s, late_s = time.time_at(_TENTH_AND_NINE_TENTHS)
    return time.atoms[0].tolist() or [time.mean_s] * bool(late_s < 2 * early_s)


def _one_may_rule_out_others(times: Sequence[Distribution]) -> bool:
    spans_s = [time.span_s for time in times]
    all_earliest_s = sum(earliest_s for earliest_s, _ in spans_s if earliest_s < math.inf)
    return any(latest_s <= all_earliest_s - earliest_s for earliest_s, latest_s in spans_s)


def _named(measures: Sequence[Measure]) -> str:
    whole = {measure.quantity for measure in measures if measure.state is None}
    names = (m.quantity if m.quantity in whole else f"{m.quantity} by state" for m in measures)
    return listed(dict.fromkeys(names))
