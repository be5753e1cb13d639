"""The probability of a hazard: from its row's rate, from a model, or from fitted rates.

Each time that a hazard begins it can do harm, however soon it ends. So for the time t of --at,

    P(hazard) = min(rate at which it begins · t, 1).

With a tolerance τ, only longer outages count. The rate is then λ·S(τ), for the failure rate λ and
the Kaplan–Meier curve S of the outages. A rate per distance or per demand is multiplied by the
row's speed or demand rate. For a unit that ages, the rate is the highest in any span of length t
among the ages that were observed.

A latent fault (--latent) does harm only while it lasts. Its P(hazard) is the probability that it is
present at the time t. From fitted rates, that is the unavailability of a two-state Markov chain.
For a unit that ages it is the formula above, which is no lower.

A hazard behind a latent fault, or one that wears in, is rare at first. So the first hour of a new
system stands for its service life only as far as later ages are no worse. The upper confidence
limit therefore also covers the long run and 1/MTTF. If the model comes to an end before either of
those says anything, it covers the averages over missions of up to 100,000 h.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from lambdamu.core.arrays import Floats
from lambdamu.core.asil import HazardousEvent
from lambdamu.core.errors import NoTrustworthyAnswer
from lambdamu.core.exposures import EXPOSURE_RATES, Exposure
from lambdamu.core.findings.bearing import TYPICAL_DATA, Bearing, bearings_on_estimate, caveats_on
from lambdamu.core.numerics import ROUNDING_FACTOR
from lambdamu.core.results import Caveat, Condition, for_condition, show_condition
from lambdamu.core.uncertainty import Fit, Values
from lambdamu.core.units import DIMENSIONLESS, HOUR_S, RATE, TIME, show_time
from lambdamu.fits.names import CURVES, FAILURE, REPAIR, TAIL, VALUE
from lambdamu.markov.two_state import markov_unavailability, markov_unavailability_at
from lambdamu.models.fitted.choice import ChosenFit, envelope_of
from lambdamu.models.fitted.feeds import Points
from lambdamu.models.fitted.sources import FittedRates
from lambdamu.models.measures import OVER_A_MISSION, Measure
from lambdamu.safety.hazards.matching import exposure_of, first_matching, fit_for, state_of
from lambdamu.safety.study import Evaluator, Study, unresolved_error

# A number as a function of the fits' points: its value, and the lower and upper bound of its error.
AtPoints = Callable[[Points], Floats]

# A shorter --at is a drive or a test, after which the system lives on.
SHORTEST_LIFE_S = 1000 * HOUR_S
_MISSIONS_S = [HOUR_S * 10**power for power in range(1, 6)]
# Later ages raise the upper limit only if they make the hazard more likely by this factor.
_NOTABLE_RISE = 1.01
# The worst span of a life is looked for among this many ages at which it could start.
_AGES_TRIED = 200
_WORST_AGE = (
    "The rates are of lives, whose hazard changes with age. It is taken at its highest among the "
    "ages that were observed, by the recommended family. Older units may fail more often."
)


class Term(NamedTuple):
    """A number on the way to a hazard's probability, and its `source` or formula in words.

    Its unit is the second, or that of the `exposure`, to the given `power`.
    """

    name: str
    value: AtPoints
    source: str
    power: int = DIMENSIONLESS
    exposure: Exposure = None


@dataclass
class HazardProbability:
    """The `probability` of one event's hazard, and what it rests on.

    Attributes
    ----------
    rate_per_s
        The rate at which the hazard begins, if there is evidence of one.
    terms, formula
        The numbers from which the probability follows, in order, and how it follows from them.
    is_of_presence
        Whether the probability is that of being present at the time, and not of beginning by then.
    fits_used
        The positions of the fits on which the probability depends.
    conditions
        The condition that each fitted rate behind the probability is for.
    only_bounded
        The positions of the fits that add to the probability only at their upper limit.
    repair_per_s
        The lower confidence limit of the repair rate of a latent fault; otherwise 0.
    bearings, caveats
        All findings that bear on the probability, and those of them that arise in this module.
    events
        The number of observed events behind the probability.
    """

    probability: AtPoints
    rate_per_s: AtPoints | None = None
    terms: Sequence[Term] = ()
    formula: str = "min(rate × t, 1)"
    is_of_presence: bool = False
    fits_used: Sequence[int] = ()
    conditions: Sequence[Condition] = ()
    only_bounded: Sequence[int] = ()
    repair_per_s: float = 0.0
    uses_tolerance: bool = False
    bearings: list[Bearing] = field(default_factory=list)
    caveats: list[Caveat] = field(default_factory=list)
    events: int | None = None

    def add_caveat(self, code: str, message: str) -> None:
        self.caveats.append(Caveat(code, message))
        self.bearings.append(Bearing(self.caveats[-1]))


@dataclass(frozen=True)
class HazardEvidence:
    """The evidence on hazards until `time_s`: a model's `studies`, estimated `rates`, or neither.

    `study_caveats` are the model's caveats, with those that it takes over from the rates.
    """

    time_s: float
    rates: FittedRates | None = None
    studies: Sequence[Study] = ()
    study_caveats: Sequence[Caveat] = ()
    latent: bool = False
    # By the position of a study, and a state: the evaluator of the model that is down just there.
    _evaluators: dict[tuple[int, str], Evaluator] = field(default_factory=dict)

    @property
    def fits(self) -> Sequence[Fit]:
        """The fits of the studies, which may come from the model file; else those of the rates."""
        if self.studies:
            return self.studies[0].fits
        return self.rates.fits if self.rates else ()

    @property
    def studies_solved(self) -> list[Study]:
        """The studies that have been solved for the hazards so far."""
        return [evaluator.study for evaluator in self._evaluators.values()]

    def describe(self) -> str:
        """A phrase for the record of the settings, such as "the rates within 3600 s"."""
        way = "the model" if self.studies else "the rates" if self.rates else "their required rates"
        return f"{way} {'at' if self.latent else 'within'} {show_time(self.time_s)}"

    def caveats(self, hazards: Sequence[HazardProbability]) -> Sequence[Caveat]:
        """The caveats of the model, or else those of the fits that the `hazards` use."""
        if self.studies or not self.rates:
            return self.study_caveats
        used = [self.fits[position] for hazard in hazards for position in hazard.fits_used]
        return caveats_on(used, self.rates.caveats)

    def hazard_of(self, event: HazardousEvent, required_per_s: float) -> HazardProbability:
        """The probability of an event's hazard.

        It comes from the row's rate; else from the model; else from the rates. Without any of them,
        or if the row asks for it, the hazard is taken to have the rate that its ASIL requires.
        """
        if event.rate_per_s == math.inf or not (event.rate_per_s or self.studies or self.fits):
            budget = self._from_rate(_exactly(required_per_s), "required for the hazard's ASIL")
            return replace(budget, rate_per_s=None)
        if event.rate_per_s:
            return self._from_rate(_exactly(event.rate_per_s), "the table's column rate")
        hazard = self._from_model(event) if self.studies else self._from_fits(event)
        _check_condition(hazard, event)
        return hazard

    def _from_rate(
        self, rate_per_s: AtPoints, source: str, terms: Sequence[Term] = ()
    ) -> HazardProbability:
        """The hazard with the probability min(rate · t, 1). The rate follows from any `terms`."""
        return HazardProbability(
            lambda points: np.minimum(rate_per_s(points) * self.time_s, 1),
            rate_per_s,
            [*terms, Term("rate", rate_per_s, source, RATE)],
        )

    def _cover_later_ages(
        self, hazard: HazardProbability, later: Callable[[Points], float], event: HazardousEvent
    ) -> None:
        """Raise the upper limit of `hazard` to its probability at `later` ages, if that is more."""
        early = hazard.probability
        centres = {position: dict(self.fits[position].centre) for position in hazard.fits_used}
        at_first, at_worst = early(centres)[2], min(later(centres), 1)
        if at_worst > _NOTABLE_RISE * at_first:
            hazard.probability = lambda at: np.maximum(early(at), [0, 0, min(later(at), 1)])
            hazard.formula += "; its upper limit is that of the worst age"
            message = (
                f"{event.hazard} has the probability {at_first:.2g} at {show_time(self.time_s)}, "
                f"and {at_worst:.2g} at other ages. The upper limit is that of the worse."
            )
            hazard.add_caveat("rate_rises", message)

    # From a model

    def _from_model(self, event: HazardousEvent) -> HazardProbability:
        """The hazard as the model's state of the same name."""
        position = first_matching(event, [study.condition for study in self.studies])
        study = self.studies[position]
        state = state_of(event, study.kind.state_names)
        evaluator = self._evaluators.setdefault((position, state), Evaluator(study.down_in(state)))
        if self.latent:
            quantity = "unavailability"
            measure = Measure(quantity, None, self.time_s)
            formula = f"the probability that the model is in {state} at t"
            present = _solved(evaluator, [measure], 0)
            hazard = HazardProbability(present, formula=formula, is_of_presence=True)
        else:
            quantity = "failure_frequency"
            measure = Measure(OVER_A_MISSION[quantity], None, self.time_s)
            # The hazard may also be present from the start.
            both = [measure, Measure("unavailability", None, 0)]
            rate_per_s, at_start = _solved(evaluator, both, 0), _solved(evaluator, both, 1)
            hazard = HazardProbability(
                lambda at: np.minimum(at_start(at) + rate_per_s(at) * self.time_s, 1),
                rate_per_s,
                [Term("rate", rate_per_s, f"the model's entries into {state}, mean over t", RATE)],
            )
            if at_start(study.centres)[0]:
                initial = Term("P(0)", at_start, f"the model's initial probability of {state}")
                hazard.terms, hazard.formula = [*hazard.terms, initial], "min(P(0) + rate × t, 1)"
        hazard.fits_used = study.fits_used
        hazard.conditions = [edge.chosen.condition for feed in study.feeds for edge in feed.edges]
        hazard.only_bounded = list(study.only_bounded)
        hazard.events = study.events
        (hazard.bearings,) = evaluator.bearings([measure])
        if later := _bound_at_later_ages(evaluator, quantity, self.time_s):
            span_s = 1 if self.latent else self.time_s
            self._cover_later_ages(hazard, lambda points: later(points) * span_s, event)
        else:
            message = (
                f"Nothing bounds how likely {event.hazard} is after the first "
                f"{show_time(self.time_s)}, so no requirement is met."
            )
            hazard.add_caveat("ages_unknown", message)
        return hazard

    # From fitted rates

    def _from_fits(self, event: HazardousEvent) -> HazardProbability:
        """The hazard as the failure of the unit whose rates were fitted."""
        exposure, exposure_per_s = exposure_of(event, self.fits)
        chosen = fit_for(event, self.fits, exposure)
        fit = chosen.fit
        is_of_lives = not chosen.has(FAILURE.rate) or envelope_of(fit, self.fits)
        if is_of_lives and not fit.design and not chosen.has(REPAIR.rate):
            hazard = self._at_worst_age(chosen, exposure_per_s)
            if self.latent and self.time_s < SHORTEST_LIFE_S:
                # A fault that is never repaired is sure to be present in the long run.
                self._cover_later_ages(hazard, lambda _: 1.0, event)
            return hazard

        failure = _fitted_term("λ", chosen, FAILURE.rate, RATE)
        repair = _fitted_term("μ", chosen, REPAIR.rate, RATE)

        def rate_per_s(points: Points) -> Floats:
            return failure.value(points) * exposure_per_s

        def both_rates(points: Points) -> tuple[Floats, Floats]:
            return rate_per_s(points), repair.value(points) * exposure_per_s

        def unavailability(points: Points) -> Floats:
            return markov_unavailability(*both_rates(points))

        quantity = "unavailability" if self.latent else FAILURE.rate
        hazard = self._from_rate(rate_per_s, f"λ{_times_exposure_rate(fit)}", [failure])
        hazard = self._resting_on(chosen, hazard, quantity)
        if chosen.extrapolation:
            hazard.add_caveat("extrapolation", chosen.extrapolation)
        if self.latent:
            hazard.probability = lambda at: markov_unavailability_at(*both_rates(at), self.time_s)
            long_run = Term("U", unavailability, "rate/(rate + μ), with their joint limits")
            hazard.terms, hazard.is_of_presence = [*hazard.terms, repair, long_run], True
            hazard.formula = "U × (1 − exp(−(rate + μ) × t))"
            repairs = (point.get(REPAIR.rate) for spread in fit.spreads for point in spread.points)
            hazard.repair_per_s = min((rate for rate in repairs if rate is not None), default=0.0)
            if self.time_s < SHORTEST_LIFE_S:
                self._cover_later_ages(hazard, lambda at: float(unavailability(at)[0]), event)
        elif event.tolerance_s and not fit.design:
            return self._beyond_tolerance(hazard, fit, event.tolerance_s)
        return hazard

    def _resting_on(
        self, chosen: ChosenFit, hazard: HazardProbability, quantity: str
    ) -> HazardProbability:
        """The `hazard` whose rate is from the `chosen` fit, with the findings on its `quantity`."""
        caveats = [TYPICAL_DATA, *(self.rates.caveats if self.rates else ())]
        failures = (chosen.fit.events or {}).get(FAILURE.name)
        return replace(
            hazard,
            fits_used=[chosen.position],
            conditions=[chosen.condition],
            bearings=bearings_on_estimate(quantity, chosen.fit, caveats),
            events=None if failures is None else round(failures),
        )

    def _at_worst_age(self, chosen: ChosenFit, exposure_per_s: float) -> HazardProbability:
        """The hazard of a unit that ages, in its worst span of `time_s` among the observed ages.

        Ages are in the exposure of the fit: seconds, kilometres or demands.
        """
        fit, keys = chosen.fit, chosen.keys_of(FAILURE.name)
        envelope = envelope_of(fit, self.fits)
        life_limits = envelope and envelope.fit.life_limits
        # The table of the limits ends one step after the oldest unit. Rates that were edited by
        # hand have no such table, and their scale stands in for that age.
        oldest = life_limits["age"][-2] if life_limits else fit.centre[keys[-1]]
        span = self.time_s * exposure_per_s
        starts = np.append(0, np.geomspace(span / 10, max(oldest - span, span / 10), _AGES_TRIED))

        def cumulative_hazards(point: Values) -> Floats:
            life = chosen.distribution(FAILURE.name, point)
            return life.log_survival(starts) - life.log_survival(starts + span)

        def rate_per_s(points: Points) -> Floats:
            return np.full(3, cumulative_hazards(points[chosen.position]).max() / self.time_s)

        powers = chosen.family.PARAMETERS.items()
        terms = [_fitted_term(name, chosen, f"{FAILURE.name}_{name}", p) for name, p in powers]
        worst_age = _exactly(starts[cumulative_hazards(dict(fit.centre)).argmax()])
        source = "the worst, up to about the oldest that was observed"
        terms.append(Term("age", worst_age, source, TIME, fit.exposure))
        formula = f"ln(R(age)/R(age + t{_times_exposure_rate(fit)}))/t, for the fit's reliability R"
        hazard = self._resting_on(chosen, self._from_rate(rate_per_s, formula, terms), FAILURE.rate)
        hazard.add_caveat("worst_age", _WORST_AGE)
        if fit.refuted:
            message = f"The lives contradict the {fit.method} fit, so no requirement is met."
            hazard.add_caveat("method_refuted", message)
        if span > oldest:
            message = "No life is as long as --at, so no requirement is met."
            hazard.add_caveat("ages_unknown", message)
        return hazard

    def _beyond_tolerance(
        self, hazard: HazardProbability, fit: Fit, tolerance_s: float
    ) -> HazardProbability:
        """The `hazard` if only outages longer than `tolerance_s` count.

        That needs a Kaplan–Meier curve for the condition of `fit`. Without one, all outages count.
        """
        curves = (i for i, f in enumerate(self.fits) if f.survival and f.condition == fit.condition)
        if (position := next(curves, None)) is None:
            return hazard
        curve = self.fits[position]
        table, failure_rate = curve.survival, hazard.rate_per_s
        assert table is not None and failure_rate is not None
        # S(τ) at its lower limit, its estimate and its upper limit.
        shares = [np.interp(tolerance_s, table["time_s"], table[name]) for name in CURVES]
        # An inspection finds an outage of length τ only with the probability τ/step. So if τ is
        # shorter than the step, the upper bound of the rate is raised by step/τ.
        step_s = curve.step_s or 0
        for_unseen = step_s / tolerance_s if tolerance_s * ROUNDING_FACTOR < step_s else 1

        def share_longer(points: Points) -> Floats:
            return np.asarray(shares[round(points[position][TAIL])] * np.array([1, 1, for_unseen]))

        def rate_per_s(points: Points) -> Floats:
            return failure_rate(points) * share_longer(points)

        source = f"of the outages, those over {show_time(tolerance_s)}, by the Kaplan-Meier curve"
        if for_unseen > 1:
            source += f"; its upper limit is raised {for_unseen:.3g} times for unseen outages"
        *terms, of_all_outages = hazard.terms
        terms.append(Term("share longer", share_longer, source))
        longer = self._from_rate(rate_per_s, f"{of_all_outages.source} × share longer", terms)
        outages = (curve.events or {}).get(REPAIR.name)
        return replace(
            hazard,
            probability=longer.probability,
            rate_per_s=rate_per_s,
            terms=longer.terms,
            events=None if outages is None else round(outages * shares[VALUE]),
            fits_used=[*hazard.fits_used, position],
            only_bounded=[] if shares[VALUE] else [position],
            uses_tolerance=True,
        )


def _exactly(number: float) -> AtPoints:
    """A number that has no error, and depends on no fit."""
    return lambda _: np.full(3, number)


def _fitted_term(name: str, chosen: ChosenFit, key: str, power: int) -> Term:
    """The parameter `key` of the `chosen` fit. Without repairs, the repair rate is 0."""
    if not chosen.has(key):
        return Term(name, _exactly(0.0), "the rates have none", power)
    fit = chosen.fit
    source = f"the fit {fit.family or fit.method}{for_condition(chosen.condition)}"

    def value(points: Points) -> Floats:
        return np.full(3, chosen.value(key, points[chosen.position]))

    return Term(name, value, source, power, fit.exposure)


def _times_exposure_rate(fit: Fit) -> str:
    """The factor in a formula that turns a fit's distance or demands into time, as ' × speed'."""
    return f" × {EXPOSURE_RATES[fit.exposure].name}" if fit.exposure else ""


def _solved(evaluator: Evaluator, measures: Sequence[Measure], wanted: int) -> AtPoints:
    """The measure at the position `wanted`, of some `measures` that are always solved together."""

    def at(points: Points) -> Floats:
        value_and_bounds = evaluator.table(measures, points)[:, wanted]
        if np.isnan(value_and_bounds[1]):
            raise unresolved_error(measures[wanted])
        return value_and_bounds

    return at


def _bound_at_later_ages(
    evaluator: Evaluator, quantity: str, time_s: float
) -> Callable[[Points], float] | None:
    """An upper bound of `quantity` at other ages than `time_s`; None if there is no such bound.

    `quantity` is the failure frequency or the unavailability of a model that is down in the hazard
    alone. A `time_s` that is long enough is the service life, so that only its average counts.
    """
    study, mttf = evaluator.study, Measure("mttf")
    long_run = [Measure(quantity), mttf] if quantity == "failure_frequency" else [Measure(quantity)]
    if time_s >= SHORTEST_LIFE_S:
        measures = [Measure(OVER_A_MISSION[quantity], None, time_s)]
    elif set(long_run) <= set(study.kind.measures(None)):
        measures = long_run
    else:
        return None

    def highest(points: Points) -> float:
        _, lows, highs = evaluator.table(measures, points)
        with np.errstate(divide="ignore"):
            bounds: Floats = np.where([measure == mttf for measure in measures], 1 / lows, highs)
        return math.inf if np.isnan(bounds).any() else float(bounds.max())

    try:
        solver = study.central_solver(study.first_feed)
        has_empty_long_run = time_s < SHORTEST_LIFE_S and solver.is_hidden(Measure(quantity))
        # 1/MTTF makes up for an empty long run only for a frequency, and only if it is above 0.
        if has_empty_long_run and (mttf not in measures or study.values([mttf]) == math.inf):
            measures += [Measure(OVER_A_MISSION[quantity], None, t) for t in _MISSIONS_S]
        return highest if highest(study.centres) < math.inf else None
    except NoTrustworthyAnswer:
        return None


def _check_condition(hazard: HazardProbability, event: HazardousEvent) -> None:
    """Add a caveat if some rates pool over a column of the row's condition, or differ in it."""
    missed = {
        column: value
        for column, value in sorted(event.condition.items())
        if any(condition.get(column) != value for condition in hazard.conditions)
    }
    if missed:
        options = " ".join(f"--by {column}" for column in event.condition)
        message = (
            f"{event.hazard} in {event.situation} has {show_condition(missed)}, but not all of its "
            f"rates are for that value. Estimate with {options}, and leave these columns out of a "
            "model's where. If a model is meant to take several values, leave the row's cell empty."
        )
        hazard.add_caveat("condition_not_fitted", message)
