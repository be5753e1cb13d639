"""The table of an estimate: its rows, caveats and fits, by condition."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeVar

from lambdamu.core.labels import CHANNEL
from lambdamu.core.results import Caveat, Condition, Label, Row
from lambdamu.core.uncertainty import Fit
from lambdamu.fits.channels import Dependence, JointState
from lambdamu.fits.names import B10_LIFE


class DriveSpread(NamedTuple):
    """The variance of a quantity's logarithm: that of Poisson counts, and that between the drives.

    `time_s` is the threshold of a long-outage rate. `variance` is None for a single drive.
    """

    quantity: str
    time_s: float | None
    by_chance: float
    variance: float | None


class Drives(NamedTuple):
    """How one condition's drives differ, which a comparison of releases needs.

    `runs` is the effective number of equally long drives, each of this `length` in seconds,
    kilometres or demands. `step_s` is the time between inspections; 0 with exact times and for
    counts.
    """

    runs: float
    length: float
    step_s: float
    spreads: Sequence[DriveSpread]


@dataclass(frozen=True)
class RateTable:
    """Rows in the user's unit, their caveats, and the fits behind them in seconds.

    `usual_tail` has long-outage rates at round thresholds, if the user asked for none.
    `pooled_columns` are the columns of a formula that are not among the conditions.
    `is_formula_whole` says whether the formula predicts every condition that was driven.
    `dependences` and `joint_states` say how redundant channels fail together.
    """

    rows: Sequence[Row] = ()
    caveats: Sequence[Caveat] = ()
    fits: Sequence[Fit] = ()
    usual_tail: Sequence[Row] = ()
    drives: Sequence[tuple[Condition, Drives]] = ()
    pooled_columns: Sequence[str] = ()
    is_formula_whole: bool = True
    dependences: Sequence[Dependence] = ()
    joint_states: Sequence[tuple[Condition, Sequence[JointState]]] = ()

    @classmethod
    def join(cls, parts: Sequence["RateTable"]) -> "RateTable":
        """One table with all of `parts`, one after the other."""
        return cls(
            tuple(row for part in parts for row in part.rows),
            tuple(caveat for part in parts for caveat in part.caveats),
            tuple(fit for part in parts for fit in part.fits),
            tuple(row for part in parts for row in part.usual_tail),
            tuple(entry for part in parts for entry in part.drives),
            tuple(name for part in parts for name in part.pooled_columns),
            all(part.is_formula_whole for part in parts),
            tuple(entry for part in parts for entry in part.dependences),
            tuple(entry for part in parts for entry in part.joint_states),
        )

    def within(self, condition: Condition) -> "RateTable":
        """A copy whose rows, caveats, fits and drives also have `condition`, such as a channel."""
        return replace(
            self,
            rows=within(self.rows, condition),
            caveats=within(self.caveats, condition),
            fits=within(self.fits, condition),
            usual_tail=within(self.usual_tail, condition),
            drives=[({**own, **condition}, drives) for own, drives in self.drives],
        )


def unit_of_ages(rows: Sequence[Row], otherwise: str) -> str:
    """The unit of the lives in `rows`, or `otherwise` if there are none."""
    return next((str(row.unit) for row in rows if row.quantity == B10_LIFE), otherwise)


_Item = TypeVar("_Item", Row, Fit, Caveat)
ConditionKey = frozenset[tuple[str, Label]]


def key_of(condition: Condition) -> ConditionKey:
    """A key for `condition` that ignores the order and the letter case of its columns."""
    return frozenset((name.casefold(), label) for name, label in condition.items())


def keys_covering(condition: Condition) -> list[ConditionKey]:
    """The keys of the caveats that apply to `condition`: on all results, its channel, or itself."""
    of_channel = {name: label for name, label in condition.items() if name == CHANNEL}
    return list(dict.fromkeys(map(key_of, ({}, of_channel, condition))))


def within(items: Iterable[_Item], condition: Condition) -> list[_Item]:
    """Rows, fits or caveats with `condition` added to the one that each has."""
    return [replace(item, condition={**item.condition, **condition}) for item in items]


def grouped_by_condition(items: Iterable[_Item]) -> defaultdict[ConditionKey, list[_Item]]:
    """Rows, fits or caveats by the key of their condition."""
    groups = defaultdict[ConditionKey, list[_Item]](list)
    for item in items:
        groups[key_of(item.condition)].append(item)
    return groups
