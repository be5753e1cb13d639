"""Fits as rates files and model files hold them."""

import math
from collections.abc import Sequence
from dataclasses import asdict, replace
from itertools import pairwise
from typing import Any, Literal, Self

from pydantic import ConfigDict, Field, model_validator

from lambdamu.core.documents import Schema
from lambdamu.core.exposures import Exposure
from lambdamu.core.results import Label
from lambdamu.core.uncertainty import Fit, Spread
from lambdamu.estimate.methods.result import FAILURE


class Entry(Schema):
    """Something that a file holds for one condition."""

    # A later release may add keys without changing the format.
    model_config = ConfigDict(extra="ignore")

    condition: dict[str, Label] = Field(default_factory=dict)


class _Spread(Schema):
    points: list[dict[str, float | None]] = Field(min_length=1)
    bound: bool = False


class _Survival(Schema):
    time_s: list[float] = Field(min_length=2)
    value: list[float]
    low: list[float]
    high: list[float]

    @model_validator(mode="after")
    def _is_a_distribution(self) -> Self:
        _check_curves(self.time_s, self.value, self.low, self.high)
        return self


class _LifeLimits(Schema):
    age: list[float] = Field(min_length=2)
    low: list[float]
    high: list[float]

    @model_validator(mode="after")
    def _is_a_distribution(self) -> Self:
        _check_curves(self.age, self.low, self.high)
        return self


def _check_curves(times: Sequence[float], *curves: Sequence[float]) -> None:
    rises = times[0] == 0 and all(a < b < math.inf for a, b in pairwise(times))
    falls = all(
        len(curve) == len(times) and curve[0] == 1 and all(a >= b >= 0 for a, b in pairwise(curve))
        for curve in curves
    )
    if not (rises and falls):
        raise ValueError("times must rise from 0, each with chances that fall from 1")


class FitEntry(Entry):
    """A fit as files hold it."""

    method: str
    recommended: bool = False
    centre: dict[str, float]
    spreads: list[_Spread]
    design: dict[str, Any] | None = None
    survival: _Survival | None = None
    step_s: float | None = None
    longest_s: dict[str, float] | None = None
    events: dict[str, float] | None = None
    allows_for: list[str] | None = None
    refuted: list[str] | None = None
    # Only in earlier files, whose caveats do not say which limits they put in doubt.
    unproven: dict[str, Literal["low", "high"]] | None = None
    exposure: Exposure = None
    family: Literal["exponential", "weibull", "lognormal"] | None = None
    life_limits: _LifeLimits | None = None


def fit_as_dict(fit: Fit) -> dict[str, Any]:
    """A fit as the file holds it."""
    spreads = [{"bound": s.bound, "points": [dict(p) for p in s.points]} for s in fit.spreads]
    return {k: v for k, v in (asdict(fit) | {"spreads": spreads}).items() if v is not None}


def as_fits(entries: Sequence[FitEntry]) -> list[Fit]:
    """The fits of a file. An earlier release marked the envelope of lives that refute a family."""
    refuting = [entry.condition for entry in entries if entry.life_limits and entry.unproven]
    return [
        replace(fit, refuted=[FAILURE.name])
        if fit.condition in refuting and not fit.life_limits
        else fit
        for fit in map(_as_fit, entries)
    ]


def _as_fit(entry: FitEntry) -> Fit:
    """Undo `fit_as_dict`."""
    spreads = tuple(Spread(tuple(spread.points), spread.bound) for spread in entry.spreads)
    return replace(Fit(**entry.model_dump(exclude={"unproven"})), spreads=spreads)
