"""Matching a model's `fitted:` transitions with the fits of a rates file."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

from lambdamu.core.arrays import Floats
from lambdamu.core.distributions.exponential import Exponential
from lambdamu.core.errors import InputError, LambdamuError, listed, quoted
from lambdamu.core.results import Caveat, Condition, Input, Label, for_condition, show_condition
from lambdamu.core.uncertainty import Fit, Values
from lambdamu.core.units import DIMENSIONLESS
from lambdamu.estimate.caveats import default_regression
from lambdamu.estimate.fitting.families import distribution_of
from lambdamu.estimate.methods.regression.coefficients import coefficient_name, predicted
from lambdamu.estimate.methods.regression.design import Design
from lambdamu.estimate.methods.renewal.own_distribution import TAIL
from lambdamu.estimate.methods.renewal.rates import RENEWAL
from lambdamu.estimate.methods.result import REPAIR
from lambdamu.ingest.formats.cells import label_of
from lambdamu.models.kind import ModelKind
from lambdamu.models.machine import Edge
from lambdamu.models.own_distribution import FittedEdge, foreign_to, outage_time
from lambdamu.models.parameters import Formula
from lambdamu.models.schema import Fitted
from lambdamu.models.timings import Duration


class FittedRates(NamedTuple):
    """What a model takes from estimated rates. `inputs` are the files that they came from."""

    fits: Sequence[Fit]
    caveats: Sequence[Caveat]
    inputs: Sequence[Input]
    confidence: float | None


@dataclass
class Feed:
    """The fitted times of a model under one condition. Their numbers become parameters."""

    condition: Condition
    durations: dict[str, Duration] = field(default_factory=dict)
    # For each parameter: the position of its fit, its name there, and its power of time.
    sources: dict[str, tuple[int, str, int]] = field(default_factory=dict)
    # For those that come from a formula, the covariates of their condition.
    covariates: dict[str, Floats] = field(default_factory=dict)
    extrapolated: list[str] = field(default_factory=list)
    edges: list[FittedEdge] = field(default_factory=list)

    def values(self, points: Mapping[int, Values]) -> Values:
        """The parameters' values, given a point of each fit."""
        return {
            name: predicted(points[fit], key, self.covariates[name])
            if name in self.covariates
            else points[fit][key]
            for name, (fit, key, _) in self.sources.items()
        }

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
            options.append(_candidates(fitted, fits or ()))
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
        rivals = foreign_to(edge, kind.rivals(edge))
        for feed in feeds:
            position = next(p for own, p in candidates if own.items() <= feed.condition.items())
            source = _source(edge, fitted, rivals, (fits or ())[position], fits or ())
            _connect(feed, source, fitted, fits or ())
    return feeds


def _source(
    edge: Edge, fitted: Fitted, rivals: Sequence[Edge], fit: Fit, fits: Sequence[Fit]
) -> FittedEdge:
    """A repair that races takes the log's own distribution, unless the model names a family."""
    alike = [
        own
        for own in fits
        if own.condition == fit.condition and bool(own.design) == bool(fit.design)
    ]
    default = next((own for own in alike if own.longest_s is not None), fit)
    curves = (own for own in alike if own.survival and fitted.event == REPAIR.name)
    curve, is_named = next(curves, None), fitted.method not in (None, RENEWAL)
    taken = curve if curve and rivals and not is_named else fit
    return FittedEdge(edge, fitted.event, is_named, rivals, taken, default, curve)


def _candidates(fitted: Fitted, fits: Sequence[Fit]) -> list[tuple[dict[str, Label], int]]:
    """Each fit that suits, with the part of its condition that `where` leaves open."""
    where = {name: label_of(value) for name, value in fitted.where.items()}
    chosen = [
        (p, f)
        for p, f in enumerate(fits)
        if (f.method == fitted.method if fitted.method else f.recommended)
    ]
    if not chosen:
        raise InputError(
            f"the rates have no {fitted.method or 'recommended'} fit.",
            f"Name one with method. They have: {listed(dict.fromkeys(f.method for f in fits))}.",
        )
    found = [
        ({name: value for name, value in fit.condition.items() if name not in where}, position)
        for position, fit in chosen
        if where.items() <= fit.condition.items() and not fit.design
    ]
    # A formula answers for the conditions that no fit of their own has.
    method = fitted.method or default_regression(fits)
    for position, fit in enumerate(() if found else fits):
        if fit.design and method in (fit.method, fit.method.removesuffix("_regression")):
            Design.of(fit).covariates(where)
            return [({}, position)]
    if not found:
        known = "; ".join(
            show_condition(fit.condition) or "no conditions" for _, fit in chosen[:12]
        )
        raise InputError(
            f"the rates have no {fitted.method or 'recommended'} fit for {show_condition(where)}.",
            f"They have: {known}.",
        )
    return found


def _connect(feed: Feed, source: FittedEdge, fitted: Fitted, fits: Sequence[Fit]) -> None:
    edge, fit = source.edge, source.fit
    position = next(position for position, own in enumerate(fits) if own is fit)
    family = distribution_of(fit.method.removesuffix("_regression"))
    where = {name: label_of(value) for name, value in fitted.where.items()}
    for name, power in family.PARAMETERS.items():
        key = f"{fitted.event}_{name}"
        if fit.design:
            feed.covariates[f"{edge.label}.{name}"] = Design.of(fit).covariates(where)
            feed.extrapolated += filter(None, [Design.of(fit).outside(where)])
        if (coefficient_name(key) if fit.design else key) not in fit.centre:
            events = dict.fromkeys(key.rpartition("_")[0] for key in fit.centre)
            raise InputError(
                f"the {fit.method} fit{for_condition(fit.condition)} has no event "
                f"{quoted(fitted.event)}.",
                f"It has: {listed(events)}. The caveats of the rates say if a fit was impossible.",
                edge.place,
            )
        feed.sources[f"{edge.label}.{name}"] = position, key, power
    formulas = tuple(Formula(f"{edge.label}.{name}") for name in family.PARAMETERS)
    feed.durations[edge.label] = Duration(family, formulas, family is Exponential)
    if fit.survival:
        curve = f"{edge.label}.tail"
        feed.sources[curve] = position, TAIL, DIMENSIONLESS
        feed.durations[edge.label] = Duration(
            partial(outage_time, fit), (*formulas, Formula(curve)), True
        )
    feed.edges.append(source)
