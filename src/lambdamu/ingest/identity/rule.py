"""The rule that says whether two logs are one recording. `estimate`, `ingest` and `judge` use it.

Mere agreement proves nothing, as all quiet drives agree. Two logs are provably one recording if
they share any of these:

- the name of a unit on the same dates, or the images that were judged;
- measured values other than the weather;
- more outages at the same rows than chance would give;
- the name of a file, as a.csv and a.csv.gz do. They are then called *namesakes*.

Such logs are the SAME if they agree where they overlap. If they differ there, one has CORRECTED
the other; a shared name alone does not show that. Logs that agree without such proof are ALIKE.
"""

import math
import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from enum import Enum, auto
from itertools import chain
from typing import Any

import numpy as np

from lambdamu.core.errors import InputError
from lambdamu.ingest.formats import without_suffixes
from lambdamu.ingest.identity.common_rows import CommonRows, common_rows
from lambdamu.ingest.identity.traces import Trace, change_together, overlap_s
from lambdamu.ingest.ledger import Ledger
from lambdamu.ingest.options import ReadingOptions
from lambdamu.ingest.vocabulary import CAMPAIGN, names_the_weather

# A few rows may straddle the seam between one file and the next.
_MOST_SEAM_SHARE = 0.01
# Several machines may have their first outages in common, as in a power cut.
_FEWEST_SHARED_OUTAGES = 3
_ODDS_AGAINST_CHANCE = 10**9
# With so many changes of state each, one machine's all precede another's once in 6,000 pairs.
_FEWEST_CHANGES_OF_A_PERIOD = 16
# The search ends after so many likely logs have proved to be unrelated.
_MOST_UNRELATED = 3


class Relation(Enum):
    """What two logs are to each other where they overlap."""

    SAME = auto()  # one recording, and they agree
    CORRECTED = auto()  # one recording by all signs, and they differ
    ALIKE = auto()  # they agree, as two quiet units would too


def overlaps(
    new: Trace,
    namesakes: Sequence[Trace],
    likely: Iterable[Trace],
    as_kept: Callable[[Trace], Trace | None],
    options: ReadingOptions,
) -> Iterator[tuple[Trace, Relation, CommonRows]]:
    """Yield each log that is related to `new`, with the relation and their common rows.

    The `namesakes` of `new` are compared first, and then the `likely` logs. `as_kept` gives the
    part of a log that still counts, or None if the log is not to be compared.
    """
    unrelated = 0
    for old in chain(namesakes, (old for old in likely if old not in namesakes)):
        kept = as_kept(old)
        is_namesake = old in namesakes
        if not (kept and may_be_same(new.record, old.record, is_namesake, options)):
            continue
        relation, common = _compare(new, kept, is_namesake)
        if relation is Relation.ALIKE and options.drop_copies:
            relation = Relation.SAME
        if relation:
            yield old, relation, common
        elif not is_namesake:
            unrelated += 1
            if unrelated == _MOST_UNRELATED:
                return


def may_be_same(
    new: Mapping[str, Any], old: Mapping[str, Any], is_namesake: bool, options: ReadingOptions
) -> bool:
    """Whether two logs' records allow that they are one recording.

    Logs that were stored from one path always may be. Others are told apart by the conditions in
    their paths, or by --keep-copies unless they are namesakes.
    """
    if is_namesake and "path_key" in new and new["path_key"] == old.get("path_key"):
        return True
    # The campaign does not tell logs apart: another camera or truth corrects the verdicts on the
    # same images.
    conditions = (new["constants"].keys() & old["constants"].keys()) - {CAMPAIGN}
    same_conditions = all(new["constants"][name] == old["constants"][name] for name in conditions)
    return same_conditions and (is_namesake or not options.keep_copies)


def is_unmistakable(log: Trace) -> bool:
    """Whether no other unit or drive would have written the same rows."""
    is_beyond_chance = _is_beyond_chance(len(log.change_times_s), log.record["rows_read"], log)
    return bool(is_beyond_chance or log.unit_columns or log.opening_marks)


def stem_of(name: str) -> str:
    """A file's absolute path without the suffixes of formats and of gzip. Namesakes share it."""
    folder, file_name = os.path.split(os.path.abspath(name))
    return os.path.join(folder, without_suffixes(file_name))


def possible_copy_error(
    new: Trace, old: Trace, relation: Relation, may_replace: bool
) -> InputError:
    """The error that asks the user whether two logs that are ALIKE or CORRECTED are one."""
    if relation is Relation.ALIKE:
        cause = f"agrees with {old.name}, as a copy would, or another quiet unit."
        if_one = "--drop-copies counts their common rows once"
    else:
        cause = f"seems to cover the same units and time as {old.name}, and differs from it."
        if_one = "--replace puts it in the other's place" if may_replace else "leave one out"
        if new.lists_outages:
            if_one += ", or join the lists"
    remedy = f"If they are one, {if_one}. If they are different units or drives, add --keep-copies."
    return InputError(cause, remedy, new.name)


def note_counted_once(name: str, other_name: str, ledger: Ledger) -> None:
    """Note that the rows which two logs share count once, unless both have the same name."""
    if name != other_name:
        message = f"{name} has the same rows as {other_name}, as far as both go. They count once."
        ledger.note("counted_once", f"{message} If they are different drives, add --keep-copies.")


def _compare(new: Trace, old: Trace, is_namesake: bool) -> tuple[Relation | None, CommonRows]:
    """The relation of two logs, or None if they are unrelated, and their common rows.

    Rows are read only if the logs' records and changes of state leave the answer open.
    """
    all_rows = CommonRows()
    is_same_file = new.record["sha256"] and all(
        new.record[field] == old.record[field] for field in ("sha256", "reading")
    )
    if is_same_file and not (new.is_trimmed or old.is_trimmed):
        return Relation.SAME if is_namesake or is_unmistakable(new) else Relation.ALIKE, all_rows
    if new.lists_outages and not np.isin(new.change_times_s, old.change_times_s).any():
        if _claim_one_window(new, old):
            return Relation.CORRECTED, all_rows
        if not new.unit_columns and len(new.change_times_s):
            return None, all_rows
    common = common_rows(new, old) if overlap_s(new, old) >= 0 or new.has_images else None
    if common and (relation := _relation_by_rows(new, old, common, is_namesake)):
        return relation, common
    return Relation.ALIKE if _is_shifted_copy(new, old) else None, all_rows


def _relation_by_rows(
    new: Trace, old: Trace, common: CommonRows, is_namesake: bool
) -> Relation | None:
    """The relation that the `common` rows show, or None for different units or drives."""
    agreement = common.agreement
    unit_columns = set(new.unit_columns) & set(old.unit_columns)
    if any(agreement.get(column) == 0 for column in unit_columns):
        return None
    is_one_subject = bool(unit_columns) or new.has_images
    # The columns, other than the state, in which most pairs of rows differ.
    differing = {column for column, share in agreement.items() if share < 0.5} - {"state"}
    # Units in one place measure the same weather, so that proves nothing. Nor do any values if the
    # weather differs: a scripted drive is repeated in several kinds of weather.
    shares_values = not any(map(names_the_weather, differing)) and any(
        agreement[column] > 0.9 for column in common.measured if not names_the_weather(column)
    )
    shares_outages = _is_beyond_chance(common.shared_changes, common.pairs, new)

    if common.agree:
        if is_one_subject or shares_values or shares_outages or is_namesake:
            return Relation.SAME
        # On a clock from zero, every quiet drive agrees with every longer one.
        cover_each_other = common.is_covered_by_old.all() and common.is_covered_by_new.all()
        is_suspect = new.has_dates or common.shared_changes > 1 or cover_each_other
        return Relation.ALIKE if is_suspect and common.pairs > 1 else None

    if max(common.is_covered_by_old.mean(), common.is_covered_by_new.mean()) <= _MOST_SEAM_SHARE:
        return None
    shares_most_changes = 2 * common.shared_changes > common.fewest_changes
    is_corrected = (
        is_one_subject
        or (shares_values and differing.isdisjoint(common.measured))
        or (shares_outages and shares_most_changes and not differing)
    )
    return Relation.CORRECTED if is_corrected else None


def _is_beyond_chance(changes: int, rows: int, log: Trace) -> bool:
    """Whether so many `changes` of state in so many `rows` tell a log from thousands of others.

    There are C(rows, k) ways for k outages to begin among sampled rows, and these must exceed
    `_ODDS_AGAINST_CHANCE`; k is counted up to 16, and up to half of the rows. Where a log has the
    exact times of its changes, `_FEWEST_SHARED_OUTAGES` suffice.
    """
    outages = (changes + 1) // 2
    ways = math.comb(rows, min(outages, 16, rows // 2))
    return outages >= _FEWEST_SHARED_OUTAGES and (ways > _ODDS_AGAINST_CHANCE or not log.is_sampled)


def _claim_one_window(new: Trace, old: Trace) -> bool:
    """Whether two lists seem to divide one fleet's outages, though each counts all of its time.

    They have the same window, and either both have a --population or one list follows the other.
    """
    if new.moments_s != old.moments_s or not old.lists_outages:
        return False
    if new.record["reading"].get("population") and old.record["reading"].get("population"):
        return True
    earlier_s, later_s = sorted([new.change_times_s.tolist(), old.change_times_s.tolist()])
    are_long = min(len(earlier_s), len(later_s)) >= _FEWEST_CHANGES_OF_A_PERIOD
    return are_long and earlier_s[-1] < later_s[0] and not new.unit_columns


def _is_shifted_copy(new: Trace, old: Trace) -> bool:
    """Whether `new` seems to be `old`, or its beginning, on a clock that was shifted."""
    shift_s = new.moments_s[0] - old.moments_s[0]
    if not (shift_s and new.opening_marks and new.opening_marks == old.opening_marks):
        return False
    is_no_longer = new.record["rows_read"] <= old.record["rows_read"]
    return is_no_longer and change_together(new, old, shift_s)
