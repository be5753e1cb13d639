"""Results: rows of numbers with confidence limits, their caveats, and a record of the inputs."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple

from lambdamu.core.addresses import text_without_secrets, without_secrets
from lambdamu.core.errors import InputError, choose_from, listed, printable
from lambdamu.core.exposures import exposure_unit, parse_age, show_age
from lambdamu.core.findings import Doubt, Finding
from lambdamu.core.findings.catalogue import finding_of
from lambdamu.core.units import unit_name
from lambdamu.core.version import VERSION

# The version of the format of JSON results and rates files.
FORMAT = 1
OLD_RELEASE_PREFIX = "the old release: "
_STORED_CRITERION = re.compile(r"; ((?:failed when|state in|counts in|where) .*)", re.DOTALL)
# The verdicts on the ratio between two releases.
WORSE, BETTER, NOT_SHOWN = VERDICTS = "worse", "better", "not shown"
# The verdicts on a requirement, the gravest first.
VIOLATED, MET = "violated", "met"
REQUIREMENT_VERDICTS = (VIOLATED, NOT_SHOWN, MET)
# What can fail a gate: every requirement that is not met, or only one that is violated.
STRICT_GATE = "not-met"
GATES = (STRICT_GATE, VIOLATED)

Label = str | int | float | bool | None
Condition = Mapping[str, Label]

# A limit that is more than this factor away from its value bounds nothing.
_OPEN_FACTOR = 1e9
# The fields of a row that files call by another name.
_FIELD_OF_KEY = {"from": "from_state", "to": "to_state"}


class Interval(NamedTuple):
    """A value with its confidence limits. NaN or infinity marks a number that does not exist."""

    value: float
    low: float = math.nan
    high: float = math.nan

    def inverse(self) -> "Interval":
        """The reciprocal, which turns a rate into its mean time or back. The limits swap."""
        value, low, high = (1 / x if x else math.inf for x in self)
        return Interval(value, high, low)

    def reaching(self, other: "Interval") -> "Interval":
        """Keep the value, and widen the limits so that they include those of `other`."""
        return Interval(self.value, min(other.low, self.low), max(other.high, self.high))

    def opened(self) -> "Interval":
        """Replace a limit that is too far from a positive value to bound anything by 0 or ∞."""
        if not 0 < self.value < math.inf:
            return self
        low = 0.0 if self.low < self.value / _OPEN_FACTOR else self.low
        high = math.inf if self.high > self.value * _OPEN_FACTOR else self.high
        return Interval(self.value, low, high)


UNKNOWN = Interval(math.nan)
# A rate about which the data say nothing, so that it may have any value.
NO_INFORMATION = Interval(math.nan, 0, math.inf)


@dataclass(frozen=True, kw_only=True)
class Row:
    """One number, with its limits and what it is about.

    `None` stands for a value that does not exist, or for an open limit.
    """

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
        return getattr(self, _FIELD_OF_KEY.get(key, key))


def scaled_numbers(row: Row, factor: float) -> Interval:
    """The value and limits of `row` times `factor`, with NaN for any that the row lacks."""
    numbers = (row.value, row.low, row.high)
    return Interval(*(math.nan if x is None else float(x) * factor for x in numbers))


def make_row(
    quantity: str, estimate: Interval | float, power: int = 0, unit: str = "s", **about: Any
) -> Row:
    """Make a row, and convert its numbers from seconds, kilometres or demands to `unit`.

    `power` is the power of the unit in the quantity: 1 for a time, -1 for a rate and 0 for a pure
    number. `about` has the other fields of the row. A `time` among them is converted too.
    """
    numbers = estimate if isinstance(estimate, Interval) else Interval(estimate)
    unit_size = exposure_unit(unit).size

    def converted(number: float) -> float | None:
        if power:
            number = number / unit_size if power == 1 else number * unit_size
        if type(number) is int:
            return number
        return float(number) if math.isfinite(number) else None

    value, low, high = map(converted, numbers)
    if about.get("time") is not None:
        about["time"] = float(about["time"] / unit_size)
    return Row(
        quantity=quantity, value=value, low=low, high=high, unit=unit_name(power, unit), **about
    )


@dataclass(frozen=True)
class Caveat:
    """A finding about the results of one `condition`, or about all results if that is empty.

    The `code` selects an entry of the catalogue, which gives the effect on a verdict. `limits`
    says, by rate, which confidence limits are in doubt, for codes where that differs from case to
    case.
    """

    code: str
    message: str
    condition: Condition = field(default_factory=dict)
    limits: Mapping[str, Doubt] = field(default_factory=dict)

    def __post_init__(self) -> None:
        object.__setattr__(self, "message", text_without_secrets(self.message))

    @property
    def finding(self) -> Finding:
        """The catalogue's entry for this caveat's code."""
        return finding_of(self.code)

    @property
    def effect(self) -> str:
        """The caveat's effect on a verdict, such as "note" or "withheld pass"."""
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
        """Split the single line that stores and rates files hold. The criterion comes last."""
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
        """Rebuild an input from the three values of `to_dict`."""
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
        The condition and time of the result that decided the verdict.
    events
        The number of observed events behind that result, if it rests on data.
    reason, remedy
        Why the requirement is not met, and what would show it.
    findings
        The codes of the caveats that stand in the way of a pass.
    assumptions
        What a pass rests on, beyond what the data can test.
    margins
        The codes of the caveats by whose factors `judged` lies beyond the confidence limit.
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
    margins: list[str] = field(default_factory=list)

    def fails(self, fail_on: str) -> bool:
        """Whether the verdict fails a gate that is set to one of `GATES`."""
        return self.verdict == VIOLATED if fail_on == VIOLATED else not self.met


def gravest_first(verdicts: Iterable[Verdict]) -> list[Verdict]:
    """The `verdicts` that are violated, then those that are not shown, then those that are met."""
    return sorted(verdicts, key=lambda verdict: REQUIREMENT_VERDICTS.index(verdict.verdict))


def show_label(label: Label) -> str:
    """Format the value of a condition for people to read."""
    return "(empty)" if label is None else printable(str(label))


def show_condition(condition: Condition) -> str:
    """Format a condition like 'rain=25, fog=0'."""
    return ", ".join(f"{printable(name)}={show_label(value)}" for name, value in condition.items())


def for_condition(condition: Condition) -> str:
    """A phrase like ' for rain=25' to go into a sentence; empty if there is no condition."""
    return f" for {show_condition(condition)}" if condition else ""


def free_name(name: str, taken: Sequence[str], prefix: str) -> str:
    """Put `prefix` before `name` as often as needed to make a name that is not `taken`."""
    return free_name(f"{prefix}_{name}", taken, prefix) if name in taken else name


@dataclass(frozen=True, kw_only=True, repr=False)
class Results:
    """Rows with their caveats, and everything needed to compute them again."""

    rows: tuple[Row, ...]
    caveats: tuple[Caveat, ...] = ()
    inputs: tuple[Input, ...] = ()
    settings: Mapping[str, Any] = field(default_factory=dict)

    # The JSON key of the rows; the keys that every row has; and those given only if a row uses
    # them.
    _TABLE: ClassVar[str] = "results"
    _KEYS: ClassVar[tuple[str, ...]] = ()
    _OPTIONAL_KEYS: ClassVar[tuple[str, ...]] = ()
    # The methods that `row` prefers among otherwise equal rows, if none of them is recommended.
    _PREFERRED: ClassVar[tuple[str, ...]] = ()

    def row(self, quantity: str, **about: Any) -> Row:
        """Find the one row of `quantity`.

        Parameters
        ----------
        quantity : str
            The name of the quantity, such as "mttf".
        **about
            Fields of the row and values of its condition, as in `method="panel"` or `rain=25`.
            A `time` is text such as "1s", or a number in the unit of the results.
            What is not named is taken to be the total, the long run and the recommended method.

        Returns
        -------
        Row
            Its `value`, `low` and `high` are in its `unit`. An open limit is None.

        Raises
        ------
        InputError
            If no row matches, or several do.

        Examples
        --------
        >>> import lambdamu
        >>> rates = lambdamu.estimate_rates("data/lane_rain.csv", by="rain")
        >>> round(rates.row("mttf", method="mean_times", rain=0).value, 2)
        8.64
        """
        rows = [row for row in self._rows_to_search(about) if row.quantity == quantity]
        wanted = dict(about)
        # A column of the log may be called time, too.
        if isinstance(about.get("time"), str) and not any("time" in r.condition for r in rows):
            unit = self._unit_of_time(quantity)
            wanted["time"] = parse_age(about["time"], "time", unit) / exposure_unit(unit).size
        rows = [row for row in rows if _is_about(row, wanted)]
        for key in ("state", "time", "term", "setting", "hazard", "situation"):
            if key not in about:
                rows = [row for row in rows if row.get(key) is None] or rows
        rows = [row for row in rows if row.recommended] or rows
        rows = [row for row in rows if row.method in self._PREFERRED] or rows
        if len(rows) != 1:
            cause = f"{len(rows)} rows have the quantity {quantity} and {about}."
            raise InputError(cause, self._what_rows_there_are(quantity))
        return rows[0]

    def to_dict(self) -> dict[str, Any]:
        """The results as plain data, exactly as `--json` prints them."""
        fields = {key: _FIELD_OF_KEY.get(key, key) for key in self._keys()}
        return {
            "format": FORMAT,
            "version": VERSION,
            self._TABLE: [
                {"condition": dict(row.condition)} | {k: getattr(row, f) for k, f in fields.items()}
                for row in self.rows
            ],
            "caveats": [caveat.to_dict() for caveat in self.caveats],
            "inputs": [source.to_dict() for source in self.inputs],
            "settings": dict(self.settings),
        }

    def _what_rows_there_are(self, quantity: str) -> str:
        """A remedy that lists what the rows of `quantity` are about, or else the quantities."""
        if not (rows := [row for row in self.rows if row.quantity == quantity]):
            return choose_from(quantity, dict.fromkeys(r.quantity for r in self.rows), "quantities")
        unit = self._unit_of_time(quantity)
        choices: dict[str, list[str | None]] = {
            "conditions": [show_condition(row.condition) for row in rows],
            "methods": [row.method for row in rows],
            "states": [row.state for row in rows],
            "times": [show_age(row.time, unit) for row in rows if row.time is not None],
        }
        known = {name: dict.fromkeys(filter(None, values)) for name, values in choices.items()}
        parts = [f"the {name} {listed(values)}" for name, values in known.items() if values]
        return f"Its rows have {'; '.join(parts) or 'no further keys'}. to_frame() shows them all."

    def _rows_to_search(self, about: Mapping[str, Any]) -> Sequence[Row]:
        """The rows among which `row` looks for one that is `about` these fields."""
        return self.rows

    def _unit_of_time(self, quantity: str) -> str:
        """The unit of the `time` in the rows of `quantity`."""
        return str(self.settings.get("unit", "s"))

    def _keys(self) -> list[str]:
        """The keys of a JSON row. The optional ones that are in use come just before "value"."""
        used = [k for k in self._OPTIONAL_KEYS if any(r.get(k) is not None for r in self.rows)]
        position = self._KEYS.index("value")
        return [*self._KEYS[:position], *used, *self._KEYS[position:]]


def _is_about(row: Row, about: Mapping[str, Any]) -> bool:
    """Whether `row` has these fields and condition values. Floats may differ by rounding."""
    for key, wanted in about.items():
        actual: Any = row.condition[key] if key in row.condition else getattr(row, key, ...)
        are_numbers = isinstance(actual, float) and isinstance(wanted, int | float)
        if actual != wanted and not (are_numbers and math.isclose(actual, wanted)):
            return False
    return True
