"""The one result row, its caveats, and the record of what produced them."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, NamedTuple

from lambdamu.core.addresses import text_without_secrets, without_secrets
from lambdamu.core.errors import InputError, listed, printable
from lambdamu.core.exposures import exposure_unit
from lambdamu.core.findings.catalogue import finding_of
from lambdamu.core.findings.effects import Doubt, Finding
from lambdamu.core.units import unit_name
from lambdamu.core.version import VERSION

FORMAT = 1
OLD_RELEASE_PREFIX = "the old release: "
_STORED_CRITERION = re.compile(r"; ((?:failed when|state in|counts in|where) .*)", re.DOTALL)
# What a ratio of two releases shows.
WORSE, BETTER, NOT_SHOWN = VERDICTS = "worse", "better", "not shown"
# The verdicts on a requirement, the gravest first.
VIOLATED, MET = "violated", "met"
REQUIREMENT_VERDICTS = (VIOLATED, NOT_SHOWN, MET)

Label = str | int | float | bool | None
Condition = Mapping[str, Label]

_OPEN_FACTOR = 1e9


class Interval(NamedTuple):
    """A value with its confidence limits. NaN or infinity marks what does not exist."""

    value: float
    low: float = math.nan
    high: float = math.nan

    def inverse(self) -> "Interval":
        """From a rate to its mean time, or back."""
        value, low, high = (1 / x if x else math.inf for x in self)
        return Interval(value, high, low)

    def reaching(self, other: "Interval") -> "Interval":
        """The same value, with the further limit on either side."""
        return Interval(self.value, min(other.low, self.low), max(other.high, self.high))

    def opened(self) -> "Interval":
        """With 0 or ∞ for a limit that is too far from a positive value to bound anything."""
        if not 0 < self.value < math.inf:
            return self
        low = 0.0 if self.low < self.value / _OPEN_FACTOR else self.low
        high = math.inf if self.high > self.value * _OPEN_FACTOR else self.high
        return Interval(self.value, low, high)


UNKNOWN = Interval(math.nan)
# A rate of which the data say nothing: it may be any.
NO_INFORMATION = Interval(math.nan, 0, math.inf)


@dataclass(frozen=True, kw_only=True)
class Row:
    """One number and what it is about. `None` is a value that does not exist, or an open end."""

    quantity: str
    value: float | str | None
    low: float | None = None
    high: float | None = None
    unit: str | None = None
    condition: Condition = field(default_factory=dict)
    method: str | None = None
    recommended: bool = False
    state: str | None = None
    from_state: str | None = None
    to_state: str | None = None
    time: float | None = None
    term: str | None = None
    parameter: str | None = None
    setting: Condition | None = None
    hazard: str | None = None
    situation: str | None = None
    verdict: str | None = None

    def get(self, key: str) -> Any:
        """The field that files call `key`."""
        return getattr(self, {"from": "from_state", "to": "to_state"}.get(key, key))

    def as_label(self, value: Label) -> "Row":
        """The same row holding a word, such as an ASIL."""
        return replace(self, value=str(value))


def scaled_numbers(row: Row, factor: float) -> Interval:
    """Its value and limits times `factor`; NaN for those that it lacks."""
    numbers = (row.value, row.low, row.high)
    return Interval(*(math.nan if x is None else float(x) * factor for x in numbers))


def make_row(
    quantity: str, found: Interval | float, power: int = 0, unit: str = "s", **about: Any
) -> Row:
    """A row from a number in seconds, or kilometres, to the given `power`, converted to `unit`."""
    numbers = found if isinstance(found, Interval) else Interval(found)
    per_unit = exposure_unit(unit).size
    scaled = [x / per_unit if power == 1 else x * per_unit if power else x for x in numbers]
    value, low, high = (
        x if type(x) is int else float(x) if math.isfinite(x) else None for x in scaled
    )
    if about.get("time") is not None:
        about["time"] = float(about["time"] / per_unit)
    return Row(
        quantity=quantity, value=value, low=low, high=high, unit=unit_name(power, unit), **about
    )


@dataclass(frozen=True)
class Caveat:
    """A finding about some results. An empty `condition` means all of them.

    `limits` has the confidence limits in doubt by rate, where these differ from case to case.
    """

    code: str
    message: str
    condition: Condition = field(default_factory=dict)
    limits: Mapping[str, Doubt] = field(default_factory=dict)

    def __post_init__(self) -> None:
        object.__setattr__(self, "message", text_without_secrets(self.message))

    @property
    def finding(self) -> Finding:
        """The entry of its code in the catalogue."""
        return finding_of(self.code)

    @property
    def effect(self) -> str:
        """What it does to a verdict, such as "note" or "withheld pass"."""
        return self.finding.effect.value

    def to_dict(self) -> dict[str, Any]:
        """The caveat as files hold it. A factor of null is an open limit."""
        limits = {
            rate: {"side": side, "factor": factor if factor < math.inf else None}
            for rate, (side, factor) in self.limits.items()
        }
        entry = {"condition": dict(self.condition), "code": self.code, "message": self.message}
        return entry | {"effect": self.effect} | ({"limits": limits} if limits else {})


class Description(NamedTuple):
    """How a file was read: its format and columns, and the `criterion` of what counts as failed."""

    reading: str = ""
    criterion: str = ""

    def __str__(self) -> str:
        return "; ".join(part for part in self if part)

    @classmethod
    def from_stored(cls, read_as: str) -> "Description":
        """Open the one line that stores and rates files hold, in which the criterion comes last."""
        reading, criterion, *_ = *_STORED_CRITERION.split(read_as, 1), ""
        return cls(reading, criterion)


@dataclass(frozen=True)
class Input:
    """A file that was read, its SHA-256 hash, and the `Description` of how it was read."""

    path: str
    sha256: str | None
    reading: str = ""
    criterion: str = ""
    is_of_old_release: bool = False

    def __post_init__(self) -> None:
        # A rates file may have come with the secrets of its addresses.
        object.__setattr__(self, "path", without_secrets(self.path))

    @property
    def read_as(self) -> str:
        """How the file was read, as one line for people."""
        release = OLD_RELEASE_PREFIX if self.is_of_old_release else ""
        return release + str(Description(self.reading, self.criterion))

    def to_dict(self) -> dict[str, str | None]:
        """The input as JSON files hold it."""
        return {"path": self.path, "sha256": self.sha256, "read_as": self.read_as}

    @classmethod
    def from_stored(cls, path: str, sha256: str | None, read_as: str) -> "Input":
        """Undo `to_dict`."""
        reading, criterion = Description.from_stored(read_as.removeprefix(OLD_RELEASE_PREFIX))
        return cls(path, sha256, reading, criterion, read_as.startswith(OLD_RELEASE_PREFIX))


@dataclass(frozen=True)
class Verdict:
    """What the results show of one requirement.

    Attributes
    ----------
    verdict
        "met"; "violated", if the confidence limits lie wholly on the wrong side; or "not shown".
    judged
        The least favourable value, in `unit`; None if it is unlimited.
    condition, time, time_unit
        Those of the result that decided.
    events
        The number of observed events behind that result, if it rests on data.
    reason, remedy
        Why the requirement is not met, and what would show it.
    findings
        The codes of the caveats that stand in the way of a pass.
    assumptions
        What a pass rests on, beyond what the data can test.
    """

    requirement: str
    met: bool
    judged: float | str | None
    limit: float | str | None
    unit: str | None
    verdict: str = NOT_SHOWN
    condition: dict[str, Label] = field(default_factory=dict)
    time: float | None = None
    time_unit: str | None = None
    events: int | None = None
    reason: str = ""
    remedy: str = ""
    findings: list[str] = field(default_factory=list)
    assumptions: list[str] = field(default_factory=list)


def show_label(label: Label) -> str:
    """A condition's value as people read it."""
    return "(empty)" if label is None else printable(str(label))


def show_condition(condition: Condition) -> str:
    """'rain=25, fog=0'."""
    return ", ".join(f"{printable(name)}={show_label(value)}" for name, value in condition.items())


def for_condition(condition: Condition) -> str:
    """' for rain=25' to go into a sentence; nothing without a condition."""
    return f" for {show_condition(condition)}" if condition else ""


def free_name(name: str, taken: Sequence[str], prefix: str) -> str:
    """`name`, with `prefix` before it if it is taken."""
    return free_name(f"{prefix}_{name}", taken, prefix) if name in taken else name


@dataclass(frozen=True, kw_only=True, repr=False)
class Results:
    """Rows with their caveats, and everything needed to compute them again."""

    rows: tuple[Row, ...]
    caveats: tuple[Caveat, ...] = ()
    inputs: tuple[Input, ...] = ()
    settings: Mapping[str, Any] = field(default_factory=dict)

    _TABLE: ClassVar[str] = "results"
    _KEYS: ClassVar[tuple[str, ...]] = ()
    _OPTIONAL_KEYS: ClassVar[tuple[str, ...]] = ()
    # Methods that are preferred to those of otherwise equal rows, where none is recommended.
    _PREFERRED: ClassVar[tuple[str, ...]] = ()

    def row(self, quantity: str, **about: Any) -> Row:
        """The one row of `quantity` with these fields and conditions, as in `rain=25`.

        What is not named is taken to be the total, the long run and the recommended method.
        """
        found = [row for row in self.rows if row.quantity == quantity and _is_about(row, about)]
        for key in ("state", "time", "term", "setting", "hazard", "situation"):
            if key not in about:
                found = [row for row in found if row.get(key) is None] or found
        found = [row for row in found if row.recommended] or found
        found = [row for row in found if row.method in self._PREFERRED] or found
        if len(found) != 1:
            raise InputError(
                f"{len(found)} rows have the quantity {quantity} and {about}.",
                "Name the condition, method, state or time; to_frame() shows all rows. "
                f"The quantities are: {listed(dict.fromkeys(r.quantity for r in self.rows), 40)}.",
            )
        return found[0]

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        keys = self._keys()
        return {
            "format": FORMAT,
            "version": VERSION,
            self._TABLE: [
                {"condition": dict(row.condition), **{key: row.get(key) for key in keys}}
                for row in self.rows
            ],
            "caveats": [caveat.to_dict() for caveat in self.caveats],
            "inputs": [source.to_dict() for source in self.inputs],
            "settings": dict(self.settings),
        }

    def _keys(self) -> list[str]:
        used = [k for k in self._OPTIONAL_KEYS if any(r.get(k) is not None for r in self.rows)]
        at = self._KEYS.index("value")
        return [*self._KEYS[:at], *used, *self._KEYS[at:]]


def _is_about(row: Row, about: Mapping[str, Any]) -> bool:
    for key, wanted in about.items():
        have = row.condition[key] if key in row.condition else getattr(row, key, ...)
        if have != wanted and not (
            isinstance(have, float)
            and isinstance(wanted, int | float)
            and math.isclose(have, wanted)
        ):
            return False
    return True
