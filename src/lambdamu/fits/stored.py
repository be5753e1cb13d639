"""Fits and caveats as rates files and model files hold them, and opening those of earlier versions.

`as_fits` and `stored_caveats` are where such files are migrated. Nothing else knows their keys.
"""

import math
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any, Literal, Self

from pydantic import ConfigDict, Field, model_validator

from lambdamu.core.documents import Schema
from lambdamu.core.exposures import Exposure
from lambdamu.core.findings import Doubt
from lambdamu.core.results import Caveat, Condition, Label
from lambdamu.core.uncertainty import Fit, Spread
from lambdamu.fits.names import FAILURE

OUTDATED_RATES = "outdated_rates"
_OUTDATED = (
    "The rates file is from an earlier release. It takes the rates as constant and holds nothing "
    "of how long outages last, so its limits may be far too narrow, above all against a deadline. "
    "Make it anew with lambdamu estimate."
)
_UNTESTED = (
    "The rates are from an earlier release, which did not test whether observation stops because "
    "of outages, nor allow for outages that a log never met. Make them anew with lambdamu estimate."
)
_TOO_SHORT = "The log was too short to vouch for a limit."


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
        raise ValueError("times must rise from 0, each with probabilities that fall from 1")


class FitEntry(Entry):
    """A fit as files hold it."""

    method: str
    recommended: bool = False
    centre: dict[str, float]
    spreads: list[_Spread]
    design: dict[str, Any] | None = None
    survival: _Survival | None = None
    longest_outage_s: float | None = None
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
    """A fit as a dictionary for JSON, without the fields that are None."""
    spreads = [{"bound": s.bound, "points": list(map(dict, s.points))} for s in fit.spreads]
    fields = {name: _copied(value) for name, value in vars(fit).items() if value is not None}
    return fields | {"spreads": spreads}


def _copied(value: Any) -> Any:
    """A copy of nested dictionaries and lists, so that changing it leaves the fit as it is."""
    if isinstance(value, dict):
        return {key: _copied(entry) for key, entry in value.items()}
    if isinstance(value, list):
        return [entry if type(entry) is float else _copied(entry) for entry in value]
    return value


def as_fits(entries: Sequence[FitEntry]) -> list[Fit]:
    """The fits of a file, which undoes `fit_as_dict`.

    An earlier version marked a refuted family of lives as `unproven` on its envelope. The family's
    fit now says so itself. Where a curve lacks its longest outage, the curve's end stands in.
    """
    refuting = [entry.condition for entry in entries if entry.life_limits and entry.unproven]
    fits = []
    for entry in entries:
        fields = entry.model_dump(exclude={"unproven"})
        fields["spreads"] = tuple(Spread(tuple(s.points), s.bound) for s in entry.spreads)
        if entry.condition in refuting and not entry.life_limits:
            fields["refuted"] = [FAILURE.name]
        if fields["survival"] and entry.longest_outage_s is None:
            fields["longest_outage_s"] = fields["survival"]["time_s"][-1]
        fits.append(Fit(**fields))
    return fits


class _Doubt(Schema):
    side: Literal["low", "high", "either"]
    factor: float | None = Field(None, ge=1)


class CaveatEntry(Entry):
    """A caveat as files hold it. Its effect is always the catalogue's, whatever the file says."""

    code: str
    message: str
    limits: dict[str, _Doubt] = Field(default_factory=dict)


def stored_caveats(entries: Sequence[CaveatEntry], fits: Sequence[FitEntry]) -> list[Caveat]:
    """The caveats of a file, and those that the `fits` of an earlier version call for."""
    caveats = []
    for entry in entries:
        limits = {rate: Doubt(d.side, d.factor or math.inf) for rate, d in entry.limits.items()}
        caveats.append(Caveat(entry.code, entry.message, entry.condition, limits))
    for fit in fits:
        if fit.unproven and not fit.life_limits:
            caveats = _with_unproven_limits(caveats, fit.condition, fit.unproven)
    missing = _caveat_on_missing_tests(fits, has_gaps=any(c.code == "gaps" for c in caveats))
    return caveats if missing is None or missing in caveats else [*caveats, missing]


def _with_unproven_limits(
    caveats: Sequence[Caveat], condition: Condition, sides: Mapping[str, Literal["low", "high"]]
) -> list[Caveat]:
    """Move the limits that an earlier version marked in a fit to the caveat too_short_for_tail."""
    code = "too_short_for_tail"
    matching = (c for c in caveats if (c.code, c.condition) == (code, condition) and not c.limits)
    earlier = next(matching, None)
    limits = {rate: Doubt(side) for rate, side in sides.items()}
    migrated = Caveat(code, earlier.message if earlier else _TOO_SHORT, condition, limits)
    return [*(caveat for caveat in caveats if caveat is not earlier), migrated]


def _caveat_on_missing_tests(fits: Sequence[FitEntry], has_gaps: bool) -> Caveat | None:
    """The caveat for fits that lack what today's version tests; None for a file without fits."""
    recommended = [fit for fit in fits if fit.recommended]
    if recommended and all(fit.longest_s is None for fit in recommended):
        return Caveat(OUTDATED_RATES, _OUTDATED)
    if any(fit.longest_s and fit.events is None for fit in recommended):
        return Caveat("untested_gaps" if has_gaps else "untested_rates", _UNTESTED)
    return None
