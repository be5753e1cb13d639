"""Read a rates file: the estimates as JSON, with the fits that models are fed from."""

import json
import math
import os
from collections import ChainMap, defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict, replace
from typing import Any, Literal, NamedTuple, Self

from pydantic import Field, model_validator

from lambdamu.core.documents import Document, Schema
from lambdamu.core.errors import InputError
from lambdamu.core.exposures import Exposure, amount_in, unit_of_result
from lambdamu.core.files import LARGEST_DOCUMENT_BYTES, PathLike, read_document
from lambdamu.core.results import FORMAT, Caveat, Condition, Input, Interval, Row
from lambdamu.core.uncertainty import Fit, fit_of_independent
from lambdamu.core.units import parse_quantity
from lambdamu.fits.channels import Dependence, JointState
from lambdamu.fits.names import ENCOUNTERS, FITTED_DISTRIBUTIONS, KAPLAN_MEIER
from lambdamu.fits.stored import CaveatEntry, Entry, FitEntry, as_fits, stored_caveats
from lambdamu.fits.table import Drives, DriveSpread, RateTable

# A row and its fit may differ by a change of unit, or by being typed again.
_SAME_VALUE, _ROUNDING = 1e-6, 1e-9
_INDEPENDENT = (
    "The rates file has no matching record of the joint uncertainty, so each parameter's interval "
    "is taken as independent of the others."
)


class _Row(Entry):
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
    verdict: Literal["better", "worse", "not shown"] | None = None


class _DriveSpread(Schema):
    quantity: str
    time_s: float | None
    by_chance: float = Field(gt=0)
    variance: float | None = Field(ge=0)


class _Drives(Entry):
    runs: float = Field(ge=1)
    length: float = Field(ge=0)
    step_s: float = Field(ge=0)
    spreads: list[_DriveSpread]

    @model_validator(mode="after")
    def _has_runs_to_differ(self) -> Self:
        if self.runs == 1 and any(spread.variance is not None for spread in self.spreads):
            raise ValueError("one run has no variance between runs")
        return self

    def plain(self) -> Drives:
        spreads = [DriveSpread(**dict(spread)) for spread in self.spreads]
        return Drives(self.runs, self.length, self.step_s, spreads)


class _JointStates(Entry):
    states: list[JointState]


class _Input(Schema):
    path: str
    sha256: str | None = None
    read_as: str = ""


class _RatesFile(Entry):
    format: int
    estimates: list[_Row]
    caveats: list[CaveatEntry] = Field(default_factory=list)
    fits: list[FitEntry] | None = None
    drives: list[_Drives] = Field(default_factory=list)
    dependences: list[Dependence] = Field(default_factory=list)
    joint_states: list[_JointStates] = Field(default_factory=list)
    inputs: list[_Input] = Field(default_factory=list)
    settings: dict[str, Any] = Field(default_factory=dict)
    recommendation: str = ""
    rows_read: dict[str, int] = Field(default_factory=dict)


def drives_as_dict(condition: Condition, drives: Drives, has_lengths: bool) -> dict[str, Any]:
    """One condition's drives for JSON. Long-outage rates are left out unless `has_lengths`."""
    spreads = [s._asdict() for s in drives.spreads if has_lengths or s.time_s is None]
    return {"condition": dict(condition), **drives._asdict(), "spreads": spreads}


def channels_as_dict(table: RateTable) -> dict[str, Any]:
    """How the channels of `table` fail together, for JSON. A key without entries is left out."""
    entries = {
        "dependences": list(map(asdict, table.dependences)),
        "joint_states": [
            {"condition": dict(condition), "states": list(map(asdict, states))}
            for condition, states in table.joint_states
        ],
    }
    return {key: of_key for key, of_key in entries.items() if of_key}


class StoredRates(NamedTuple):
    """What a rates file holds, and the `file` itself as an input."""

    table: RateTable
    inputs: tuple[Input, ...]
    settings: dict[str, Any]
    recommendation: str
    rows_read: dict[str, int]
    file: Input


def is_rates_text(text: str) -> bool:
    """Whether a file's text is meant as a rates file, rather than as a model."""
    return text.lstrip().startswith("{") and '"estimates"' in text


def is_rates_file(path: object) -> bool:
    """Whether `path` names a file that is meant as a rates file, rather than as a log."""
    if not (isinstance(path, str | os.PathLike) and os.path.isfile(path)):
        return False
    # A file that is not text is a log, whose reader says if anything is wrong with it.
    with suppress(InputError):
        is_small = os.path.getsize(path) <= LARGEST_DOCUMENT_BYTES
        return is_small and is_rates_text(read_document(path)[0])
    return False


def read_rates(path: PathLike) -> StoredRates:
    """Open a rates file, and check its fits against its rows."""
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
    rows = [Row(**row.model_dump()) for row in file.estimates]
    caveats = stored_caveats(file.caveats, file.fits or ())
    confidence = file.settings.get("confidence")
    if confidence is not None and not (isinstance(confidence, float) and 0 < confidence < 1):
        cause = f"settings.confidence is {confidence!r}, and not a number between 0 and 1."
        raise InputError(cause, "Write it like 0.95, without quotes.", str(path))
    as_written = RateTable(
        rows,
        caveats,
        drives=[(entry.condition, entry.plain()) for entry in file.drives],
        dependences=file.dependences,
        joint_states=[(entry.condition, entry.states) for entry in file.joint_states],
    )
    with document.at("estimates"):
        table = RateTable.join([as_written, _fits_matching_rows(rows, file.fits)])
    return StoredRates(
        table=table,
        inputs=tuple(Input.from_stored(**source.model_dump()) for source in file.inputs),
        settings=file.settings,
        recommendation=file.recommendation,
        rows_read=file.rows_read,
        file=Input(str(path), sha256, "rates"),
    )


def parameter_name(row: Row) -> str | None:
    """What a fit calls the parameter in `row`; None if the row holds something else."""
    if _power_of(row) is None or row.method in ("counting", KAPLAN_MEIER):
        return None
    if row.from_state:
        return f"{row.from_state}:{row.to_state}_{_parameter_of(row)}"
    return row.quantity


def _parameter_of(row: Row) -> str:
    """The last word of the row's quantity, such as 'rate' or 'shape'."""
    return row.quantity.rpartition("_")[-1]


def _power_of(row: Row) -> int | None:
    """The power of time in the row's parameter; None if no fitted family has such a parameter."""
    powers = ChainMap(*(family.PARAMETERS for family in FITTED_DISTRIBUTIONS.values()))
    return powers.get(_parameter_of(row))


def _fits_matching_rows(rows: Sequence[Row], entries: Sequence[FitEntry] | None) -> RateTable:
    """The file's fits, and a caveat wherever one had to be made anew from the rows.

    The rows are what people read and edit, so where a row's value differs from the fit's, the rows
    count. The confidence limits are not compared.
    """
    as_stored = as_fits(entries or ())
    stored = {_key(fit, fit.exposure): fit for fit in as_stored}
    regressions = [fit for fit in stored.values() if fit.design]
    groups = defaultdict(list)
    # A shape has no unit, and belongs to the exposure of its scale.
    exposure_of_scales = {_key(row): _exposure(row) for row in rows if row.unit}
    for row in rows:
        is_prediction = any(fit.method == row.method for fit in regressions)
        if row.time is None and row.term is None and parameter_name(row) and not is_prediction:
            exposure = _exposure(row) if row.unit else exposure_of_scales.get(_key(row))
            groups[_key(row, exposure)].append(row)
    fits, caveats = [], []
    for key, group in groups.items():
        method, condition, exposure = group[0].method, group[0].condition, key[-1]
        given = {str(parameter_name(row)): _in_base_units(row) for row in group}
        if len(given) < len(group):
            raise InputError(f"has {method} twice for one condition.", "Remove one.")
        fit = stored.get(key)
        if fit is None or not all(_agrees(fit, name, x) for name, x in given.items()):
            known = {name: x for name, x in given.items() if name.endswith("rate") or x.value > 0}
            fit = replace(fit_of_independent(str(method), known), exposure=exposure)
            if known and (entries is None or key in stored):
                caveats.append(Caveat("independent_intervals", _INDEPENDENT, condition))
        if fit.centre:
            recommended = any(row.recommended for row in group)
            fits.append(replace(fit, condition=condition, recommended=recommended))
    # The survival curves go with the recommended rates, unless those were edited.
    unedited = [fit.condition for fit in fits if fit.recommended and fit.longest_s is not None]
    curves = [f for f in as_stored if (f.survival or f.life_limits) and f.condition in unedited]
    per_encounter = [fit for fit in as_stored if fit.method == ENCOUNTERS]
    return RateTable(caveats=caveats, fits=per_encounter + fits + curves + regressions)


def _key(item: Row | Fit, exposure: Exposure = None) -> tuple[object, object, Exposure]:
    """What a row and its fit have in common: the method, the condition and the exposure."""
    return item.method, frozenset(item.condition.items()), exposure


def _exposure(row: Row) -> Exposure:
    return unit_of_result(row.unit).exposure


def _agrees(fit: Fit, name: str, given: Interval) -> bool:
    """Whether a row's value is still that of the fit's parameter `name`."""
    if given.value > 0:
        return math.isclose(given.value, fit.centre.get(name, 0), rel_tol=_SAME_VALUE)
    return name not in fit.centre or any(spread.bound for spread in fit.spreads)


def _in_base_units(row: Row) -> Interval:
    """The row's value and limits in seconds, kilometres or demands, once they are found sound."""
    one = f"1 {(row.unit or '').removeprefix('1')}"
    per_unit, power, *_ = amount_in(one) or parse_quantity(one)
    value = math.nan if row.value is None else float(row.value)
    low, high = row.low or 0.0, math.inf if row.high is None else row.high
    if row.low is None and row.high is None and value > 0:
        # A value with no limits at all is taken as given.
        low = high = value
    is_outside = value < low * (1 - _ROUNDING) or value > high * (1 + _ROUNDING)
    if power != _power_of(row) or low < 0 or low > high or is_outside:
        raise InputError(
            f"{row.quantity} of {row.method} lacks its unit, is negative, or lies outside its "
            "limits.",
            'Give it low <= value <= high, and a rate a unit like "1/h".',
        )
    return Interval(value * per_unit, low * per_unit, high * per_unit)
