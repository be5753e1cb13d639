"""Feeding a model's `fitted:` transitions with the numbers of their fits."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

from lambdamu.core.arrays import Floats
from lambdamu.core.distributions.exponential import Exponential
from lambdamu.core.errors import InputError, LambdamuError, listed, quoted
from lambdamu.core.exposures import PACES
from lambdamu.core.findings.bearing import events_of, refuted_events
from lambdamu.core.findings.effects import Assumes, assumed_by
from lambdamu.core.labels import label_of
from lambdamu.core.results import Caveat, Condition, Input, Label, for_condition
from lambdamu.core.uncertainty import Fit, Values
from lambdamu.core.units import DIMENSIONLESS, RATE
from lambdamu.fits.design import Design, coefficient_name, predicted
from lambdamu.fits.names import (
    AT_THE_ESTIMATE,
    CURVE,
    FAILURE,
    OWN_DISTRIBUTION,
    TAIL,
    distribution_of,
)
from lambdamu.models.fitted.choice import (
    exposure_for,
    is_alike,
    or_its_envelope,
    suitable_fits,
)
from lambdamu.models.fitted.lives import EnvelopeTime, Paced, comes_once
from lambdamu.models.fitted.own_distribution import OwnTime, age_on_entry, foreign_to
from lambdamu.models.kind import ModelKind
from lambdamu.models.machine import Edge
from lambdamu.models.parameters import Formula
from lambdamu.models.schema import Fitted
from lambdamu.models.timings import Duration, Make


class FittedRates(NamedTuple):
    """What a model takes from estimated rates. `inputs` are the files that they came from."""

    fits: Sequence[Fit]
    caveats: Sequence[Caveat]
    inputs: Sequence[Input]
    confidence: float | None


@dataclass(frozen=True)
class FittedEdge:
    """A fitted transition with the `fit` that it picks, and all fits of the same log (`alike`).

    `age` is that of `age_on_entry`. `beside` has the `rivals` in its own machine, and `switches`
    the transitions that can start or stop it. After its `restarts`, a life would begin anew.
    """

    edge: Edge
    fitted: Fitted
    rivals: Sequence[Edge]
    beside: Sequence[Edge]
    switches: Sequence[Edge]
    age: tuple[Formula, ...] | None
    fit: Fit
    alike: Sequence[Fit]
    restarts: Sequence[str] = ()

    @property
    def names_a_method(self) -> bool:
        """Whether the model says which fit to take."""
        return self.fitted.method is not None

    @property
    def is_named(self) -> bool:
        """Whether the model names a method that assumes a family of distributions."""
        return self.names_a_method and bool(assumed_by(self.fit) & Assumes.FAMILY)

    @property
    def is_refuted(self) -> bool:
        """Whether the data contradict the distribution that its fit assumes."""
        return self.fitted.event in refuted_events(self.fit, self.default)

    @property
    def default(self) -> Fit:
        """The fit that it would pick without a method."""
        return next((fit for fit in self.alike if fit.longest_s is not None), self.fit)

    @property
    def is_free_of_shape(self) -> bool:
        """Whether the log contradicts constant rates, and the model names no family."""
        is_a_rate = not self.is_named and not self.fit.life_limits
        return is_a_rate and not assumed_by(self.default) & Assumes.FAMILY

    @property
    def longest_s(self) -> float | None:
        """The longest stay that it could end; None for a failure, or if the rates do not say."""
        return (self.default.longest_s or {}).get(self.fitted.event)

    @property
    def is_failure(self) -> bool:
        """Whether it leaves the log's operational state."""
        is_no_repair = self.default.longest_s is not None and self.longest_s is None
        return is_no_repair or self.fitted.event == FAILURE.name

    @property
    def own(self) -> OwnTime | None:
        """The log's own distribution, if the rates hold it."""
        rate = f"{self.fitted.event}_rate"
        return next((OwnTime(f, rate) for f in self.alike if f.survival and rate in f.centre), None)

    @property
    def takes_own(self) -> bool:
        """It does where it races, unless the model names a family."""
        is_wanted = bool(self.rivals) or self.fitted.method == OWN_DISTRIBUTION
        return self.own is not None and is_wanted and not self.is_named


@dataclass
class Feed:
    """The fitted times of a model under one condition. Their numbers become parameters."""

    condition: Condition
    durations: dict[str, Duration] = field(default_factory=dict)
    # For each parameter: the position of its fit, its name there, and its power of time.
    sources: dict[str, tuple[int, str, int]] = field(default_factory=dict)
    # For those that come from a formula, the covariates of their condition.
    covariates: dict[str, Floats] = field(default_factory=dict)
    # By the label of an edge: why its formula lies outside the data.
    extrapolated: dict[str, str] = field(default_factory=dict)
    edges: list[FittedEdge] = field(default_factory=list)
    # For each edge's label, the parameter that says how long it takes: its rate, or its scale.
    scales: dict[str, str] = field(default_factory=dict)
    # The parameters that only carry the uncertainty of the log's own distribution.
    internal: set[str] = field(default_factory=set)

    def values(self, points: Mapping[int, Values]) -> Values:
        """The parameters' values, given a point of each fit."""
        return {name: self.value(name, points[fit]) for name, (fit, _, _) in self.sources.items()}

    def failure_rates(self, points: Mapping[int, Values]) -> Values:
        """The values of those parameters that are constant rates of failure."""
        names = (self.scales[own.edge.label] for own in self.edges if own.is_failure)
        values = self.values(points)
        return {name: values[name] for name in names if self.sources[name][1].endswith("rate")}

    def value(self, name: str, point: Values) -> float:
        """That of one parameter, at a point of its fit."""
        _, key, _ = self.sources[name]
        if name in self.covariates:
            return predicted(point, key, self.covariates[name])
        return point[key]

    @cached_property
    def shared(self) -> dict[str, list[str]]:
        """For each parameter, all that are the same number of the same fit, itself among them."""
        groups = defaultdict[object, list[str]](list)
        for edge in self.edges:
            for name, (_, name_in_fit, _) in self.sources.items():
                if name.rpartition(".")[0] == edge.edge.label and name not in self.internal:
                    covariates = tuple(self.covariates.get(name, ()))
                    groups[id(edge.fit), name_in_fit, covariates].append(name)
        return {name: names for names in groups.values() for name in names}

    def fit_of_tail(self, edge: Edge) -> int:
        """The position of the log's own distribution that `edge` takes."""
        return self.sources[f"{edge.label}.{TAIL}"][0]

    @property
    def fits_used(self) -> list[int]:
        """The positions of the fits that it draws on."""
        return sorted({fit for fit, _, _ in self.sources.values()})


def find_feeds(kind: ModelKind, fits: Sequence[Fit] | None) -> list[Feed]:
    """One feed for each condition that the model leaves open; just one if it leaves none."""
    wanted = [(edge, edge.duration.fitted) for edge in kind.edges if edge.duration.fitted]
    if wanted and fits is None:
        raise InputError(
            "the transition is fitted, and no rates are given.",
            "Add --rates FILE, written by: lambdamu estimate LOG -o FILE.json",
            wanted[0][0].place,
        )
    options = []
    for edge, fitted in wanted:
        try:
            options.append(
                suitable_fits(fitted, fits or (), exposure_for(edge, fitted, fits or ()))
            )
        except LambdamuError as error:
            raise error.at(edge.place) from None
    conditions: list[dict[str, Label]] = [{}]
    for candidates in options:
        conditions = [
            condition | own
            for condition in conditions
            for own, _ in candidates
            if all(condition.get(name, value) == value for name, value in own.items())
        ]
    if not conditions:
        cause = "no condition in the rates suits all fitted transitions."
        raise InputError(cause, "Check their where.", wanted[0][0].place)
    feeds = [Feed(condition) for condition in conditions]
    for (edge, fitted), candidates in zip(wanted, options, strict=True):
        machine, rivals = kind.machine_of(edge), foreign_to(edge, kind.rivals(edge))
        beside = [rival for rival in rivals if any(rival is own for own in machine)]
        switches, age = kind.switches(edge), age_on_entry(edge, machine)
        for feed in feeds:
            position = next(p for own, p in candidates if own.items() <= feed.condition.items())
            position = or_its_envelope(position, fitted, fits or (), comes_once(edge, machine))
            fit = (fits or ())[position]
            alike = [own for own in fits or () if is_alike(own, fit)]
            restarts = kind.restarts(edge) if fit.life_limits else []
            source = FittedEdge(edge, fitted, rivals, beside, switches, age, fit, alike, restarts)
            feed.edges.append(source)
            _connect(feed, edge, fitted, position, fit)
            if source.own and source.takes_own:
                _connect_own(feed, source, source.own, fits or ())
    return feeds


def _connect(feed: Feed, edge: Edge, fitted: Fitted, position: int, fit: Fit) -> None:
    family = distribution_of(fit.family or fit.method.removesuffix("_regression"))
    where = {name: label_of(value) for name, value in fitted.where.items()}
    names, powers = [], list(family.PARAMETERS.values())
    for name, power in family.PARAMETERS.items():
        key, own = f"{fitted.event}_{name}", f"{edge.label}.{name}{_unit_suffix(fit, power)}"
        if fit.design:
            feed.covariates[own] = Design.of(fit).covariates(where)
            if outside := Design.of(fit).outside(where):
                feed.extrapolated[edge.label] = outside
        if (coefficient_name(key) if fit.design else key) not in fit.centre:
            raise InputError(
                f"the {fit.method} fit{for_condition(fit.condition)} has no event "
                f"{quoted(fitted.event)}.",
                f"It has: {listed(events_of(fit))}. The caveats of the rates say if a fit was "
                "impossible.",
                edge.place,
            )
        feed.sources[own] = position, key, DIMENSIONLESS if fit.exposure else power
        names.append(own)
    feed.scales[edge.label] = names[-1]
    make: Make = family
    if fit.life_limits:
        make, curve = EnvelopeTime(fit), f"{edge.label}.{CURVE}"
        feed.sources[curve] = position, CURVE, DIMENSIONLESS
        feed.internal.add(curve)
        names, powers = [*names, curve], [*powers, DIMENSIONLESS]
    formulas = tuple(map(Formula, names))
    if fit.exposure:
        make = Paced(make, powers, PACES[fit.exposure])
        formulas = (edge.duration.paces[fit.exposure], *formulas)
    feed.durations[edge.label] = Duration(
        make, formulas, family is Exponential or make is not family
    )


def _unit_suffix(fit: Fit, power: int) -> str:
    """A model has no unit for a distance or a demand, so the parameter's name carries it."""
    if not (fit.exposure and power):
        return ""
    return ("_per_" if power == RATE else "_") + PACES[fit.exposure].unit.name


def _connect_own(feed: Feed, source: FittedEdge, own: OwnTime, fits: Sequence[Fit]) -> None:
    """The limits of the distribution take the place of the rate's, but for its share of exits."""
    label = source.edge.label
    of_curve, of_rates = (
        next(position for position, fit in enumerate(fits) if fit is wanted)
        for wanted in (own.fit, own.fit if len(own.exits) == 1 else source.fit)
    )
    rates = {f"{label}.exit {name}": (of_rates, name, RATE) for name in own.exits}
    curves = {f"{label}.{name}": (of_curve, name, DIMENSIONLESS) for name in AT_THE_ESTIMATE}
    internal = curves | rates
    feed.sources |= {f"{label}.rate": (of_rates, own.rate, RATE), **internal}
    feed.internal |= internal.keys()
    feed.scales[label] = f"{label}.rate"
    formulas = (*map(Formula, [f"{label}.rate", *internal]), *(source.age or ()))
    feed.durations[label] = Duration(own, formulas, zero_allowed=True)
