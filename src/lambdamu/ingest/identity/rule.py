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
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from lambdamu.core.arrays import Flags
from lambdamu.core.errors import InputError
from lambdamu.ingest.formats import without_endings
from lambdamu.ingest.formats.store_record import ROW_COLUMN
from lambdamu.ingest.identity.traces import Trace, is_measured, run_key
from lambdamu.ingest.ledger import Ledger
from lambdamu.ingest.options import GAP_FACTOR, ReadingOptions
from lambdamu.ingest.vocabulary import CAMPAIGN, FILE, FRAME, IMAGE_HASH

# An export numbers its own rows.
_ROW_NUMBERS = (ROW_COLUMN, "column_1", "index", "Unnamed: 0", "rownames", "__index_level_0__")
# A row may come late, and so be in only one of two exports; or a few may straddle two files.
_MOST_LATE_SHARE, _MOST_SEAM_SHARE = 0.1, 0.01
# Different drives may have a few images in common, such as black ones or a standing start.
_BY_CHANCE_SHARE = 0.1
# Several machines may have their first outages in common, as in a power cut.
_FEWEST_OUTAGES, _ODDS_AGAINST_CHANCE = 3, 10**9
# The search ends after so many likely logs have proved to be others.
_MOST_STRANGERS = 3


class Relation(Enum):
    """What two logs are where they overlap."""

    SAME = auto()  # one recording, and they agree
    CORRECTED = auto()  # one recording by all signs, and they differ
    ALIKE = auto()  # they agree, as two quiet units would too


class Overlap(NamedTuple):
    """For each row of the new and of the old log, whether the other log covers it."""

    relation: Relation
    in_old: Flags
    in_new: Flags


def overlaps(
    new: Trace,
    named: Sequence[Trace],
    likely: Iterable[Trace],
    as_kept: Callable[[Trace], Trace | None],
    options: ReadingOptions,
) -> Iterator[tuple[Trace, Overlap]]:
    """The logs that have rows of `new`, among those that are `named` like it or `likely` to.

    `as_kept` gives what still counts of each.
    """
    strangers = 0
    for old in chain(named, (old for old in likely if old not in named)):
        kept, is_named = as_kept(old), old in named
        if not (kept and may_be_same(new.record, old.record, is_named, options)):
            continue
        if found := _compare(new, kept, is_named):
            is_settled = found.relation is Relation.ALIKE and options.drop_copies
            yield old, found._replace(relation=Relation.SAME) if is_settled else found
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
        cause = f"seems to be the same recording as {old.name}, and differs from it."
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
    is_past_chance = _is_past_chance(len(log.change_times_s) - 1, rows, log.lists_outages)
    return bool(is_past_chance or log.unit_columns or log.opening_marks)


def stem_of(name: str) -> str:
    """A file's path without the endings of formats and of packing."""
    folder, own = os.path.split(os.path.abspath(name))
    return os.path.join(folder, without_endings(own))


def _compare(new: Trace, old: Trace, is_named: bool) -> Overlap | None:
    """None if the logs are of different units or times."""
    by_image = IMAGE_HASH in new.columns
    if new.lists_outages != old.lists_outages or by_image != (IMAGE_HASH in old.columns):
        return None
    tables = new.rows(), old.rows()
    has_runs = by_image or new.record["named_runs"] == old.record["named_runs"]
    ours, theirs = (
        _keys(log, rows, has_runs) for log, rows in zip((new, old), tables, strict=True)
    )
    keys = ["image", "repeat"] if by_image else ["run", "time_s", "repeat"]
    pairs = ours.merge(theirs, on=keys, suffixes=("", "_old"))
    at, old_at = pairs.row.to_numpy(), pairs.row_old.to_numpy()
    agreement, measured = _agreement(new, old, tables[0].take(at), tables[1].take(old_at))
    if by_image:
        if pairs.image.nunique() <= _BY_CHANCE_SHARE * min(len(ours), len(theirs)):
            return None
        in_old, in_new = (
            k.row.between(i.min(), i.max()).to_numpy() for k, i in ((ours, at), (theirs, old_at))
        )
        agreement["time"] = np.ptp(pairs.time_s - pairs.time_s_old) < 1e-4
    else:
        in_old, in_new = (
            _covered(ours, theirs, new.lists_outages),
            _covered(theirs, ours, new.lists_outages),
        )
    changes = int((pairs.changes & pairs.changes_old).sum())
    unshared = in_old.sum() + in_new.sum() - 2 * len(pairs)
    agrees = min(agreement.values(), default=1) == 1 and unshared <= _MOST_LATE_SHARE * len(pairs)
    if new.lists_outages:
        # The other rows mark the window, which grows with the list.
        lists = ours[ours.changes], theirs[theirs.changes]
        shorter, longer = sorted(lists, key=len)
        is_early = longer.time_s <= shorter.time_s.max()
        is_between = is_early & (longer.time_s >= shorter.time_s.min())
        if agrees := changes == len(shorter) == is_between.sum() and (changes or longer.empty):
            in_old, in_new = (
                np.full(len(k), len(own) == changes)
                for k, own in zip((ours, theirs), lists, strict=True)
            )
    units = set(new.unit_columns) & set(old.unit_columns)
    if not (in_old.any() or in_new.any()) or any(agreement.get(unit) == 0 for unit in units):
        return None
    is_proved = by_image or bool(units) or any(agreement[name] > 0.9 for name in measured)
    is_past_chance = _is_past_chance(changes, len(pairs), new.lists_outages)
    if agrees:
        if is_proved or is_past_chance or is_named:
            return Overlap(Relation.SAME, in_old, in_new)
        # On a clock from zero, every quiet drive agrees with every longer one.
        is_suspect = new.has_dates or changes > 1 or (in_old.all() and in_new.all())
        return Overlap(Relation.ALIKE, in_old, in_new) if is_suspect and len(pairs) > 1 else None
    if max(in_old.sum(), in_new.sum()) <= _MOST_SEAM_SHARE * min(len(ours), len(theirs)):
        return None
    has_other_values = any(agreement[name] < 0.5 for name in agreement if name != "state")
    fewest = min(ours.changes[in_old].sum(), theirs.changes[in_new].sum())
    is_corrected = is_past_chance and 2 * changes > fewest and not has_other_values
    is_measured_anew = not (by_image or units) and any(agreement[name] < 0.5 for name in measured)
    if (is_proved and not is_measured_anew) or is_corrected:
        return Overlap(Relation.CORRECTED, in_old, in_new)
    return None


def _is_past_chance(changes: int, rows: int, lists_outages: bool) -> bool:
    """Whether, among thousands of drives, no two would fail in the same ones of so many rows."""
    outages = (changes + 1) // 2
    is_rare = math.comb(rows, min(outages, 16, rows // 2)) > _ODDS_AGAINST_CHANCE
    return outages >= _FEWEST_OUTAGES and (lists_outages or is_rare)


def _keys(log: Trace, rows: pa.Table, has_runs: bool) -> Any:
    """Each row's run and moment, its number among the rows of that moment, and if the state changes."""
    frame = rows.select(["run", "state"]).to_pandas(strings_to_categorical=True)
    before = frame.groupby("run", observed=True).state.shift()
    frame["changes"] = before.notna() & frame.state.notna() & (before != frame.state)
    frame["run"] = frame.run.map(run_key).astype(str) if has_runs else ""
    frame["time_s"] = np.round(log.began_s + rows["time"].to_numpy(), 5)
    moment = ["run", "time_s"]
    if IMAGE_HASH in log.columns:
        frame["image"], moment = (
            rows[IMAGE_HASH].cast(pa.string()).fill_null("").to_numpy(),
            ["image"],
        )
    return frame.assign(row=np.arange(len(frame)), repeat=frame.groupby(moment).cumcount())


def _covered(rows: Any, others: Any, is_exact: bool) -> Flags:
    """Which `rows` lie in the time that the `others` observed of the same run."""
    import pandas as pd

    steps_s = others.groupby("run").time_s.diff(-1).abs()
    # A list of outages covers its whole window, and samples cover no gap.
    longest_s = np.inf if is_exact else GAP_FACTOR * steps_s[steps_s > 0].median()
    others = others.assign(until_s=others.time_s + steps_s.where(steps_s <= longest_s, 0))
    latest = pd.merge_asof(
        *(
            frame.sort_values("time_s", kind="stable")
            for frame in (rows, others[["run", "time_s", "until_s"]])
        ),
        on="time_s",
        by="run",
    )
    return np.asarray((latest.time_s <= latest.until_s).to_numpy()[np.argsort(latest.row)])


def _agreement(
    new: Trace, old: Trace, ours: pa.Table, theirs: pa.Table
) -> tuple[dict[str, float], list[str]]:
    """For each of the logs' own columns, the share of paired rows that agree; and the measured."""
    passed_over = {"run", "time", "excluded", *_ROW_NUMBERS}
    passed_over |= {FRAME, FILE} if IMAGE_HASH in new.columns else set()
    names = set(ours.column_names) & set(theirs.column_names) - passed_over
    if new.lists_outages:
        names &= {"state", *new.unit_columns}
    elif len(names) > 1 and new.record["reading"] != old.record["reading"]:
        names.remove("state")  # another criterion makes no other log
    agreement, measured = {}, []
    for name in names if len(ours) else ():
        kinds = ours[name].type, theirs[name].type
        # Dates may be text in one and typed in the other; the clock was compared as the time.
        if any(pa.types.is_temporal(kind) or pa.types.is_nested(kind) for kind in kinds):
            continue
        # A column may have been given a wider type in one of the logs.
        common = pa.float64() if all(map(pa.types.is_primitive, kinds)) else pa.string()
        a, b = (rows[name].cast(common, safe=False) for rows in (ours, theirs))
        both_empty = pc.and_(*(cells.is_null(nan_is_null=True) for cells in (a, b)))
        agreement[name] = pc.mean(pc.or_(pc.equal(a, b).fill_null(False), both_empty)).as_py()
        measured += [name] if common == pa.float64() and is_measured(a.to_numpy()) else []
    return agreement, measured
