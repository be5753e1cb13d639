"""Where a hazardous event's hazard gets its probability: its own rate, a model, or fitted rates.

    P(hazard) = min(rate at which it begins · t, 1),

since each beginning can do harm, however soon it ends. With a tolerance, the rate is λ·S(tolerance)
for the log's own distribution S of outages. A fault that lies latent does harm only while it lasts,
and has its probability at t instead.

A rate per distance or per demand is multiplied by the row's speed or rate of demands. The rate of a
unit that ages is its highest in any time t of the ages that were observed.
"""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from lambdamu.core.arrays import Floats
from lambdamu.core.distributions.base import Distribution
from lambdamu.core.errors import InputError, LambdamuError, listed, quoted
from lambdamu.core.exposures import PACES, Exposure, exposure_to_use, parse_pace
from lambdamu.core.results import Condition, show_condition
from lambdamu.core.uncertainty import Fit
from lambdamu.estimate.caveats import default_regression
from lambdamu.estimate.fitting.families import distribution_of
from lambdamu.estimate.methods.regression.coefficients import coefficient_name, predicted
from lambdamu.estimate.methods.regression.design import Design
from lambdamu.estimate.methods.renewal.own_distribution import CURVES, TAIL, VALUE
from lambdamu.estimate.methods.result import CHANGES, FAILURE, REPAIR
from lambdamu.estimate.sequences.gaps import ROUNDING_FACTOR
from lambdamu.markov.two_state import markov_unavailability_at
from lambdamu.models.fitted.choice import envelope_of
from lambdamu.models.measures import AVERAGE_FAILURE_FREQUENCY, Measure
from lambdamu.safety.hazards.table import HazardousEvent
from lambdamu.safety.study import Points, Study, unresolved_error

# At any points of the fits: a value, and the low and the high limit of its own error.
AtPoints = Callable[[Points], Floats]
_FAR_MORE = 2
_WINDOWS_TRIED = 200


@dataclass(frozen=True)
class HazardProbability:
    """The `probability` of a hazard, and the rate at which it begins if there is evidence of one.

    `repair_per_s` is the least that is sure, for a latent fault. A fit that is `only_bounded` adds
    to the probability only at its upper limit. A model's hazard that begins far more often after
    the time than within it has a `later_rate_per_s`.
    """

    probability: AtPoints
    rate_per_s: AtPoints | None = None
    fits_used: Sequence[int] = ()
    only_bounded: Sequence[int] = ()
    repair_per_s: float = 0.0
    is_unproven: bool = False
    uses_tolerance: bool = False
    extrapolation: str | None = None
    later_rate_per_s: float | None = None
    is_of_the_worst_age: bool = False


@dataclass(frozen=True)
class HazardSources:
    """Hazards until `time_s`, from a model's `studies`, from `fits`, or from neither."""

    studies: Sequence[Study]
    fits: Sequence[Fit]
    time_s: float
    latent: bool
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
        return list(self._by_state.values()) or list(self.studies[:1])

    def _beginning(self, rate_per_s: AtPoints) -> HazardProbability:
        return HazardProbability(lambda at: np.minimum(rate_per_s(at) * self.time_s, 1), rate_per_s)

    def _from_model(self, event: HazardousEvent) -> HazardProbability:
        position = _matching(event, [study.condition for study in self.studies])
        study = self.studies[position]
        state = _state_of(event, study.kind.state_names)
        if self.latent:
            # All states come from one solution, which the study keeps for the other hazards.
            measures = [Measure("probability", own, self.time_s) for own in study.kind.state_names]
            found = HazardProbability(_solved(study, measures, study.kind.state_names.index(state)))
        else:
            own = self._by_state.setdefault((position, state), study.down_in(state))
            measures = [
                Measure(AVERAGE_FAILURE_FREQUENCY, None, self.time_s),
                Measure("unavailability", None, 0),
            ]
            rate_per_s, at_the_start = _solved(own, measures, 0), _solved(own, measures, 1)
            found = HazardProbability(
                lambda at: np.minimum(at_the_start(at) + rate_per_s(at) * self.time_s, 1),
                rate_per_s,
                later_rate_per_s=_later_rate_per_s(own, rate_per_s(own.centres)[0]),
            )
        return replace(
            found,
            fits_used=study.fits_used,
            only_bounded=list(study.only_bounded),
            is_unproven=bool(study.unproven),
        )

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
            try:
                covariates, extrapolation = design.covariates(condition), design.outside(condition)
            except InputError as error:
                raise error.at(event.place) from None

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

        unproven = fit.unproven or {}
        found = HazardProbability(
            unavailability, rate_per_s, [position], extrapolation=extrapolation
        )
        if self.latent:
            repairs = (point.get(REPAIR.rate) for spread in fit.spreads for point in spread.points)
            least_per_s = min((own for own in repairs if own is not None), default=0.0)
            return replace(found, repair_per_s=least_per_s, is_unproven=bool(unproven))
        found = replace(
            found,
            probability=self._beginning(rate_per_s).probability,
            is_unproven=FAILURE.rate in unproven,
        )
        return self._beyond_tolerance(found, fit, event.tolerance_s) if event.tolerance_s else found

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

        return replace(
            self._beginning(rate_per_s),
            fits_used=[position],
            is_unproven=window > oldest or bool(envelope and envelope.unproven),
            is_of_the_worst_age=True,
        )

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

        return replace(
            self._beginning(rate_per_s),
            fits_used=[*hazard.fits_used, position],
            only_bounded=[] if longer[VALUE] else [position],
            is_unproven=hazard.is_unproven,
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


def _later_rate_per_s(study: Study, early_per_s: float) -> float | None:
    """The larger of the long-run frequency and 1/MTTF, if that is far above `early_per_s`."""
    measures = [Measure("failure_frequency"), Measure("mttf")]
    with suppress(LambdamuError), np.errstate(divide="ignore"):
        if set(measures) <= set(study.kind.measures(None)):
            frequency_per_s, mttf_s = study.values(measures)
            later_per_s = float(np.fmax(frequency_per_s, 1 / mttf_s))
            return later_per_s if _FAR_MORE * early_per_s < later_per_s < math.inf else None
    return None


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
