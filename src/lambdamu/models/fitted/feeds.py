"""Feeding a model's `fitted:` transitions with the parameters of their fits.

The parameters of each fit become parameters of the model, such as `lost->ok.rate`. So a solver
needs to know nothing of fits, and a study carries a fit's uncertainty by solving the model at
several points of that fit.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

from lambdamu.core.distributions import Exponential
from lambdamu.core.errors import InputError, listed, placed, quoted
from lambdamu.core.exposures import EXPOSURE_RATES
from lambdamu.core.findings import Assumes, assumed_by
from lambdamu.core.findings.bearing import events_of, refuted_events
from lambdamu.core.results import Condition, Label, for_condition
from lambdamu.core.uncertainty import Fit, Values
from lambdamu.core.units import DIMENSIONLESS, RATE
from lambdamu.fits.names import AT_THE_ESTIMATE, CURVE, ENCOUNTERS, FAILURE, KAPLAN_MEIER, REPAIR
from lambdamu.models.fitted import ages, choice
from lambdamu.models.fitted.choice import ChosenFit
from lambdamu.models.fitted.overlaps import with_bounded_tail
from lambdamu.models.fitted.times import EnvelopeTime, ExposureTime, KaplanMeierTime
from lambdamu.models.kind import ModelKind
from lambdamu.models.machine import Edge
from lambdamu.models.parameters import Formula
from lambdamu.models.schema import Fitted
from lambdamu.models.timings import Duration, MakeDistribution, fixed_delay

# One point of each fit, by the fit's position among the fits of the rates.
Points = Mapping[int, Values]


@dataclass(frozen=True)
class FittedEdge:
    """A fitted transition under one condition.

    Attributes
    ----------
    edge, fitted
        The transition, and what the model file has under its key `fitted`.
    chosen
        The fit that the transition takes.
    of_same_data
        The fits of all methods to the same rows of the log.
    competitors
        The transitions that compete with it, apart from the other exits of the logged state.
    machine
        All transitions of its state machine, if it is in one.
    switches
        The transitions that can enable or disable it.
    age_on_entry
        The fixed delays whose sum is the age of the logged sojourn when the transition's state is
        entered. None if the sojourn can have any age by then.
    restarts
        If the fit is of lives: the labels of the transitions after which a life would begin anew.
    overlaps_beyond_s
        The time of --longer-than, if only that competes with it, and the model has other machines.
        How far its outages go beyond that time then decides how often they overlap with others.
    """

    edge: Edge
    fitted: Fitted
    chosen: ChosenFit
    of_same_data: Sequence[ChosenFit]
    competitors: Sequence[Edge]
    machine: Sequence[Edge]
    switches: Sequence[Edge]
    age_on_entry: tuple[Formula, ...] | None
    restarts: Sequence[str]
    overlaps_beyond_s: float | None = None

    @property
    def fit(self) -> Fit:
        return self.chosen.fit

    @property
    def competitors_in_machine(self) -> list[Edge]:
        """The `competitors` that are in the same state machine."""
        return [other for other in self.competitors if any(other is e for e in self.machine)]

    @property
    def event(self) -> str:
        """The logged event that the transition stands for, such as "repair" or "ok:lost"."""
        return self.fitted.event

    @property
    def default_fit(self) -> Fit:
        """The fit that the transition would take if the model named no method.

        Of the fits of a log, only that one records the longest sojourns.
        """
        fits = (other.fit for other in self.of_same_data)
        return next((fit for fit in fits if fit.longest_s is not None), self.fit)

    @property
    def rate_key(self) -> str:
        """The key of the event's rate in a fit, such as "repair_rate"."""
        return f"{self.event}_rate"

    @property
    def names_a_method(self) -> bool:
        """Whether the model says which fit to take."""
        return self.fitted.method is not None

    @property
    def names_a_family(self) -> bool:
        """Whether the model names a method that assumes a family of distributions."""
        return self.names_a_method and bool(assumed_by(self.fit) & Assumes.FAMILY)

    @property
    def is_refuted(self) -> bool:
        """Whether the data contradict the distribution that the chosen fit assumes."""
        return self.event in refuted_events(self.fit, self.default_fit)

    @property
    def is_known_not_exponential(self) -> bool:
        """Whether the log contradicts constant rates, while the model names no family instead.

        This shows in the default fit, which assumes a family only if the log allows it.
        """
        takes_a_rate = not self.names_a_family and not self.fit.life_limits
        return takes_a_rate and not assumed_by(self.default_fit) & Assumes.FAMILY

    @property
    def longest_s(self) -> float | None:
        """The longest logged sojourn that the transition could end.

        None for a failure, and if the rates do not record it.
        """
        return (self.default_fit.longest_s or {}).get(self.event)

    @property
    def is_failure(self) -> bool:
        """Whether the transition leaves the log's operational state."""
        is_no_repair = self.default_fit.longest_s is not None and self.longest_s is None
        return is_no_repair or self.event == FAILURE.name

    @property
    def kaplan_meier(self) -> KaplanMeierTime | None:
        """The transition's time by the Kaplan–Meier curve, if the rates hold such a curve."""
        for other in self.of_same_data:
            if other.fit.survival and self.rate_key in other.fit.centre:
                return KaplanMeierTime(other.position, other.fit, self.rate_key)
        return None

    @cached_property
    def used_kaplan_meier(self) -> KaplanMeierTime | None:
        """The time by the Kaplan–Meier curve if the transition uses it, and otherwise None.

        The curve is used if the model asks for it, or if other transitions compete, since then more
        than the mean matters. A named family takes precedence.
        """
        is_wanted = bool(self.competitors) or self.fitted.method == KAPLAN_MEIER
        curve = self.kaplan_meier if is_wanted and not self.names_a_family else None
        if curve and self.overlaps_beyond_s is not None and len(curve.exits) == 1:
            bounded = with_bounded_tail(curve.fit, self.overlaps_beyond_s, self.default_fit)
            return replace(curve, fit=bounded)
        return curve


class FitParameter(NamedTuple):
    """A parameter of the model whose value is the parameter `key` of the fit `source`.

    `power` is its power of time. A parameter that `is_internal` only carries the uncertainty of a
    curve, and is not shown to the user.
    """

    source: ChosenFit
    key: str
    power: int
    is_internal: bool = False


@dataclass
class Feed:
    """The fitted times of a model under one condition.

    Attributes
    ----------
    parameters
        The parameters that the fits add to the model, by their names in the model.
    durations
        The time of each fitted transition, as a function of those parameters, by its label.
    scales
        The name of the parameter that says how long each transition takes, by its label. That
        parameter is its rate or its scale.
    """

    condition: Condition
    edges: list[FittedEdge] = field(default_factory=list)
    parameters: dict[str, FitParameter] = field(default_factory=dict)
    durations: dict[str, Duration] = field(default_factory=dict)
    scales: dict[str, str] = field(default_factory=dict)

    def values(self, points: Points) -> Values:
        """The values of the `parameters`, given one point of each fit."""
        return {
            name: source.value(key, points[source.position])
            for name, (source, key, _, _) in self.parameters.items()
        }

    def failure_rates(self, points: Points) -> Values:
        """The values of those parameters that are constant failure rates."""
        names = (self.scales[fitted.edge.label] for fitted in self.edges if fitted.is_failure)
        values = self.values(points)
        return {name: values[name] for name in names if self.parameters[name].key.endswith("rate")}

    def shown_parameters(self, fitted: FittedEdge) -> dict[str, FitParameter]:
        """The parameters of one transition that are not internal."""
        return {
            name: parameter
            for name, parameter in self.parameters.items()
            if name.rpartition(".")[0] == fitted.edge.label and not parameter.is_internal
        }

    @cached_property
    def shared(self) -> dict[str, list[str]]:
        """The names of the parameters that are the same number of the same fit, by each name."""
        groups = defaultdict[object, list[str]](list)
        for fitted in self.edges:
            position, covariates = fitted.chosen.position, fitted.chosen.covariates
            predicted_at = () if covariates is None else tuple(covariates)
            for name, parameter in self.shown_parameters(fitted).items():
                groups[position, parameter.key, predicted_at].append(name)
        return {name: names for names in groups.values() for name in names}


def find_feeds(
    kind: ModelKind, fits: Sequence[Fit] | None, longer_than_s: float | None = None
) -> list[Feed]:
    """One feed for each condition of the rates that the model leaves open.

    There is a single feed if the model leaves no condition open. `fits` is None without rates.
    For the rate of outages `longer_than_s`, that time is a deadline against every repair.
    """
    fitted_edges = [edge for edge in kind.edges if edge.duration.fitted]
    if not fitted_edges:
        return [Feed({})]
    if fits is None:
        name = (entry := fitted_edges[0].duration.fitted) and entry.rates
        given = f"{name}=FILE" if name else "FILE"
        remedy = f"Add --rates {given}, written by: lambdamu estimate LOG -o FILE.json"
        cause = "the transition is fitted, and no rates are given."
        raise InputError(cause, remedy, fitted_edges[0].place)
    suitable_by_edge = []
    conditions: list[dict[str, Label]] = [{}]
    for edge in fitted_edges:
        with placed(edge.place):
            suitable = choice.fits_for_transition(edge.duration, fits)
        suitable_by_edge.append(suitable)
        # Join the conditions so far with those of this transition, wherever they agree.
        conditions = [
            condition | left_open
            for condition in conditions
            for left_open, _ in suitable
            if all(condition.get(name, value) == value for name, value in left_open.items())
        ]
    if not conditions:
        cause = "no condition in the rates suits all fitted transitions."
        raise InputError(cause, "Check the key where in each of them.", fitted_edges[0].place)
    feeds = [Feed(condition) for condition in conditions]
    for edge, suitable in zip(fitted_edges, suitable_by_edge, strict=True):
        chosen = [
            next(fit for left_open, fit in suitable if left_open.items() <= condition.items())
            for condition in conditions
        ]
        for feed, fitted in zip(
            feeds, _fitted_edges(kind, edge, chosen, fits, longer_than_s), strict=True
        ):
            feed.edges.append(fitted)
            _add_family(feed, fitted)
            if time := fitted.used_kaplan_meier:
                _add_kaplan_meier(feed, fitted, time)
    _refuse_repairs_of_encounters(feeds[0].edges)
    return feeds


def _refuse_repairs_of_encounters(edges: Sequence[FittedEdge]) -> None:
    """A repair would take the short outages out of a probability that has none."""
    per_encounter = [fitted.fit.condition for fitted in edges if fitted.fit.method == ENCOUNTERS]
    for repair in (e for e in edges if not e.is_failure and e.fit.condition in per_encounter):
        raise InputError(
            "the repair is of all outages, but with a demand_rate the failure is a whole encounter "
            "that has a long one.",
            "Let the failure lead to its consequence at once, and give the deadline to estimate as "
            "--longer-than. Or leave out demand_rate, for the rates while one object is in view.",
            repair.edge.place,
        )


def _fitted_edges(
    kind: ModelKind,
    edge: Edge,
    chosen_fits: Sequence[ChosenFit],
    fits: Sequence[Fit],
    longer_than_s: float | None,
) -> list[FittedEdge]:
    """The transition `edge` with each of its `chosen_fits`, which are those of the conditions."""
    fitted = edge.duration.fitted
    assert fitted is not None
    machine = kind.machine_of(edge)
    competitors = ages.without_logged_exits(edge, kind.competing_edges(edge))
    switches = kind.switches(edge)
    age = kind.age_on_entry(edge)
    fitted_edges = []
    for chosen in chosen_fits:
        # A failure is the life of a new unit, unless it may follow a repair or names its method.
        is_new_unit = REPAIR.rate not in chosen.fit.centre or ages.happens_once(edge, machine)
        if fitted.event == FAILURE.name and not fitted.method and is_new_unit:
            chosen = choice.envelope_of(chosen.fit, fits) or chosen
        same = choice.fits_of_same_data(chosen.fit, fits)
        restarts = kind.restarts(edge) if chosen.fit.life_limits else []
        fed = FittedEdge(edge, fitted, chosen, same, competitors, machine, switches, age, restarts)
        if not competitors and not fed.is_failure and fed.is_known_not_exponential:
            # Several constant rates in a row act as a deadline, which sees the long outages.
            fed = replace(fed, competitors=kind.watching_stages(edge))
            if not fed.used_kaplan_meier and kind.watcher_count(edge) > 1:
                # So can single steps in several watchers. Racing them all takes too many phases,
                # and a constant rate in effect starts anew at each.
                fed = replace(fed, age_on_entry=None)
        if longer_than_s is not None and not fed.is_failure:
            deadline = Edge.without_states(fixed_delay(longer_than_s), "--longer-than", "")
            overlaps = not fed.competitors and len(machine) < len(kind.edges)
            beyond_s = longer_than_s if overlaps else None
            fed = replace(fed, competitors=[*fed.competitors, deadline], overlaps_beyond_s=beyond_s)
        fitted_edges.append(fed)
    return fitted_edges


def _add_family(feed: Feed, fitted: FittedEdge) -> None:
    """Give the transition the family of its fit, with a model parameter for each of the fit's."""
    chosen, fit, label, event = fitted.chosen, fitted.fit, fitted.edge.label, fitted.event
    if not all(map(chosen.has, chosen.keys_of(event))):
        cause = f"the {fit.method} fit{for_condition(fit.condition)} has no event {quoted(event)}."
        known = listed(events_of(fit))
        remedy = f"It has: {known}. The caveats of the rates say if a fit was impossible."
        raise InputError(cause, remedy, fitted.edge.place)
    # The parameters in the order in which `make` takes them, with their powers of the exposure.
    powers = {}
    for name, power in chosen.family.PARAMETERS.items():
        parameter = f"{label}.{name}"
        if fit.exposure and power:
            # Models have only units of time, so the name carries the unit, as in rate_per_km.
            unit = EXPOSURE_RATES[fit.exposure].unit.name
            parameter += f"_per_{unit}" if power == RATE else f"_{unit}"
        powers[parameter] = power
        power_of_time = DIMENSIONLESS if fit.exposure else power
        feed.parameters[parameter] = FitParameter(chosen, f"{event}_{name}", power_of_time)
    # The last parameter of each family is its rate or its scale.
    feed.scales[label] = parameter
    make: MakeDistribution = chosen.family
    if fit.life_limits:
        make = EnvelopeTime(fit)
        powers[f"{label}.{CURVE}"] = DIMENSIONLESS
        feed.parameters[f"{label}.{CURVE}"] = FitParameter(chosen, CURVE, DIMENSIONLESS, True)
    formulas = tuple(map(Formula, powers))
    if fit.exposure:
        make = ExposureTime(make, list(powers.values()), EXPOSURE_RATES[fit.exposure].time_unit_s)
        formulas = (fitted.edge.duration.exposure_rates[fit.exposure], *formulas)
    # A constant rate, the index that selects a curve and an exposure rate may each be 0.
    zero_allowed = chosen.family is Exponential or make is not chosen.family
    feed.durations[label] = Duration(make, formulas, zero_allowed)


def _add_kaplan_meier(feed: Feed, fitted: FittedEdge, time: KaplanMeierTime) -> None:
    """Give the transition the Kaplan–Meier curve in place of its family.

    The confidence limits of the curve replace those of the rate. Only if the logged state has
    several exits do the rates keep their limits, since they set each exit's share.
    """
    label = fitted.edge.label
    curve = ChosenFit(time.position, time.fit)
    rates = curve if len(time.exits) == 1 else fitted.chosen
    # These are in the order of the arguments of KaplanMeierTime.
    parameters = {f"{label}.rate": FitParameter(rates, time.rate_key, RATE)}
    for key in AT_THE_ESTIMATE:
        parameters[f"{label}.{key}"] = FitParameter(curve, key, DIMENSIONLESS, is_internal=True)
    for key in time.exits:
        parameters[f"{label}.exit {key}"] = FitParameter(rates, key, RATE, is_internal=True)
    feed.parameters |= parameters
    feed.scales[label] = f"{label}.rate"
    formulas = (*map(Formula, parameters), *(fitted.age_on_entry or ()))
    feed.durations[label] = Duration(time, formulas, zero_allowed=True)
