"""Rates files: the estimates as JSON, with the fits that models are fed from."""

import json
import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

from pydantic import ConfigDict, Field

from lambdamu.core.documents import Document, Schema
from lambdamu.core.errors import InputError
from lambdamu.core.files import PathLike, read_document
from lambdamu.core.results import FORMAT, Caveat, Condition, Input, Interval, Label, Row
from lambdamu.core.uncertainty import Fit, Spread
from lambdamu.core.units import parse_quantity
from lambdamu.estimate.findings import rates_fit


class _Entry(Schema):
    # A later release may add keys without changing the format.
    model_config = ConfigDict(extra="ignore")

    condition: dict[str, Label] = Field(default_factory=dict)


class _Row(_Entry):
    method: str
    quantity: str
    value: int | float | None
    low: float | None = None
    high: float | None = None
    unit: str | None = None
    recommended: bool = False
    time: float | None = None
    term: str | None = None
    state: str | None = None
    from_state: str | None = Field(None, alias="from")
    to_state: str | None = Field(None, alias="to")


class _Caveat(_Entry):
    code: str
    message: str


class _Spread(Schema):
    points: list[dict[str, float | None]] = Field(min_length=1)
    bound: bool = False


class _Fit(_Entry):
    method: str
    recommended: bool = False
    centre: dict[str, float]
    spreads: list[_Spread]
    design: dict[str, Any] | None = None


class _Input(Schema):
    path: str
    sha256: str | None = None
    read_as: str = ""


class _RatesFile(_Entry):
    format: int
    estimates: list[_Row]
    caveats: list[_Caveat] = Field(default_factory=list)
    fits: list[_Fit] | None = None
    inputs: list[_Input] = Field(default_factory=list)
    settings: dict[str, Any] = Field(default_factory=dict)
    recommendation: str = ""
    rows_read: dict[str, int] = Field(default_factory=dict)


def fit_as_dict(fit: Fit) -> dict[str, Any]:
    """A fit as the file holds it."""
    spreads = [{"bound": s.bound, "points": [dict(p) for p in s.points]} for s in fit.spreads]
    return {k: v for k, v in (asdict(fit) | {"spreads": spreads}).items() if v is not None}


def read_rates(path: PathLike) -> tuple[dict[str, Any], Input]:
    """The fields of the rates in a file, and the file as an input."""
    remedy = "Write it with: lambdamu estimate LOG -o rates.json"
    try:
        text, sha256 = read_document(path)
        data = json.loads(text)
    except (ValueError, RecursionError) as error:
        place = f"{path}:{getattr(error, 'lineno', 1)}"
        raise InputError("is not a rates file in JSON.", remedy, place) from None
    if not isinstance(data, dict) or "estimates" not in data:
        raise InputError("holds no estimates.", remedy, str(path))
    if isinstance(data.get("format"), int) and data["format"] > FORMAT:
        cause = f"is in format {data['format']}; this release reads up to {FORMAT}."
        raise InputError(cause, "Upgrade lambdamu.", str(path))
    document = Document(data, str(path))
    file = document.checked(_RatesFile)
    rows = tuple(Row(**row.model_dump()) for row in file.estimates)
    caveats = [Caveat(c.code, c.message, c.condition) for c in file.caveats]
    with document.at("estimates"):
        fits = _checked_against_rows(file, rows, caveats)
    fields = {
        "rows": rows,
        "caveats": tuple(caveats),
        "inputs": tuple(Input(**source.model_dump()) for source in file.inputs),
        "settings": file.settings,
        "recommendation": file.recommendation,
        "rows_read": file.rows_read,
        "_fits": tuple(fits),
    }
    return fields, Input(str(path), sha256, "rates")


def _checked_against_rows(
    file: _RatesFile, rows: Sequence[Row], caveats: list[Caveat]
) -> list[Fit]:
    """The file's fits. The rows are what people read and edit, so where they differ, they count."""
    stored = {
        _key(fit.method, fit.condition): Fit(
            fit.method,
            fit.centre,
            tuple(Spread(tuple(s.points), s.bound) for s in fit.spreads),
            fit.condition,
            fit.recommended,
            fit.design,
        )
        for fit in file.fits or ()
    }
    groups = defaultdict(list)
    for row in rows:
        predicted = any(fit.design and fit.method == row.method for fit in stored.values())
        if row.time is None and row.term is None and _parameter_name(row) and not predicted:
            groups[_key(row.method, row.condition)].append(row)
    fits: list[Fit] = []
    for key, own in groups.items():
        given = {str(_parameter_name(row)): _in_seconds(row) for row in own}
        if len(given) < len(own):
            raise InputError(f"has {own[0].method} twice for one condition.", "Remove one.")
        fit = stored.get(key)
        if fit is None or not all(_agrees(fit, name, x) for name, x in given.items()):
            known = {n: x for n, x in given.items() if n.endswith("rate") or x.value > 0}
            fit = rates_fit(str(own[0].method), known)
            if known and (file.fits is None or key in stored):
                message = (
                    "The rates file has no matching record of the joint uncertainty, so each "
                    "parameter's interval is taken as independent of the others."
                )
                caveats.append(Caveat("independent_intervals", message, own[0].condition))
        chosen = any(row.recommended for row in own)
        fits += [Fit(fit.method, fit.centre, fit.spreads, own[0].condition, chosen)] * bool(
            fit.centre
        )
    return fits + [fit for fit in stored.values() if fit.design]


def _key(method: str | None, condition: Condition) -> object:
    return method, frozenset(condition.items())


def _agrees(fit: Fit, name: str, given: Interval) -> bool:
    if given.value > 0:
        return math.isclose(given.value, fit.centre.get(name, 0), rel_tol=1e-6)
    return name not in fit.centre or any(spread.bound for spread in fit.spreads)


def _parameter_name(row: Row) -> str | None:
    parameter = row.quantity.rpartition("_")[2]
    if (
        parameter not in ("rate", "shape", "scale", "sigma", "median", "alpha", "beta")
        or row.method == "counting"
    ):
        return None
    return f"{row.from_state}:{row.to_state}_{parameter}" if row.from_state else row.quantity


def _in_seconds(row: Row) -> Interval:
    per_unit, power = parse_quantity(f"1 {(row.unit or '').removeprefix('1')}")
    wanted = {"rate": -1, "scale": 1, "median": 1, "beta": 1}.get(
        row.quantity.rpartition("_")[2], 0
    )
    value = math.nan if row.value is None else float(row.value)
    # A value with no limits at all is taken as given.
    bare = row.low is None and row.high is None and value > 0
    low, high = (
        (value, value) if bare else (row.low or 0.0, math.inf if row.high is None else row.high)
    )
    if (
        power != wanted
        or low < 0
        or low > high
        or value < low * (1 - 1e-9)
        or value > high * (1 + 1e-9)
    ):
        raise InputError(
            f"{row.quantity} of {row.method} lacks its unit, is negative, or lies outside its "
            f"limits.",
            'Give it low <= value <= high, and a rate a unit like "1/h".',
        )
    return Interval(value * per_unit, low * per_unit, high * per_unit)
