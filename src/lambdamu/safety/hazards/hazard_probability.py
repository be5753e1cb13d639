"""Where a hazardous event's hazard gets its probability: its own rate, a model, or fitted rates.

    P(hazard) = min(rate at which it begins · t, 1),

since each beginning can do harm, however soon it ends. With a tolerance, the rate is λ·S(tolerance)
for the log's own distribution S of outages. A fault that lies latent does harm only while it lasts,
and has its probability at t instead. The upper limit also holds at later ages (`ageing`).

A rate per distance or per demand is multiplied by the row's speed or rate of demands. The rate of a
unit that ages is its highest in any time t of the ages that were observed.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from lambdamu.core.arrays import Floats
from lambdamu.core.asil import HazardousEvent
from lambdamu.core.distributions.base import Distribution
from lambdamu.core.errors import InputError, listed, placed, quoted
from lambdamu.core.exposures import PACES, Exposure, exposure_to_use, parse_pace
from lambdamu.core.findings.bearing import TYPICAL_DATA, Bearing, bearings_on_estimate
from lambdamu.core.numerics import ROUNDING_FACTOR
from lambdamu.core.results import Caveat, Condition, show_condition
from lambdamu.core.uncertainty import Fit
from lambdamu.core.units import show_time
from lambdamu.fits.design import Design, coefficient_name, default_regression, predicted
from lambdamu.fits.names import CHANGES, CURVES, FAILURE, REPAIR, TAIL, VALUE, distribution_of
from lambdamu.markov.two_state import markov_unavailability, markov_unavailability_at
from lambdamu.models.fitted.choice import envelope_of
from lambdamu.models.measures import AVERAGE_FAILURE_FREQUENCY, Measure
from lambdamu.safety.hazards.ageing import SHORTEST_LIFE_S, at_later_ages
from lambdamu.safety.study import Points, Study, unresolved_error

# At any points of the fits: a value, and the low and the high limit of its own error.
AtPoints = Callable[[Points], Floats]
# A hazard rises if it later becomes so many times as likely.
_RISES = 1.01
_WINDOWS_TRIED = 200
_WORST_AGE = (
    "The rates are of lives, whose hazard changes with age. It is taken at its highest among the "
    "ages that were observed, by the recommended family. Older units may fail more often."
)


@dataclass(frozen=True)
class HazardProbability:
    """The `probability` of a hazard, and the rate at which it begins if there is evidence of one.

    `repair_per_s` is the least that is sure, for a latent fault. A fit that is `only_bounded` adds
    to the probability only at its upper limit. `bearings` are the findings on it, and `caveats`
    those of them that arise here. `events` is the number that was observed.
    """

    probability: AtPoints
    rate_per_s: AtPoints | None = None
    fits_used: Sequence[int] = ()
    only_bounded: Sequence[int] = ()
    repair_per_s: float = 0.0
    uses_tolerance: bool = False
    bearings: Sequence[Bearing] = ()
    caveats: Sequence[Caveat] = ()
    events: int | None = None

    def with_caveat(self, code: str, message: str) -> "HazardProbability":
        """The same with a finding that arises here."""
        caveat = Caveat(code, message)
        return replace(
            self, bearings=[*self.bearings, Bearing(caveat)], caveats=[*self.caveats, caveat]
        )


@dataclass(frozen=True)
class HazardSources:
    """Hazards until `time_s`, from a model's `studies`, from `fits`, or from neither."""

    studies: Sequence[Study]
    fits: Sequence[Fit]
    time_s: float
    latent: bool
    # Those of the rates that `fits` are from.
    caveats: Sequence[Caveat] = ()
    # For each study, by its position, and state: the study that is down in that state alone.
    _by_state: dict[tuple[int, str], Study] = field(default_factory=dict)

    def of(self, event: HazardousEvent, required_per_s: float) -> HazardProbability:
        """The row's own rate; else the model's state; else the rates; else the required rate."""
        if event.rate_per_s == math.inf or not (event.rate_per_s or self.studies or self.fits):
            return replace(self._beginning(lambda _: np.full(3, required_per_s)), rate_per_s=None)
        if event.rate_per_s:
            return self._beginning(lambda _: np.full(3, event.rate_per_s))
        return self._from_model(event) if self.studies else self._from_rates(event)

    @property
    def studies_solved(self) -> list[Study]:
        """Those that the hazards so far have drawn on."""
        return list(self._by_state.values())

    def _beginning(self, rate_per_s: AtPoints) -> HazardProbability:
        return HazardProbability(lambda at: np.minimum(rate_per_s(at) * self.time_s, 1), rate_per_s)

    def _from_model(self, event: HazardousEvent) -> HazardProbability:
        position = _matching(event, [study.condition for study in self.studies])
        study = self.studies[position]
        state = _state_of(event, study.kind.state_names)
        own = self._by_state.setdefault((position, state), study.down_in(state))
        if self.latent:
            measure = Measure("unavailability", None, self.time_s)
            found = HazardProbability(_solved(own, [measure], 0))
        else:
            measure = Measure(AVERAGE_FAILURE_FREQUENCY, None, self.time_s)
            measures = [measure, Measure("unavailability", None, 0)]
            rate_per_s, at_the_start = _solved(own, measures, 0), _solved(own, measures, 1)
            found = HazardProbability(
                lambda at: np.minimum(at_the_start(at) + rate_per_s(at) * self.time_s, 1),
                rate_per_s,
            )
        found = replace(
            found,
            fits_used=study.fits_used,
            only_bounded=list(study.only_bounded),
            bearings=own.bearings_on([measure])[0],
            events=study.events,
        )
        quantity = "unavailability" if self.latent else "failure_frequency"
        if (later := at_later_ages(own, quantity, self.time_s)) is None:
            message = (
                f"Nothing bounds how likely {event.hazard} is after the first "
                f"{show_time(self.time_s)}, so no requirement is met."
            )
            return found.with_caveat("ages_unknown", message)
        window_s = 1 if self.latent else self.time_s
        return self._at_any_age(found, lambda at: later(at) * window_s, event)

    def _at_any_age(
        self, hazard: HazardProbability, later: Callable[[Points], float], event: HazardousEvent
    ) -> HazardProbability:
        """`hazard`, whose upper limit reaches the `later` probability if that is higher."""
        centres = {position: dict(self.fits[position].centre) for position in hazard.fits_used}
        at_first, at_worst = hazard.probability(centres)[2], min(later(centres), 1)
        if not at_worst > _RISES * at_first:
            return hazard
        message = (
            f"{event.hazard} has the probability {at_first:.2g} at {show_time(self.time_s)}, and "
            f"{at_worst:.2g} at other ages. The upper limit is that of the worse."
        )
        return replace(
            hazard,
            probability=lambda at: np.maximum(hazard.probability(at), [0, 0, min(later(at), 1)]),
        ).with_caveat("rate_rises", message)

    def _from_rates(self, event: HazardousEvent) -> HazardProbability:
        exposure, pace_per_s = _pace_of(event, self.fits)
        position = _position_of_fit(event, self.fits, exposure)
        fit, covariates, extrapolation = self.fits[position], None, None
        is_a_life = FAILURE.rate not in fit.centre or envelope_of(fit, self.fits)
        if is_a_life and not fit.design and REPAIR.rate not in fit.centre:
            return self._of_the_worst_age(position, pace_per_s)
        if fit.design:
            design = Design.of(fit)
            condition = {n: value for n, value in event.condition.items() if n in design.variables}
            with placed(event.place):
                covariates, extrapolation = design.covariates(condition), design.outside(condition)

        def rate_per_s(points: Points, name: str = FAILURE.rate) -> Floats:
            own = points[position]
            # What is never repaired has no rate for that.
            if name not in own and coefficient_name(name) not in own:
                return np.zeros(3)
            rate = own[name] if covariates is None else predicted(own, name, covariates)
            return np.full(3, rate * pace_per_s)

        def unavailability(points: Points) -> Floats:
            failure_per_s, repair_per_s = (rate_per_s(points, change.rate) for change in CHANGES)
            return markov_unavailability_at(failure_per_s, repair_per_s, self.time_s)

        def in_the_long_run(points: Points) -> float:
            failure_per_s, repair_per_s = (rate_per_s(points, change.rate) for change in CHANGES)
            return float(markov_unavailability(failure_per_s[0], repair_per_s[0]))

        found = HazardProbability(unavailability, rate_per_s, [position])
        found = self._resting_on(found, fit, "unavailability" if self.latent else FAILURE.rate)
        found = found.with_caveat("extrapolation", extrapolation) if extrapolation else found
        if self.latent:
            repairs = (point.get(REPAIR.rate) for spread in fit.spreads for point in spread.points)
            least_per_s = min((own for own in repairs if own is not None), default=0.0)
            found = replace(found, repair_per_s=least_per_s)
            lives_on = self.time_s < SHORTEST_LIFE_S
            return self._at_any_age(found, in_the_long_run, event) if lives_on else found
        found = replace(found, probability=self._beginning(rate_per_s).probability)
        return self._beyond_tolerance(found, fit, event.tolerance_s) if event.tolerance_s else found

    def _resting_on(self, hazard: HazardProbability, fit: Fit, quantity: str) -> HazardProbability:
        """`hazard` with the findings on the `quantity` of `fit`."""
        events = (fit.events or {}).get(FAILURE.name)
        return replace(
            hazard,
            bearings=bearings_on_estimate(quantity, fit, [TYPICAL_DATA, *self.caveats]),
            events=None if events is None else round(events),
        )

    def _of_the_worst_age(self, position: int, pace_per_s: float) -> HazardProbability:
        fit, window = self.fits[position], self.time_s * pace_per_s
        keys = [f"{FAILURE.name}_{name}" for name in distribution_of(fit.method).PARAMETERS]
        envelope = envelope_of(fit, self.fits)
        # Rates that were edited by hand do not say how old the units were; their scale stands in.
        oldest = (
            envelope.life_limits["age"][-2]
            if envelope and envelope.life_limits
            else fit.centre[keys[-1]]
        )
        starts = np.append(
            0, np.geomspace(window / 10, max(oldest - window, window / 10), _WINDOWS_TRIED)
        )

        def rate_per_s(points: Points) -> Floats:
            make: Callable[..., Distribution] = distribution_of(fit.method)
            life = make(*(points[position][key] for key in keys))
            hazards = life.log_survival(starts) - life.log_survival(starts + window)
            return np.full(3, hazards.max() / self.time_s)

        found = replace(self._beginning(rate_per_s), fits_used=[position])
        found = self._resting_on(found, fit, FAILURE.rate).with_caveat("worst_age", _WORST_AGE)
        if fit.refuted:
            message = f"The lives contradict the {fit.method} fit, so no requirement is met."
            found = found.with_caveat("method_refuted", message)
        if window > oldest:
            message = "No life is as long as --at, so no requirement is met."
            found = found.with_caveat("ages_unknown", message)
        return found

    def _beyond_tolerance(
        self, hazard: HazardProbability, fit: Fit, tolerance_s: float
    ) -> HazardProbability:
        """Without the log's own distribution, all outages count."""
        own = (
            p for p, own in enumerate(self.fits) if own.survival and own.condition == fit.condition
        )
        if fit.design or (position := next(own, None)) is None:
            return hazard
        table, step_s = self.fits[position].survival, self.fits[position].step_s or 0
        assert table is not None
        longer = [np.interp(tolerance_s, table["time_s"], table[curve]) for curve in CURVES]
        # An inspection finds an outage of length t only with the chance t/step.
        unseen = step_s / tolerance_s if tolerance_s * ROUNDING_FACTOR < step_s else 1

        def rate_per_s(points: Points) -> Floats:
            assert hazard.rate_per_s is not None
            share = longer[round(points[position][TAIL])]
            return np.asarray(hazard.rate_per_s(points) * share * np.array([1, 1, unseen]))

        outages = (self.fits[position].events or {}).get(REPAIR.name)
        return replace(
            hazard,
            probability=self._beginning(rate_per_s).probability,
            rate_per_s=rate_per_s,
            events=None if outages is None else round(outages * longer[VALUE]),
            fits_used=[*hazard.fits_used, position],
            only_bounded=[] if longer[VALUE] else [position],
            uses_tolerance=True,
        )


def condition_columns(fits: Sequence[Fit]) -> list[str]:
    """The columns by which a table's rows are matched with `fits`."""
    by_fit = (Design.of(fit).variables if fit.design else fit.condition for fit in fits)
    return list(dict.fromkeys(name for names in by_fit for name in names))


def _pace_of(event: HazardousEvent, fits: Sequence[Fit]) -> tuple[Exposure, float]:
    """The exposure of the rates to use, and how much of it passes in a second."""
    paced = [exposure for exposure, pace in PACES.items() if pace.name in event.paces]
    exposure = exposure_to_use([fit.exposure for fit in fits], paced)
    if exposure is None:
        return None, 1.0
    pace = PACES[exposure]
    if exposure in paced:
        return exposure, parse_pace(event.paces[pace.name], exposure, event.place) / pace.per_s
    raise InputError(
        f"The rates are per {pace.unit.name}, and the row has no {pace.name} to go with them.",
        f"Give the table a column {pace.name}, with cells such as {pace.example}.",
        event.place,
    )


def _position_of_fit(event: HazardousEvent, fits: Sequence[Fit], exposure: Exposure) -> int:
    """A formula answers unless the condition has a fit of its own."""
    has_own = any(
        f.recommended and f.condition and f.condition.items() <= event.condition.items()
        for f in fits
    )
    for position, fit in enumerate(() if has_own or not event.condition else fits):
        if fit.design and fit.method == default_regression(fits) and fit.exposure == exposure:
            return position
    usable = [
        position
        for position, fit in enumerate(fits)
        if fit.recommended
        and fit.exposure == exposure
        and any(name.startswith(f"{FAILURE.name}_") and ":" not in name for name in fit.centre)
    ]
    return usable[_matching(event, [fits[p].condition for p in usable])]


def _state_of(event: HazardousEvent, names: Sequence[str]) -> str:
    if not names:
        raise InputError("A statechart has no states to be hazards.", "Use solve.", "--model")
    states = [name for name in names if name == event.hazard] or [
        name for name in names if name.endswith(f".{event.hazard}")
    ]
    if len(states) != 1:
        raise _no_rate(event, f"the model has no single state of that name, but {listed(names)}")
    return states[0]


def _solved(study: Study, measures: Sequence[Measure], wanted: int) -> AtPoints:
    """One of the `measures` that `study` is always asked for together."""

    def at(points: Points) -> Floats:
        own = {position: points[position] for position in study.fits_used}
        found = study.with_limits(measures, points=own, known=study.remembered)[:, wanted]
        if np.isnan(found[1]):
            raise unresolved_error(measures[wanted])
        return found

    return at


def _matching(event: HazardousEvent, conditions: Sequence[Condition]) -> int:
    for position, condition in enumerate(conditions):
        if condition.items() <= event.condition.items():
            return position
    known = "; ".join(map(show_condition, conditions[:12])) or "no failure rate"
    raise _no_rate(
        event,
        f"the row has {show_condition(event.condition) or 'no condition'}, and the rates have "
        f"{known}",
    )


def _no_rate(event: HazardousEvent, why: str) -> InputError:
    return InputError(
        f"The hazard {quoted(event.hazard)} has no rate: {why}.",
        "Give the table a column for each condition of the rates; or give the row a rate, such as "
        "1e-7/h or required, in a column rate.",
        event.place,
    )
