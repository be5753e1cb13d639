"""A study: a model with its rates and settings, and its results with their confidence limits.

The model is solved at the centre of each fit, and at points on the edge of the fits' confidence
regions. `core/uncertainty` combines these solutions into confidence limits, which also cover the
solver's numerical error. `weighting` has the formulas for mixtures and for time of operation.

`Study` describes what is to be solved, and `Evaluator` solves it. A "table" has a column for each
measure, and three rows: the values, and the lower and the upper bounds of their numerical error.
A "feed" gives the fitted transitions their times under one condition; see `models/fitted/feeds`.
A "bearing" is a caveat, with the factors by which it moves the confidence limits of a result.
"""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from lambdamu.core.arrays import Flags, Floats
from lambdamu.core.distributions import FOR_EVER_S
from lambdamu.core.errors import InputError, NoTrustworthyAnswer, choose_from, quoted
from lambdamu.core.findings.bearing import Bearing
from lambdamu.core.results import UNKNOWN, Caveat, Condition, Interval
from lambdamu.core.uncertainty import Fit, Values, propagate_with_errors
from lambdamu.core.units import show_time
from lambdamu.fits.names import CURVE, HIGH, LONG_OUTAGE_RATE, TAIL, VALUE
from lambdamu.models.fitted.feeds import Feed, Points
from lambdamu.models.kind import ModelKind, Solver
from lambdamu.models.machine import Numbers
from lambdamu.models.measures import PROBABILITIES, Measure
from lambdamu.models.parameters import Parameters
from lambdamu.safety import weighting
from lambdamu.safety.doubts import RateDoubt, bearings_by_result
from lambdamu.safety.requirements import ModelResult

# Factors by which some parameters are multiplied, by the parameters' names.
Factors = Mapping[str, float]
_UNCHANGED: Mapping[str, float] = {}

# The margin on a result for which phase-type distributions stand in for the true times. On random
# models, the error bounds of that approximation miss about 4 results in 1,000, by up to 11%.
PHASE_TYPE_MARGIN = Bearing(Caveat("phase_type", ""), below=1.15, above=1.15)
# Away from the centre of the fits, those error bounds need only be within this factor. There are
# many such points, and the uncertainty of the fits is far wider.
_CLOSE_ENOUGH_OFF_CENTRE = 2.0
# A longer MTTF comes from the share of a tabulated life that is taken to last for ever.
_LONGEST_MTTF_S = 1e-5 * FOR_EVER_S
# A mixture's result has no value if alternating conditions could raise it by more than this factor.
_MOST_RISE_BY_ALTERNATING = 2.0


@dataclass(frozen=True)
class Study:
    """A model under one condition of its rates, or under one mixture of conditions.

    Attributes
    ----------
    fits
        All fits of the rates. Everything else refers to a fit by its position here.
    changes
        The values that --set gives to parameters, in seconds.
    given_not
        The states that the risk leaves out.
    bearings
        The findings that bear on all results.
    feeds, shares
        The fitted times under each condition, and the condition's share of time. Only a mixture
        has more than one.
    doubts
        The findings that bear only on the results that depend on some fitted rate.
    events
        The fewest observed events behind any fitted transition, summed over the feeds.
    only_bounded
        The labels of the repairs that a competing transition can beat only if their Kaplan–Meier
        curve is at its upper limit, by the position of that curve's fit.
    """

    kind: ModelKind
    parameters: Parameters
    fits: Sequence[Fit]
    changes: Mapping[str, float]
    given_not: Sequence[str]
    bearings: Sequence[Bearing]
    feeds: Sequence[Feed]
    shares: Floats
    condition: Condition = field(default_factory=dict)
    doubts: Sequence[RateDoubt] = ()
    events: int | None = None
    only_bounded: Mapping[int, str] = field(default_factory=dict)
    # The solver at the estimates for each feed, by its id. A solver keeps what it has solved.
    _central_solvers: dict[int, Solver] = field(default_factory=dict)

    @property
    def first_feed(self) -> Feed:
        """The only feed, or the first of a mixture."""
        return self.feeds[0]

    @cached_property
    def fits_used(self) -> list[int]:
        """The positions of the fits that the model uses."""
        return sorted({p.source.position for feed in self.feeds for p in feed.parameters.values()})

    @property
    def uses_bounds(self) -> bool:
        """Whether a fit that the model uses gives only a bound for some rate."""
        return any(spread.bound for i in self.fits_used for spread in self.fits[i].spreads)

    @property
    def centres(self) -> Points:
        """The estimates of each fit that the model uses."""
        return {position: dict(self.fits[position].centre) for position in self.fits_used}

    @property
    def reference_points(self) -> list[Points]:
        """The points at which the model's structure is examined.

        The first is the centre. If some repairs are `only_bounded`, a second has their curves'
        tails at the upper limit, because there the model can reach further states.
        """
        if not self.only_bounded:
            return [self.centres]
        at_upper_tails = {i: self.centres[i] | {TAIL: HIGH} for i in self.only_bounded}
        return [self.centres, {**self.centres, **at_upper_tails}]

    def measures(self, times_s: Sequence[float]) -> list[Measure]:
        """All measures that the model has, in the long run and at `times_s`."""
        measures = [m for time_s in (None, *times_s) for m in self.kind.measures(time_s)]
        if not measures:
            raise InputError("This model has answers only at a time.", "Give 1h, say.", "--at")
        return measures

    def set_aside(self) -> Flags:
        """Which of the model's states are named by --given-not."""
        names = self.kind.state_names
        for state in self.given_not:
            if state not in names:
                remedy = choose_from(state, names, "states")
                raise InputError(f"{quoted(state)} is not a state.", remedy, "--given-not")
        return np.array([name in self.given_not for name in names])

    def refuse_bounds(self) -> None:
        """Refuse the study if a fitted time has only a bound. Exports do this."""
        if labels := list(self.only_bounded.values()):
            raise InputError(
                f"{labels[0]} competes with a transition that comes after the longest outage in "
                "the log. There the rates give only a bound, and this command needs a value.",
                "Use solve, or name an assumption with method in the fitted transition.",
            )
        self.refuse_bounded_rates()

    def refuse_bounded_rates(self) -> None:
        """Refuse the study if a fitted rate has only a bound, as where no failure was seen."""
        for feed in self.feeds:
            for name, parameter in feed.parameters.items():
                if parameter.source.fit.only_bounds(parameter.key):
                    raise InputError(
                        f"The rates give only a bound for {name}, and this command needs a value.",
                        "Use solve, or name another method in the fitted transition.",
                    )

    def unsolved(self) -> "Study":
        """A copy without the solvers, and so without the memory that they hold."""
        return replace(self, _central_solvers={})

    def down_in(self, state: str) -> "Study":
        """The study of the same model if it is down in `state` alone."""
        return replace(self.unsolved(), kind=self.kind.down_in([state]), given_not=())

    # Solving

    def values(self, measures: Sequence[Measure], factors: Factors = _UNCHANGED) -> Floats:
        """The `measures` at the estimates, with some parameters multiplied by `factors`."""
        return np.asarray(Evaluator(self, factors).table(measures)[0])

    def results(
        self, measures: Sequence[Measure], factors: Factors = _UNCHANGED
    ) -> list[ModelResult]:
        """The `measures` with their confidence limits, and the findings that bear on each."""
        return Evaluator(self, factors).results(measures)

    def remarks(self, feed: Feed) -> list[Caveat]:
        """The solver's caveats on the model's structure and numerics under `feed`."""
        # A state is not unreachable merely because no logged outage was long enough to reach it.
        remarks = self.solver(feed, self.reference_points[-1], {}, {}).remarks()
        if self.only_bounded:
            remarks |= self.central_solver(feed).approximations()
        return [Caveat(code, message, self.condition) for code, message in remarks.items()]

    def central_numbers(self, feed: Feed | None = None) -> Numbers:
        """The model's numbers at the estimates, under `feed` or else the first feed."""
        return self.numbers(feed or self.first_feed, self.centres, {}, {})

    def central_solver(self, feed: Feed) -> Solver:
        """The solver of the model at the estimates, which is made once and kept."""
        if id(feed) not in self._central_solvers:
            self._central_solvers[id(feed)] = self.kind.solver(self.central_numbers(feed))
        return self._central_solvers[id(feed)]

    def numbers(self, feed: Feed, points: Points, factors: Factors, mean_rates: Values) -> Numbers:
        """The model's numbers under `feed` at `points` of the fits.

        `mean_rates` replace the fitted values of some parameters, and `factors` then multiply some.
        """
        changes = feed.values(points) | mean_rates | dict(self.changes)
        if factors:
            unscaled = self.parameters.values(changes)
            for name, factor in factors.items():
                # One number of a fit is one parameter, however many transitions take it.
                names = feed.shared.get(name, [name])
                changes |= {same: unscaled[same] * factor for same in names if same in unscaled}
        return Numbers(feed.durations, self.parameters.values(changes))

    def solver(self, feed: Feed, points: Points, factors: Factors, mean_rates: Values) -> Solver:
        """The solver of the model with the `numbers` that these arguments give."""
        if not factors and not mean_rates and points == self.centres:
            return self.central_solver(feed)
        return self.kind_at(points).solver(self.numbers(feed, points, factors, mean_rates))

    def kind_at(self, points: Points) -> ModelKind:
        """The model with the accuracy that is needed at `points`."""
        return self.kind if points == self.centres else self._rough_kind

    @cached_property
    def _rough_kind(self) -> ModelKind:
        options = replace(self.kind.options, close_enough=_CLOSE_ENOUGH_OFF_CENTRE)
        return replace(self.kind, options=options)

    def reference_solvers(self, factors: Factors = _UNCHANGED) -> list[Solver]:
        """The solver under each feed at each of the `reference_points`."""
        cases = itertools.product(self.feeds, self.reference_points)
        return [self.solver(feed, points, factors, {}) for feed, points in cases]

    @cached_property
    def ends_with_failure(self) -> bool:
        """Whether, under some feed, the model fails no more once it has failed."""
        frequency = Measure("failure_frequency")
        return any(solver.is_hidden(frequency) for solver in self.reference_solvers())


@dataclass(frozen=True)
class Evaluator:
    """Solves a `study` with some parameters multiplied by `factors`, and remembers each table."""

    study: Study
    factors: Factors = field(default_factory=dict)
    _solved: dict[object, tuple[Floats, Floats]] = field(default_factory=dict)

    def table(self, measures: Sequence[Measure], points: Points | None = None) -> Floats:
        """The table of `measures` at `points` of the fits, or else at the estimates.

        `points` may include fits that the model does not use.
        """
        study = self.study
        points = {i: points[i] for i in study.fits_used} if points else study.centres
        by_feed = self._by_feed(measures, points, {})
        return weighting.weighted_ratios(measures, study.shares, by_feed)

    def results(self, measures: Sequence[Measure]) -> list[ModelResult]:
        """The `measures` with their confidence limits, and the findings that bear on each."""
        study = self.study
        intervals, is_inexact = self._confidence_limits(measures)
        bearings = self.bearings(measures)
        if len(study.feeds) > 1:
            _, _, if_lasting = self.table(measures)
            _, _, if_alternating = self._table_of_any_mixing(measures, study.centres)
            alternating_matters = if_alternating > _MOST_RISE_BY_ALTERNATING * if_lasting
            for i in np.flatnonzero(alternating_matters).tolist():
                intervals[i] = intervals[i]._replace(value=math.nan)
                bearings[i].append(Bearing(Caveat("spells_matter", "")))
        solvers = study.reference_solvers(self.factors)
        results = []
        for i, (measure, interval) in enumerate(zip(measures, intervals, strict=True)):
            # Any infinite value but an MTTF is a ratio for which no time counts.
            if measure.quantity != "mttf" and math.isinf(interval.value):
                interval = UNKNOWN
            is_hidden = any(solver.is_hidden(measure) for solver in solvers)
            if is_inexact[i] and any(solver.approximations() for solver in solvers):
                bearings[i].append(PHASE_TYPE_MARGIN)
            uncertain = bool(is_inexact[i] or study.fits_used)
            result = ModelResult(measure, interval, study.condition, uncertain, tuple(bearings[i]))
            results.append(result._replace(is_hidden=is_hidden, events=study.events))
        return results

    def bearings(self, measures: Sequence[Measure]) -> list[list[Bearing]]:
        """The findings on the model and on its rates that bear on each measure."""
        study = self.study
        bearings = [list(study.bearings) for _ in measures]
        for measure, on_measure in zip(measures, bearings, strict=True):
            if weighting.counts_calendar_time(study.kind, measure):
                on_measure.append(Bearing(Caveat("calendar_time", "")))

        def values_at(points: Points, further: Factors) -> Floats:
            factors = dict(self.factors)
            for name, factor in further.items():
                # `self.factors` has a parameter that several transitions share by its first name.
                first_name = study.first_feed.shared.get(name, [name])[0]
                factors[name] = self.factors.get(first_name, 1) * factor
            evaluator = Evaluator(study, factors) if further else self
            return np.asarray(evaluator.table(measures, points)[0])

        is_probability = weighting.has_quantity(measures, *PROBABILITIES)
        for points in study.reference_points:
            values_with = partial(values_at, points)
            for i, bearing in bearings_by_result(study.doubts, values_with, is_probability):
                bearings[i].append(bearing)
        return bearings

    def _confidence_limits(self, measures: Sequence[Measure]) -> tuple[list[Interval], Flags]:
        """Each measure's value and confidence limits, and whether it has a numerical error.

        An exact measure that rests on no fit has NaN for its limits. A measure that the solver
        cannot resolve at some point is NaN altogether, or is refused if it cannot be left out.
        """
        study, used = self.study, self.study.fits_used
        is_unresolved, is_inexact = np.zeros((2, len(measures)), bool)

        def evaluate(points: list[Values], wanted: Flags) -> Floats:
            asked = list(itertools.compress(measures, wanted))
            table = self._table_of_any_mixing(asked, dict(zip(used, points, strict=True)))
            if any(point.get(CURVE, VALUE) != VALUE for point in points):
                _open_bounds_of_lives(table, asked)
            _, low, high = table
            is_unresolved[wanted] |= np.isnan(low)
            is_inexact[wanted] |= low < high
            return table

        times_s = [-1.0 if measure.time_s is None else measure.time_s for measure in measures]
        _, by_time = np.unique(times_s, return_inverse=True)
        is_probability = weighting.has_quantity(measures, *PROBABILITIES)
        fits = [study.fits[position] for position in used]
        # A result may rise only if all bounded tails are at their upper limits together.
        together = [used.index(position) for position in study.only_bounded]
        table = np.array(propagate_with_errors(evaluate, fits, is_probability, together, by_time))
        table[:, is_unresolved] = np.nan
        if not used:
            table[1:, ~is_inexact] = np.nan
        table[:, is_probability] = np.minimum(table[:, is_probability], 1)
        for measure in itertools.compress(measures, is_unresolved):
            is_needed = measure.state is None and not study.kind.may_leave_out(measure)
            if is_needed or len(measures) == 1:
                raise unresolved_error(measure)
        return [Interval(*column) for column in table.T.tolist()], is_inexact

    def _table_of_any_mixing(self, measures: Sequence[Measure], points: Points) -> Floats:
        """The `table`, with bounds for all that a mixture leaves open, as `weighting` lists it."""
        study = self.study
        table = self.table(measures, points)
        if len(study.feeds) == 1:
            return table
        times_s = {measure.mission_s for measure in measures}
        unreliabilities = [Measure("unreliability", None, time_s) for time_s in times_s if time_s]
        if unreliabilities and study.kind.has_down:
            # If the unreliabilities are among the measures anyway, they are not solved again.
            asked = measures if set(unreliabilities) <= set(measures) else unreliabilities
            highs = np.array([high for (_, _, high), _ in self._by_feed(asked, points, {})])
            by_time = {m.time_s or 0: highs[:, asked.index(m)] for m in unreliabilities}
            table = weighting.with_hazards_added(
                measures, table, study.shares, by_time, study.ends_with_failure
            )
        if study.kind.not_operating:
            by_feed = self._by_feed(measures, points, {})
            of_operation = weighting.by_shares_of_operation(measures, study.shares, by_feed)
            table = weighting.extended_to(measures, table, of_operation)
        by_feed = self._by_feed(measures, points, self._mean_failure_rates(points))
        at_mean_rates = weighting.weighted_ratios(measures, study.shares, by_feed)
        return weighting.extended_to(measures, table, at_mean_rates)

    def _mean_failure_rates(self, points: Points) -> Values:
        """The mean, by shares of time, of each constant failure rate that all feeds have."""
        by_feed = [feed.failure_rates(points) for feed in self.study.feeds]
        return {
            name: float(self.study.shares @ [rates[name] for rates in by_feed])
            for name in by_feed[0]
            if all(name in rates for rates in by_feed)
        }

    def _by_feed(
        self, measures: Sequence[Measure], points: Points, mean_rates: Values
    ) -> list[tuple[Floats, Floats]]:
        """The table of the `measures`, and the table of their divisors, under each feed."""
        study = self.study
        tables = []
        for feed in study.feeds:
            # A point that leaves this feed's numbers as they are need not be solved again.
            key = (id(feed), tuple(measures), *(feed.values(points) | mean_rates).values())
            if key not in self._solved:
                solver = study.solver(feed, points, self.factors, mean_rates)
                numbers = study.numbers(feed, points, self.factors, mean_rates)
                kind, set_aside = study.kind_at(points), study.set_aside()
                divisors = weighting.divisors_of(measures, solver, kind, numbers, set_aside)
                self._solved[key] = solver.with_limits(measures, set_aside), divisors
            tables.append(self._solved[key])
        return tables


def _open_bounds_of_lives(table: Floats, measures: Sequence[Measure]) -> None:
    """Open, in place, the bounds that say nothing when a life is at a confidence limit.

    Such a curve has corners, at which a solver may not converge; the bounds are then 0 and ∞. Part
    of the curve may also last for ever, and the MTTF then has no upper bound.
    """
    _, low, high = table
    is_unresolved = np.isnan(low)
    low[is_unresolved] = 0.0
    high[is_unresolved] = math.inf
    high[weighting.has_quantity(measures, "mttf") & (high > _LONGEST_MTTF_S)] = math.inf


def unresolved_error(measure: Measure) -> NoTrustworthyAnswer:
    """The refusal of a value over time for which the solver did not converge."""
    if measure.quantity == LONG_OUTAGE_RATE:
        return NoTrustworthyAnswer(
            f"The rate of outages longer than {show_time(measure.time_s or 0)} cannot be computed: "
            "too many times interact that are not exponential, or one ends at just that length.",
            "Ask for a slightly different length, or let fewer such times interact.",
        )
    return NoTrustworthyAnswer(
        f"The {measure.quantity} at {show_time(measure.time_s or 0)} cannot be computed to 1e-4: "
        "the model changes too abruptly around that time, or repeats too regularly until then.",
        "Ask for an earlier or slightly different time, or use lambdamu simulate.",
    )
