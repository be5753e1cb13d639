"""The table of an estimate: its rows, caveats and fits, by condition."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

from lambdamu.core.results import (
    Caveat,
    Condition,
    Label,
    Row,
)
from lambdamu.core.uncertainty import Fit
from lambdamu.fits.names import B10_LIFE


class DriveSpread(NamedTuple):
    """The variance of a quantity's logarithm: of Poisson counts, and by how its drives differ."""

    quantity: str
    time_s: float | None
    by_chance: float
    variance: float | None


class Drives(NamedTuple):
    """So many equally long `runs` would tell as much, each of this `length` in s, km or demands.

    With exact times and for counts, the step is 0.
    """

    runs: float
    length: float
    step_s: float
    spreads: Sequence[DriveSpread]


@dataclass(frozen=True)
class RateTable:
    """Rows in the user's unit, their caveats, and the fits behind them in seconds.

    `usual_tail` has long-outage rates at round lengths, if none were asked for. `drives` says how
    each condition's runs differ. `pooled_columns` are those of a formula that are no conditions by
    themselves, and `is_formula_whole` says whether it predicts all that was driven.
    """

    rows: Sequence[Row] = ()
    caveats: Sequence[Caveat] = ()
    fits: Sequence[Fit] = ()
    usual_tail: Sequence[Row] = ()
    drives: Sequence[tuple[Condition, Drives]] = ()
    pooled_columns: Sequence[str] = ()
    is_formula_whole: bool = True

    @classmethod
    def join(cls, parts: Sequence["RateTable"]) -> "RateTable":
        """All of `parts`, one after the other."""
        return cls(
            tuple(row for part in parts for row in part.rows),
            tuple(caveat for part in parts for caveat in part.caveats),
            tuple(fit for part in parts for fit in part.fits),
            tuple(row for part in parts for row in part.usual_tail),
            tuple(own for part in parts for own in part.drives),
            tuple(name for part in parts for name in part.pooled_columns),
            all(part.is_formula_whole for part in parts),
        )


def unit_of_ages(rows: Sequence[Row], otherwise: str) -> str:
    """That of the lives, if there are any."""
    return next((str(row.unit) for row in rows if row.quantity == B10_LIFE), otherwise)


_Item = TypeVar("_Item", Row, Fit, Caveat)
ConditionKey = frozenset[tuple[str, Label]]


def key_of(condition: Condition) -> ConditionKey:
    """The same in both releases, however the columns were spelt and ordered."""
    return frozenset((name.casefold(), label) for name, label in condition.items())


def grouped_by_condition(items: Iterable[_Item]) -> defaultdict[ConditionKey, list[_Item]]:
    """Rows, fits or caveats by the key of their condition."""
    groups = defaultdict[ConditionKey, list[_Item]](list)
    for item in items:
        groups[key_of(item.condition)].append(item)
    return groups
