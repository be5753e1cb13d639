"""What two logs are to each other, by their rows. `estimate`, `ingest` and `judge` all ask here.

They are provably one recording if they name the same unit on the same dates, or if they share
images, measured values or changes of state beyond chance. Mere agreement proves nothing, as all
quiet drives agree.
"""

import math
import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from enum import Enum, auto
from itertools import chain
from typing import Any

import numpy as np

from lambdamu.core.errors import InputError
from lambdamu.ingest.formats import without_endings
from lambdamu.ingest.identity.common_rows import CommonRows, common_rows
from lambdamu.ingest.identity.traces import Trace, change_alike, shared_s
from lambdamu.ingest.ledger import Ledger
from lambdamu.ingest.options import ReadingOptions
from lambdamu.ingest.vocabulary import CAMPAIGN, IMAGE_HASH, names_the_weather

# A few rows may straddle the seam between one file and the next.
_MOST_SEAM_SHARE = 0.01
# Several machines may have their first outages in common, as in a power cut.
_FEWEST_OUTAGES, _ODDS_AGAINST_CHANCE = 3, 10**9
# With so many changes of state each, one machine's all precede another's once in 6,000 pairs.
_FEWEST_OF_A_PERIOD = 16
# The search ends after so many likely logs have proved to be others.
_MOST_STRANGERS = 3


class Relation(Enum):
    """What two logs are where they overlap."""

    SAME = auto()  # one recording, and they agree
    CORRECTED = auto()  # one recording by all signs, and they differ
    ALIKE = auto()  # they agree, as two quiet units would too


def overlaps(
    new: Trace,
    named: Sequence[Trace],
    likely: Iterable[Trace],
    as_kept: Callable[[Trace], Trace | None],
    options: ReadingOptions,
) -> Iterator[tuple[Trace, Relation, CommonRows]]:
    """The logs that have rows of `new`, among those that are `named` like it or `likely` to.

    `as_kept` gives what still counts of each.
    """
    strangers = 0
    for old in chain(named, (old for old in likely if old not in named)):
        kept, is_named = as_kept(old), old in named
        if not (kept and may_be_same(new.record, old.record, is_named, options)):
            continue
        relation, common = _compared(new, kept, is_named)
        if relation:
            is_settled = relation is Relation.ALIKE and options.drop_copies
            yield old, Relation.SAME if is_settled else relation, common
        elif (strangers := strangers + (not is_named)) == _MOST_STRANGERS:
            return


def may_be_same(new: Any, old: Any, is_named: bool, options: ReadingOptions) -> bool:
    """Whether neither the user nor the conditions in their paths tell two logs' records apart."""
    # Another camera or truth corrects the verdicts on the same images.
    names = new["constants"].keys() & old["constants"].keys() - {CAMPAIGN}
    is_alike = all(new["constants"][name] == old["constants"][name] for name in names)
    is_here = is_named and new.get("path_key", 0) == old.get("path_key")
    return is_here or (is_alike and (is_named or not options.keep_copies))


def question(new: Trace, old: Trace, relation: Relation, may_replace: bool) -> InputError:
    """The refusal of a log that may be another one again."""
    if relation is Relation.ALIKE:
        cause = f"agrees with {old.name}, as a copy would, or another quiet unit."
        if_one = "--drop-copies counts their common rows once"
    else:
        cause = f"seems to cover the same units and time as {old.name}, and differs from it."
        if_one = "--replace puts it in the other's place" if may_replace else "leave one out"
        if_one += ", or join the lists" * new.lists_outages
    remedy = f"If they are one, {if_one}. If they are different units or drives, add --keep-copies."
    return InputError(cause, remedy, new.name)


def note_counted_once(name: str, holder: str, ledger: Ledger) -> None:
    """Say that the rows which two logs share count once."""
    if name != holder:
        message = f"{name} has the same rows as {holder}, as far as both go. They count once."
        ledger.note("counted_once", f"{message} If they are different drives, add --keep-copies.")


def is_unmistakable(log: Trace) -> bool:
    """Whether no other unit or drive would have written the same rows."""
    rows = log.record.get("rows_read", 0)
    is_past_chance = _is_past_chance(len(log.change_times_s) - 1, rows, log)
    return bool(is_past_chance or log.unit_columns or log.opening_marks)


def stem_of(name: str) -> str:
    """A file's path without the endings of formats and of packing."""
    folder, own = os.path.split(os.path.abspath(name))
    return os.path.join(folder, without_endings(own))


def _compared(new: Trace, old: Trace, is_named: bool) -> tuple[Relation | None, CommonRows]:
    """Rows are read only where the logs' records and changes of state leave the answer open."""
    ours, theirs = ({key: log.record[key] for key in ("sha256", "reading")} for log in (new, old))
    is_trimmed = any(log.record.get("trimmed") for log in (new, old))
    if ours["sha256"] and ours == theirs and not is_trimmed:
        return Relation.SAME if is_named or is_unmistakable(new) else Relation.ALIKE, CommonRows()
    if new.lists_outages and not np.isin(new.change_times_s[:-1], old.change_times_s).any():
        if _claim_one_window(new, old):
            return Relation.CORRECTED, CommonRows()
        if not new.unit_columns and new.change_times_s[0] < np.inf:
            return None, CommonRows()
    common = common_rows(new, old) if shared_s(new, old) >= 0 or IMAGE_HASH in new.columns else None
    if common and (relation := _relation(new, old, common, is_named)):
        return relation, common
    shift_s = new.moments_s[0] - old.moments_s[0]
    is_moved = shift_s and new.opening_marks and new.opening_marks == old.opening_marks
    is_moved = is_moved and new.record["rows_read"] <= old.record["rows_read"]
    return Relation.ALIKE if is_moved and change_alike(new, old, shift_s) else None, CommonRows()


def _claim_one_window(new: Trace, old: Trace) -> bool:
    """Whether two lists seem to part one fleet's outages, though each counts all of its time."""
    if new.moments_s != old.moments_s or not old.lists_outages:
        return False
    earlier_s, later_s = sorted(log.change_times_s[:-1].tolist() for log in (new, old))
    are_long = min(len(earlier_s), len(later_s)) >= _FEWEST_OF_A_PERIOD
    is_by_period = are_long and earlier_s[-1] < later_s[0]
    has_population = all(log.record["reading"].get("population") for log in (new, old))
    return has_population or (is_by_period and not new.unit_columns)


def _relation(new: Trace, old: Trace, common: CommonRows, is_named: bool) -> Relation | None:
    """None if the logs are of different units or drives."""
    agreement, units = common.agreement, set(new.unit_columns) & set(old.unit_columns)
    if any(agreement.get(unit) == 0 for unit in units):
        return None
    is_one_subject = bool(units) or IMAGE_HASH in new.columns
    differing = {name for name, share in agreement.items() if share < 0.5} - {"state"}
    # Units in one place measure the same weather, and a scripted drive is repeated in others.
    own_values = [name for name in common.measured if not names_the_weather(name)]
    shares_values = any(agreement[name] > 0.9 for name in own_values)
    shares_values &= not any(map(names_the_weather, differing))
    shares_changes = _is_past_chance(common.changes, common.pairs, new)
    if common.agree and (is_one_subject or shares_values or shares_changes or is_named):
        return Relation.SAME
    if common.agree:
        # On a clock from zero, every quiet drive agrees with every longer one.
        is_whole = common.in_old.all() and common.in_new.all()
        is_suspect = new.has_dates or common.changes > 1 or is_whole
        return Relation.ALIKE if is_suspect and common.pairs > 1 else None
    if max(common.in_old.mean(), common.in_new.mean()) <= _MOST_SEAM_SHARE:
        return None
    is_corrected = (
        is_one_subject
        or (shares_values and differing.isdisjoint(common.measured))
        or (shares_changes and 2 * common.changes > common.fewest_changes and not differing)
    )
    return Relation.CORRECTED if is_corrected else None


def _is_past_chance(changes: int, rows: int, log: Trace) -> bool:
    """Whether no two of thousands of drives would fail in the same ones of so many rows."""
    outages = (changes + 1) // 2
    is_rare = math.comb(rows, min(outages, 16, rows // 2)) > _ODDS_AGAINST_CHANCE
    return outages >= _FEWEST_OUTAGES and (is_rare or not log.is_sampled)
