"""Values and error bounds for results that need phases in place of a model's true times.

A result is computed with ever finer ageing phases (`markov/chains/phases.py`). Its error is assumed
to be in proportion to 1/resolution, and each resolution is twice the one before. Let x be the
logarithm of the result at the finest resolution, d₂ the last change of that logarithm, and d₁ the
change before. Richardson extrapolation gives

    log value = x + d₂ + (2d₂ − d₁)/3,     margin = max(|d₂|/2 + 2·|2d₂ − d₁|, 0.003),

and the bounds are value · exp(±margin). The margin's second term is twice the difference between
the last two first-order extrapolations, and grows as soon as the changes do not halve. Further:

- Until the changes have about halved twice in a row, the result may yet turn back, so the margin
  gains 1.5·max(|d₁|, |d₂|).
- If the changes do not shrink, but are small and erratic, the margin gains twice the largest one.
- If they are small and drift one way, the margin gains thirty more of them.
- If they do not shrink otherwise, there are no bounds. But a result that falls ever faster, as one
  does whose true value is 0, is bounded by its value at the last resolution but one.
- Where the true result may jump, the margin gains an estimate of the jump that the phases hide.
- Under a clock, it gains an estimate of what blurring a time over the clock's period hides.

These bounds rest on the resolutions that were tried, and are not a proof. They are widened where
phases mislead at every resolution. They are then narrowed by two inequalities that hold for any
distributions. With the unavailability U(t), and the mean number of failures W(t) by the time t,

    U(t) ≤ unreliability(t) ≤ U(0) + W(t),     MTTF ≥ t·(1 − U(0) − W(t)).

Where the first failure itself has no bounds, the inequalities also take U and W from phases.

A time is called sharp here if it is fixed or nearly so. Phases blur such times the most.
"""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from itertools import pairwise

import numpy as np

from lambdamu.core.arrays import Flags, Floats
from lambdamu.core.distributions import Distribution
from lambdamu.core.errors import LambdamuError, listed
from lambdamu.core.results import Interval
from lambdamu.markov.chains.phases import (
    FEWEST_RESOLUTIONS,
    LEAST_RESOLUTION,
    NUDGE,
    RESOLUTIONS,
    Ageing,
    is_phase_type,
)
from lambdamu.markov.chains.resonance import hidden_resonance
from lambdamu.markov.extrapolation import richardson
from lambdamu.markov.system import Culprit
from lambdamu.models.kind import Details, Solver
from lambdamu.models.measures import AVERAGE_FAILURE_FREQUENCY, Measure

# The shares of the first failure come from the first of these resolutions that gives any.
_RESOLUTIONS_FOR_CULPRITS = (16, 8, 4)
# So many resolutions are tried, for a value alone, if those needed for bounds are out of reach.
_RESOLUTIONS_WITHOUT_BOUNDS = 2
# Fixed delays that are shorter than this share of a time do not add up to a jump at it.
_LEAST_SHARE_FOR_A_JUMP = 1 / 50
# With phases, an event that is due by this multiple of a time can happen before that time.
_BLUR_REACH = 1.25
# Refining goes on to this resolution within this factor of a corner of a time; and during so many
# mean lives of a time whose 90% quantile is within this factor of its 10% quantile.
_WARY_RESOLUTION, _CORNER_REACH = 64, 1.5
_LIVES_WITH_A_RIPPLE, _DECILES_OF_WEAR = 8, 10
# The cumulative hazards at the 10% and the 90% quantile.
_DECILE_HAZARDS = -np.log([0.9, 0.1])
# The times t at which the inequality for the MTTF is tried, as shares of the approximate MTTF.
_TIMES_TRIED_FOR_AN_MTTF = (1 / 2, 1 / 8, 1 / 64)

# Changes and margins are those of the logarithm of the result, and so relative.
_ONLY_ROUNDING, _SMALL_CHANGE = 1e-6, 0.15
_LEAST_MARGIN = 3e-3
# The ratios of successive changes that count as halving, and the largest that counts as shrinking.
_HALVING, _SLOWEST_SHRINKING = (0.4, 0.6), 0.8
# The safety factors for changes that have not halved, for erratic changes, and for a hidden jump.
_UNSETTLED_FACTOR, _ERRATIC_FACTOR, _JUMP_FACTOR = 1.5, 2, 1.5
# The resonance with a clock counts so many times for a result at a moment, which no average damps.
_RESONANCE_AT_A_MOMENT = 2
# A drift lasts until the first bin is as short as the ages that matter: at most so many halvings.
_STEPS_OF_A_DRIFT = 30
# Phases blur a time by a standard deviation of about this share of it, over √resolution.
_BLUR = 0.7


@dataclass(eq=False)
class PhasedSolver(Solver):
    """A solver that uses phases for the results that an exact solver cannot give.

    Attributes
    ----------
    exact
        The exact solver, which gives NaN for results that need phases.
    with_phases
        Makes a solver with the given ageing phases, or with fitted phases for None.
    times
        Gives the times that phases have replaced so far.
    close_enough
        No finer phases are tried once the two bounds are within this factor.
    has_rhythm
        Whether a regular cycle may still show at a time. Phases blur such a cycle at every
        resolution alike. So they then give no bounds for the state at that time, and the bounds
        on what has accumulated until then allow for one more cycle.
    sure_bounds
        Gives the bounds on a measure that the kind of model has without phases, or NaN.
    leaves_states
        Whether the model with phases leaves some states for good. If one true time can be over
        before others can, the true times may rule out the way there. The long run then has no
        bounds.
    under_clocks
        Gives each time that phases have replaced so far in a model with clocks, with the periods at
        which those switch.
    """

    exact: Solver
    with_phases: Callable[[Ageing | None], Solver]
    times: Callable[[], Sequence[Distribution]]
    close_enough: float
    has_rhythm: Callable[[float], bool]
    sure_bounds: Callable[[Measure], Sequence[float]] | None = None
    leaves_states: Callable[[], bool] = lambda: False
    under_clocks: Callable[[], Sequence[tuple[Distribution, Sequence[float]]]] = tuple

    def __post_init__(self) -> None:
        self.with_phases, self.leaves_states = cache(self.with_phases), cache(self.leaves_states)
        self._approximated: dict[tuple[Measure, bytes], Interval] = {}
        self._culprits_use_phases = False

    def values(self, measures: Sequence[Measure], set_aside: Flags) -> Floats:
        return np.asarray(self.with_limits(measures, set_aside)[0])

    def with_limits(self, measures: Sequence[Measure], set_aside: Flags) -> Floats:
        table = self.exact.with_limits(measures, set_aside)
        for i in np.flatnonzero(np.isnan(table[0])).tolist():
            if (key := (measures[i], set_aside.tobytes())) not in self._approximated:
                self._approximated[key] = self._approximate(measures[i], set_aside)
            table[:, i] = self._approximated[key]
        return table

    def remarks(self) -> dict[str, str]:
        return self.exact.remarks() | self.approximations()

    def approximations(self) -> dict[str, str]:
        results = [(measure, bounds) for (measure, _), bounds in self._approximated.items()]
        notes = []
        if inexact := [measure for measure, (_, low, high) in results if low != high]:
            notes.append(
                f"No exact method gives {_list_quantities(inexact)}, so the times are approximated."
                " The limits include an estimate of that error, and a verdict adds a margin of 15%."
            )
        if unbounded := [measure for measure, (_, *bounds) in results if bounds == [0, math.inf]]:
            notes.append(
                f"For {_list_quantities(unbounded)} it could not be bounded: the value may be far "
                "off, and meets no requirement. Fewer such times that interact, or simulate, can "
                "help."
            )
        if self._culprits_use_phases:
            notes.append("The shares of the first failure come from phases, and are approximate.")
        return {"phase_type": " ".join(notes)} if notes else {}

    def is_hidden(self, measure: Measure) -> bool:
        return self.exact.is_hidden(measure)

    def culprits(self) -> list[Culprit]:
        if culprits := self.exact.culprits():
            return culprits
        for resolution in _RESOLUTIONS_FOR_CULPRITS:
            if culprits := self.with_phases(Ageing(resolution, math.inf)).culprits():
                self._culprits_use_phases = True
                break
        return culprits

    def details(self, times_s: Sequence[float], unit: str) -> Details:
        return self.exact.details(times_s, unit)

    def _approximate(self, measure: Measure, set_aside: Flags) -> Interval:
        """The value of `measure` by phases, with its final error bounds."""
        result = self._refined(measure, set_aside)
        if math.isnan(result.value):
            # No ageing phases could be solved. Fitted ones give a value, though no bounds.
            fitted_value = self.with_phases(None).values([measure], set_aside).item()
            result = result._replace(value=fitted_value)
        reach_s = _BLUR_REACH * (measure.time_s or 0)
        cycle_s = self._longest_sharp_s(reach_s)
        if measure.time_s and cycle_s and self.has_rhythm(2 * reach_s):
            factor = math.inf if measure.is_at_a_moment else 1 + cycle_s / measure.time_s
            result = _widened(result, factor)
        is_long_run = measure.mission_s is None and measure.quantity != "mttf"
        if is_long_run and _one_may_rule_out_others(self.times()) and self.leaves_states():
            result = _widened(result, math.inf)
        if not result.low and result.high == math.inf:
            result = self._bounded_by_failures(measure, result, set_aside)
        low, high = self._bounds_without_phases(measure, result, set_aside)
        # If the two pairs of bounds contradict each other, only the sure ones count.
        if result.low <= high and low <= result.high:
            low, high = max(low, result.low), min(high, result.high)
        return Interval(float(np.clip(result.value, low, high)), low, high)

    def _bounded_by_failures(
        self, measure: Measure, result: Interval, set_aside: Flags
    ) -> Interval:
        """Bound a first failure by the module's two inequalities, with U and W from phases.

        Those need no chain of all components together, and so may be bounded where it is not.
        """

        def bounds(quantity: str, time_s: float | None) -> list[float]:
            asked = Measure(quantity, None, time_s)
            return list(self.with_limits([asked], set_aside)[1:, 0].tolist())

        def most_unreliability(time_s: float) -> float:
            _, frequency_per_s = bounds(AVERAGE_FAILURE_FREQUENCY, time_s)
            return bounds("unavailability", 0)[1] + time_s * frequency_per_s

        if measure.quantity not in ("mttf", "unreliability"):
            return result
        at_start = self.exact.values([Measure("unavailability", None, 0.0)], set_aside).item()
        if not math.isnan(at_start):
            # U needs no phases, so `_bounds_without_phases` does the same with sure numbers.
            return result
        if measure.time_s:
            low, _ = bounds("unavailability", measure.time_s)
            high = most_unreliability(measure.time_s)
            return result._replace(low=low, high=high) if low <= high else result
        if measure.quantity == "mttf":
            _, frequency_per_s = bounds("failure_frequency", None)
            if 0 < frequency_per_s < math.inf:
                # If failures came at their long-run frequency, this time would give the best bound.
                for time_s in np.divide(_TIMES_TRIED_FOR_AN_MTTF, frequency_per_s).tolist():
                    if (low := time_s * (1 - most_unreliability(time_s))) > 0:
                        return result._replace(low=low)
        return result

    def _refined(self, measure: Measure, set_aside: Flags) -> Interval:
        """Solve at rising resolutions until the bounds are close enough, or solving fails."""

        @cache
        def solved(resolution: int, asked: Measure, nudged: Distribution | None) -> Floats:
            """The value, and the low and high bound of the solver itself; NaN if it refuses."""
            with suppress(LambdamuError):
                solver = self.with_phases(Ageing(resolution, measure.time_s or math.inf, nudged))
                return solver.with_limits([asked], set_aside).ravel()
            return np.full(3, np.nan)

        def extrapolated(resolutions: Sequence[int], with_nudges: bool) -> Interval:
            tables = [np.array([solved(r, measure, None) for r in resolutions])]
            if with_nudges:
                for nudge in self._nudges(measure):
                    tables.append(np.array([solved(r, *nudge) for r in resolutions[-2:]]))
            # The solver's low and high bounds are each extrapolated as its value is.
            by_value, by_low, by_high = (
                _extrapolated_bounds(*(table[:, column].tolist() for table in tables))
                for column in range(3)
            )
            low, high = min(by_value.low, by_low.low), max(by_value.high, by_high.high)
            factor = self._resonance_factor(measure, resolutions[-1])
            return _widened(Interval(by_value.value, low, high), factor)

        can_be_bounded = not np.isnan(solved(LEAST_RESOLUTION, measure, None)).any()
        to_try = RESOLUTIONS if can_be_bounded else RESOLUTIONS[:_RESOLUTIONS_WITHOUT_BOUNDS]
        done = []
        for resolution in to_try:
            if np.isnan(solved(resolution, measure, None)).any():
                break
            done.append(resolution)
            _, low, high = _extrapolated_bounds([solved(r, measure, None)[0].item() for r in done])
            # The nudges cost further solutions, so they are only checked once all else is close.
            is_close = (
                high <= self.close_enough * low
                and resolution >= self._least_resolution(measure)
                and high * self._resonance_factor(measure, resolution) <= self.close_enough * low
            )
            if is_close and extrapolated(done, with_nudges=True).low:
                break
        return extrapolated(done, with_nudges=can_be_bounded) if done else _extrapolated_bounds([])

    def _resonance_factor(self, measure: Measure, resolution: int) -> float:
        """The factor by which a result may be off as phases blur times over a clock's period."""
        blur, reach_s = _BLUR / math.sqrt(resolution), _BLUR_REACH * (measure.time_s or math.inf)
        weight = _RESONANCE_AT_A_MOMENT if measure.is_at_a_moment else 1
        factor = 1.0
        for time, periods_s in self.under_clocks():
            error = weight * max(hidden_resonance(time, p, blur, reach_s) for p in periods_s)
            # A result may be a product with a factor for each time, as for redundant channels.
            factor *= 1 / (1 - error) if error < 1 else math.inf
        return factor if factor > 1 + _ONLY_ROUNDING else 1.0

    def _least_resolution(self, measure: Measure) -> int:
        """The resolution below which a result must not be taken to have settled.

        Coarse phases blur the time asked for across a nearby corner, such as the end of a uniform
        life. They also flatten the ripple that a wearing unit shows during its first few lives.
        Their error then halves a few times, and yet does not vanish.
        """
        time_s = measure.time_s or math.inf
        for time in (t for t in self.times() if len(t.corners_s) <= 2 and not _sharp_lengths_s(t)):
            early_s, late_s = time.time_at(_DECILE_HAZARDS)
            wears = late_s < _DECILES_OF_WEAR * early_s and measure.is_at_a_moment
            ripples = wears and time.mean_s < time_s < _LIVES_WITH_A_RIPPLE * time.mean_s
            if ripples or any(
                1 / _CORNER_REACH < t / time_s < _CORNER_REACH for t in time.corners_s
            ):
                return _WARY_RESOLUTION
        return 0

    def _nudges(self, measure: Measure) -> list[tuple[Measure, Distribution | None]]:
        """The variations that probe for a jump in the result: a measure, and a time to lengthen.

        A result may jump in a race between two sharp times, and at the time asked for.
        """
        times = dict.fromkeys(self.times())
        sharp = [time for time in times if _sharp_lengths_s(time)]
        # Lengthening one time shows the same as lengthening all others, so one time is left out.
        # That is a time with corners that is not sharp, if there is one.
        has_other_corners = any(time.corners_s and time not in sharp for time in times)
        nudged = sharp if has_other_corners else sharp[1:]
        nudges: list[tuple[Measure, Distribution | None]] = [(measure, time) for time in nudged]
        time_s = measure.time_s
        if time_s and self._longest_sharp_s(2 * time_s) > time_s * _LEAST_SHARE_FOR_A_JUMP:
            nudges.append((measure._replace(time_s=time_s * (1 + NUDGE)), None))
        return nudges

    def _longest_sharp_s(self, up_to_s: float) -> float:
        """The longest length of a sharp time that is at most `up_to_s`, or 0 if there is none."""
        sharp_s = (time_s for time in self.times() for time_s in _sharp_lengths_s(time))
        return max((time_s for time_s in sharp_s if time_s <= up_to_s), default=0.0)

    def _bounds_without_phases(
        self, measure: Measure, by_phases: Interval, set_aside: Flags
    ) -> tuple[float, float]:
        """Bounds that need no phases: `sure_bounds`, narrowed by the module's two inequalities."""

        def exactly(quantity: str, time_s: float) -> float:
            return float(self.exact.values([Measure(quantity, None, time_s)], set_aside).item())

        def model_bounds(asked: Measure) -> tuple[float, float]:
            if not self.sure_bounds or (asked.quantity == "risk" and set_aside.any()):
                return 0.0, math.inf
            low, high = self.sure_bounds(asked)
            return float(np.fmax(low, 0)), float(np.fmin(high, math.inf))

        def most_unreliability(time_s: float) -> float:
            """U(0) + W(t), with an upper bound for W if it is not known exactly."""
            frequency_per_s = exactly(AVERAGE_FAILURE_FREQUENCY, time_s) if time_s else 0
            if math.isnan(frequency_per_s):
                _, frequency_per_s = model_bounds(Measure(AVERAGE_FAILURE_FREQUENCY, None, time_s))
            return exactly("unavailability", 0) + time_s * frequency_per_s

        low, high = model_bounds(measure)
        if measure.quantity == "unreliability" and measure.time_s is not None:
            low = float(np.fmax(exactly("unavailability", measure.time_s), low))
            high = float(np.fmin(most_unreliability(measure.time_s), high))
        elif measure.quantity == "mttf" and not by_phases.low and 0 < by_phases.value < math.inf:
            for time_s in np.multiply(by_phases.value, _TIMES_TRIED_FOR_AN_MTTF).tolist():
                if time_s > low:
                    low = float(np.fmax(time_s * (1 - most_unreliability(time_s)), low))
        return min(low, high), high


def _sharp_lengths_s(time: Distribution) -> list[float]:
    """The lengths at which a time that needs phases is fixed, or nearly so.

    A time is nearly fixed, at its mean, if its 90% quantile is less than twice its 10% quantile.
    """
    if is_phase_type(time):
        return []
    if time.has_atoms:
        return [*time.atoms[0].tolist()]
    early_s, late_s = time.time_at(_DECILE_HAZARDS)
    return [time.mean_s] if late_s < 2 * early_s else []


def _one_may_rule_out_others(times: Sequence[Distribution]) -> bool:
    """Whether one of `times` is surely over before all the others can have elapsed in turn."""
    spans_s = [time.span_s for time in times]
    all_earliest_s = sum(earliest_s for earliest_s, _ in spans_s if earliest_s < math.inf)
    return any(latest_s <= all_earliest_s - earliest_s for earliest_s, latest_s in spans_s)


def _list_quantities(measures: Sequence[Measure]) -> str:
    """List the quantities of `measures`. One that is only there for single states says so."""
    whole = {measure.quantity for measure in measures if measure.state is None}
    names = (m.quantity if m.quantity in whole else f"{m.quantity} by state" for m in measures)
    return listed(dict.fromkeys(names))


def _extrapolated_bounds(values: Sequence[float], *nudged: Sequence[float]) -> Interval:
    """Extrapolate a result, and bound its error. If it has no bounds, they are 0 and infinity.

    Parameters
    ----------
    values
        The result at the first few of the RESOLUTIONS.
    *nudged
        For each time at which the result may jump: the result at the last two of those
        resolutions, with that time made longer by NUDGE.
    """
    finest = values[-1] if values else math.nan
    unbounded, exact = Interval(finest, 0.0, math.inf), Interval(finest, finest, finest)
    if len(values) < FEWEST_RESOLUTIONS:
        return unbounded
    last = values[-FEWEST_RESOLUTIONS:]
    if not all(0 < value < math.inf for value in last):
        # What no path of the finest phases reaches, the true times do not reach either.
        return exact if len(set(last)) == 1 else unbounded
    logs = np.log(last)
    changes = np.diff(logs)
    _, d1, d2 = changes
    jump = max((_hidden_jump(values, nudged_values) for nudged_values in nudged), default=0)
    if max(*np.abs(changes), jump) < _ONLY_ROUNDING:
        # Such a result depends only on the means of the times, which the phases keep.
        return exact
    log_value = float(richardson(logs[1:], 1, 2).item())
    margin = max(abs(d2) / 2 + 2 * abs(2 * d2 - d1), _LEAST_MARGIN) + jump
    if not all(a != 0 and _HALVING[0] < b / a < _HALVING[1] for a, b in pairwise(changes)):
        margin += _UNSETTLED_FACTOR * max(abs(d1), abs(d2))
    if abs(d2) > _SLOWEST_SHRINKING * abs(d1):
        # Small changes may grow once, where two errors cancel, but not at every step.
        keeps_growing = (np.diff(changes * np.sign(d2)) > 0).all() and changes[0] * d2 > 0
        if keeps_growing or np.abs(changes).max() > _SMALL_CHANGE:
            return _diverging_bounds(changes, last)
        margin += _ERRATIC_FACTOR * np.abs(changes).max()
        if all(a != 0 and b / a > _SLOWEST_SHRINKING for a, b in pairwise(changes)):
            margin += _STEPS_OF_A_DRIFT * abs(d2)
    with np.errstate(over="ignore"):
        return Interval(*np.exp([log_value, log_value - margin, log_value + margin]).tolist())


def _widened(bounds: Interval, factor: float) -> Interval:
    """Move both bounds further out by `factor`. Infinity opens them."""
    if factor < math.inf:
        return Interval(bounds.value, bounds.low / factor, bounds.high * factor)
    return Interval(bounds.value, 0.0, math.inf)


def _hidden_jump(values: Sequence[float], nudged: Sequence[float]) -> float:
    """The margin, in the logarithm, for a jump of the true result that the phases blur.

    In the middle of a jump the result looks converged, but its slope grows with √resolution. A jump
    J that is blurred by σ has the slope J/(σ·√(2π)). So the growth of the slope between the last
    two resolutions gives J.
    """
    with np.errstate(all="ignore"):
        coarse_slope, fine_slope = np.log(np.divide(nudged, values[-2:])) / NUDGE
    blur = _BLUR / math.sqrt(RESOLUTIONS[len(values) - 1])
    jump = abs(fine_slope - coarse_slope) / (1 - math.sqrt(1 / 2)) * blur * math.sqrt(math.tau)
    # The true value is half the jump away, which is all of the value if the jump is from 0.
    error = jump / 2 * _JUMP_FACTOR
    return -math.log1p(-error) if error < 1 else math.inf


def _diverging_bounds(changes: Floats, values: Sequence[float]) -> Interval:
    """Bound on one side a result that more than halves, or more than doubles, at every step.

    Blurring makes rare outcomes likelier. With finer phases their probabilities therefore fall, and
    the times to them grow.
    """
    *_, last_but_one, finest = values
    if max(changes) < -math.log(2):
        return Interval(finest, 0.0, last_but_one)
    if min(changes) > math.log(2):
        return Interval(finest, last_but_one, math.inf)
    return Interval(finest, 0.0, math.inf)
