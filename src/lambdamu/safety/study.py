"""A model with its rates and settings: the measures that it gives, and their uncertainty."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from lambdamu.core.arrays import Flags, Floats
from lambdamu.core.distributions.tabulated import FOR_EVER_S
from lambdamu.core.errors import InputError, NoTrustworthyAnswer, choose_from, quoted
from lambdamu.core.findings.bearing import Bearing
from lambdamu.core.results import UNKNOWN, Caveat, Condition, Interval
from lambdamu.core.uncertainty import Fit, Values, carry_with_errors
from lambdamu.core.units import show_time
from lambdamu.fits.names import CURVE, HIGH, TAIL, VALUE
from lambdamu.models.fitted.feeds import Feed
from lambdamu.models.kind import ModelKind, Solver
from lambdamu.models.machine import Numbers
from lambdamu.models.measures import KEPT, PROBABILITIES, Measure
from lambdamu.models.parameters import Parameters
from lambdamu.safety.doubts import RateDoubt, bearings_by_result
from lambdamu.safety.mixture import weighted, with_hazards_added, with_short_spells
from lambdamu.safety.model_result import ModelResult
from lambdamu.safety.operation import counts_calendar_time, divided, divisors_of

# A point of each fit, by the fit's position.
Points = Mapping[int, Values]
_ROUGHLY = 2.0
_SHARE_OF_FOR_EVER = 1e-5
# On random models the limits of phases miss about 4 results in 1,000, by up to 11%.
PHASES = Bearing(Caveat("phase_type", ""), below=1.15, above=1.15)
_CALENDAR_TIME = Bearing(Caveat("calendar_time", ""))
# A mixture's result has no value if conditions that alternate could make it so many times as high.
_DEPENDS_ON_SPELLS = 2.0
_SPELLS_MATTER = Bearing(Caveat("spells_matter", ""))


@dataclass(frozen=True)
class Study:
    """`feeds` has the share of time under each condition; most studies have just one."""

    kind: ModelKind
    parameters: Parameters
    feeds: Sequence[tuple[Feed, float]]
    fits: Sequence[Fit]
    changes: Mapping[str, float]
    given_not: Sequence[str] = ()
    condition: Condition = field(default_factory=dict)
    # The findings on all of its results, and those on what depends on some fitted rate.
    bearings: Sequence[Bearing] = ()
    doubts: Sequence[RateDoubt] = ()
    # The fewest observed events behind any fitted transition, summed over the feeds.
    events: int | None = None
    # By the position of their distribution's fit: the repairs against which some clock wins only
    # at its upper limit.
    only_bounded: Mapping[int, str] = field(default_factory=dict)
    # For a caller that asks for the same measures many times.
    remembered: dict[object, Floats] = field(default_factory=dict)
    _central: dict[int, Solver] = field(default_factory=dict)

    @property
    def fits_used(self) -> list[int]:
        """The positions of the fits that it draws on."""
        return sorted({fit for feed, _ in self.feeds for fit in feed.fits_used})

    @property
    def centres(self) -> dict[int, Values]:
        """The middle of each fit."""
        return {position: dict(self.fits[position].centre) for position in self.fits_used}

    @property
    def at_bounded_tails(self) -> dict[int, Values]:
        """The same, but with the upper limit of each tail that is only bounded."""
        bounded = self.only_bounded
        return {p: own | {TAIL: HIGH} if p in bounded else own for p, own in self.centres.items()}

    @property
    def uses_bounds(self) -> bool:
        """Whether a fit that it draws on gives only a bound for some rate."""
        return any(spread.bound for p in self.fits_used for spread in self.fits[p].spreads)

    @property
    def first_feed(self) -> Feed:
        """The only feed, or the first of a mixture."""
        (feed, _), *_ = self.feeds
        return feed

    def measures(self, times_s: Sequence[float]) -> list[Measure]:
        """All that the model can say, in the long run and at `times_s`."""
        measures = [own for time_s in (None, *times_s) for own in self.kind.measures(time_s)]
        if not measures:
            raise InputError("This model has answers only at a time.", "Give 1h, say.", "--at")
        return measures

    def central_numbers(self, feed: Feed | None = None) -> Numbers:
        """The model's numbers under `feed` or else the first, at the estimates."""
        return self._numbers(feed or self.first_feed, self.centres, {})

    def central_solver(self, feed: Feed) -> Solver:
        """The model at the estimates. It is kept, with all that it has solved."""
        if id(feed) not in self._central:
            self._central[id(feed)] = self.kind.solver(self._numbers(feed, self.centres, {}))
        return self._central[id(feed)]

    def remarks(self, feed: Feed) -> list[Caveat]:
        """The caveats on the model's structure and numerics."""
        # What the log never showed is not thereby unreachable.
        remarks = self._solver(feed, self.at_bounded_tails, {}).remarks()
        if self.only_bounded:
            remarks |= self.central_solver(feed).approximations()
        return [Caveat(code, message, self.condition) for code, message in remarks.items()]

    def unsolved(self) -> "Study":
        """The same, without all that it has solved and kept."""
        return replace(self, remembered={}, _central={})

    def down_in(self, state: str) -> "Study":
        """The same for the model that is down in `state` alone."""
        return replace(self.unsolved(), kind=self.kind.down_in([state]), given_not=())

    def refuse_bounds(self) -> None:
        """Stop if a fitted rate has no value."""
        for label in self.only_bounded.values():
            raise InputError(
                f"{label} races a clock beyond the longest outage in the log. There the rates give "
                "only a bound, and this needs a value.",
                "Use solve, or name an assumption with method in the fitted transition.",
            )
        for feed, _ in self.feeds:
            for name, (position, parameter, _) in feed.sources.items():
                if self.fits[position].only_bounds(parameter):
                    raise InputError(
                        f"The rates give only a bound for {name}, and this needs a value.",
                        "Use solve, or name another method in the fitted transition.",
                    )

    def values(self, measures: Sequence[Measure], factors: Mapping[str, float] = {}) -> Floats:
        """The measures at the centres of the fits, with parameters times `factors`."""
        return np.asarray(self.with_limits(measures, factors)[0])

    def with_limits(
        self,
        measures: Sequence[Measure],
        factors: Mapping[str, float] = {},
        points: Points | None = None,
        known: dict[object, Floats] | None = None,
    ) -> Floats:
        """The same at any `points` in a row, and their numerical limits in two more."""
        points, known = points or self.centres, {} if known is None else known
        return self._mixed(measures, self._by_feed(measures, factors, points, known))

    def results(
        self, measures: Sequence[Measure], factors: Mapping[str, float] = {}
    ) -> list[ModelResult]:
        """The measures with the limits that the fits' uncertainty and numerical error give."""
        used, known = self.fits_used, dict[object, Floats]()
        unresolved, inexact = np.zeros((2, len(measures)), bool)

        def evaluate(points: list[Values]) -> Floats:
            table = self._for_any_spells(
                measures, factors, dict(zip(used, points, strict=True)), known
            )
            if any(point.get(CURVE, VALUE) != VALUE for point in points):
                _open_at_a_limit_of_life(table, measures)
            unresolved[np.isnan(table[1])] = True
            inexact[table[1] < table[2]] = True
            return table

        is_probability = np.array([measure.quantity in PROBABILITIES for measure in measures])
        fits, together = [self.fits[p] for p in used], list(map(used.index, self.only_bounded))
        # A row each for the value, the low and the high limit.
        table = np.array(carry_with_errors(evaluate, fits, is_probability, together))
        is_uncertain = inexact | bool(used)
        table[:, unresolved], table[1:, ~is_uncertain] = np.nan, np.nan
        table[:, is_probability] = np.minimum(table[:, is_probability], 1)
        for measure in itertools.compress(measures, unresolved):
            is_needed = measure.state is None and not self.kind.may_leave_out(measure)
            if is_needed or len(measures) == 1:
                raise unresolved_error(measure)
        results, bearings = [], self.bearings_on(measures, factors, known)
        if len(self.feeds) > 1:
            lasting = self.with_limits(measures, factors, known=known)[2]
            at_worst = self._for_any_spells(measures, factors, self.centres, known)[2]
            for i in np.flatnonzero(at_worst > _DEPENDS_ON_SPELLS * lasting).tolist():
                table[0, i] = np.nan
                bearings[i].append(_SPELLS_MATTER)
        solvers = [
            self._solver(feed, own, factors) for feed, _ in self.feeds for own in self._starts
        ]
        for i, measure in enumerate(measures):
            interval = Interval(*table[:, i].tolist())
            if measure.quantity != "mttf" and math.isinf(interval.value):
                interval = UNKNOWN
            is_hidden = any(solver.is_hidden(measure) for solver in solvers)
            is_phased = inexact[i] and any(solver.approximations() for solver in solvers)
            results.append(
                ModelResult(
                    measure,
                    interval,
                    self.condition,
                    bool(is_uncertain[i]),
                    (*bearings[i], *[PHASES] * bool(is_phased)),
                    is_hidden,
                    self.events,
                )
            )
        return results

    def bearings_on(
        self,
        measures: Sequence[Measure],
        factors: Mapping[str, float] = {},
        known: dict[object, Floats] | None = None,
    ) -> list[list[Bearing]]:
        """For each measure, the findings on the model and its rates that bear on it."""
        found = [
            [*self.bearings, *[_CALENDAR_TIME] * counts_calendar_time(self.kind, measure)]
            for measure in measures
        ]
        is_probability = np.array([measure.quantity in PROBABILITIES for measure in measures])

        def values_at(points: Points, further: Mapping[str, float]) -> Floats:
            both = {
                name: factors.get(name, 1) * further.get(name, 1) for name in {*factors, *further}
            }
            return np.asarray(
                self.with_limits(measures, both, points, None if further else known)[0]
            )

        for points in self._starts:
            by_result = bearings_by_result(self.doubts, partial(values_at, points), is_probability)
            found = [[*so_far, *more] for so_far, more in zip(found, by_result, strict=True)]
        return found

    def set_aside(self) -> Flags:
        """The states of --given-not."""
        names = self.kind.state_names
        for state in self.given_not:
            if state not in names:
                raise InputError(
                    f"{quoted(state)} is not a state.",
                    choose_from(state, names, "states"),
                    "--given-not",
                )
        return np.array([name in self.given_not for name in names])

    def _by_feed(
        self,
        measures: Sequence[Measure],
        factors: Mapping[str, float],
        points: Points,
        known: dict[object, Floats],
        at_mean_rates: bool = False,
    ) -> list[Floats]:
        """For each feed, the table of the measures and then that of their divisors."""
        tables, means = [], self._mean_failure_rates(points) if at_mean_rates else {}
        for number, (feed, _) in enumerate(self.feeds):
            same = (number, tuple(measures), *(feed.values(points) | means).values())
            if same not in known:
                numbers = partial(self._numbers, feed, points, factors, means)
                solver = self._solver(feed, points, factors, means)
                set_aside = self.set_aside()
                divisors = divisors_of(measures, solver, self._kind_at(points), numbers, set_aside)
                known[same] = np.hstack([solver.with_limits(measures, set_aside), divisors])
            tables.append(known[same])
        return tables

    def _mixed(self, measures: Sequence[Measure], by_feed: Sequence[Floats]) -> Floats:
        with np.errstate(all="ignore"):
            both = weighted([*measures, *[Measure(KEPT)] * len(measures)], self._shares, by_feed)
            return divided(measures, *np.hsplit(both, 2))

    def _for_any_spells(
        self,
        measures: Sequence[Measure],
        factors: Mapping[str, float],
        points: Points,
        known: dict[object, Floats],
    ) -> Floats:
        """`with_limits`; in a mixture, with limits that also hold if its conditions alternate."""
        table = self.with_limits(measures, factors, points, known)
        if len(self.feeds) == 1:
            return table
        failed_by = [Measure("unreliability", None, t) for t in {m.time_s for m in measures} if t]
        if failed_by and self.kind.has_down:
            # Those that were asked for anyway are not solved again.
            asked = measures if set(failed_by) <= set(measures) else failed_by
            highs = np.array([own[2] for own in self._by_feed(asked, factors, points, known)])
            by_time = {m.time_s or 0: highs[:, asked.index(m)] for m in failed_by}
            with np.errstate(all="ignore"):
                table = with_hazards_added(measures, table, self._shares, by_time, self._ends)
        at_mean_rates = self._by_feed(measures, factors, points, known, at_mean_rates=True)
        return with_short_spells(measures, table, self._mixed(measures, at_mean_rates))

    def _mean_failure_rates(self, points: Points) -> Values:
        """Of the constant failure rates that all feeds have, by their shares of time."""
        by_feed = [feed.failure_rates(points) for feed, _ in self.feeds]
        names = [name for name in by_feed[0] if all(name in rates for rates in by_feed)]
        return {name: float(self._shares @ [rates[name] for rates in by_feed]) for name in names}

    @cached_property
    def _shares(self) -> Floats:
        return np.array([share for _, share in self.feeds])

    @cached_property
    def _ends(self) -> bool:
        """Whether the model fails no more once it has failed, under some feed."""
        solvers = (self._solver(feed, own, {}) for feed, _ in self.feeds for own in self._starts)
        return any(solver.is_hidden(Measure("failure_frequency")) for solver in solvers)

    @property
    def _starts(self) -> list[Points]:
        """The centres, and also the bounded tails: there a model may take other ways."""
        return [self.centres, self.at_bounded_tails] if self.only_bounded else [self.centres]

    def _numbers(
        self,
        feed: Feed,
        points: Points,
        factors: Mapping[str, float],
        means: Mapping[str, float] = {},
    ) -> Numbers:
        changes = feed.values(points) | dict(means) | dict(self.changes)
        if factors:
            base = self.parameters.values(changes)
            # One fit is one parameter, however many transitions take it.
            each = {own: x for name, x in factors.items() for own in feed.shared.get(name, [name])}
            changes |= {name: base[name] * x for name, x in each.items() if name in base}
        return Numbers(feed.durations, self.parameters.values(changes))

    def _solver(
        self,
        feed: Feed,
        points: Points,
        factors: Mapping[str, float],
        means: Mapping[str, float] = {},
    ) -> Solver:
        if not factors and not means and points == self.centres:
            return self.central_solver(feed)
        return self._kind_at(points).solver(self._numbers(feed, points, factors, means))

    def _kind_at(self, points: Points) -> ModelKind:
        return self.kind if points == self.centres else self._rough_kind

    @cached_property
    def _rough_kind(self) -> ModelKind:
        """For the many points on the edge of the fits, whose own uncertainty is far wider."""
        return replace(self.kind, options=replace(self.kind.options, close_enough=_ROUGHLY))


def _open_at_a_limit_of_life(table: Floats, measures: Sequence[Measure]) -> None:
    """What does not settle at its corners may be anything, and lasting for ever is no MTTF."""
    table[1:, np.isnan(table[1])] = [[0.0], [math.inf]]
    is_mttf = np.array([measure.quantity == "mttf" for measure in measures])
    table[2, is_mttf & (table[2] > _SHARE_OF_FOR_EVER * FOR_EVER_S)] = math.inf


def unresolved_error(measure: Measure) -> NoTrustworthyAnswer:
    """The refusal of a value over time that did not settle."""
    return NoTrustworthyAnswer(
        f"The {measure.quantity} at {show_time(measure.time_s or 0)} cannot be computed to 1e-4: "
        "the model changes too abruptly around that time, or repeats too regularly until then.",
        "Ask for an earlier or slightly different time, or use lambdamu simulate.",
    )
