"""Comparing two logs row by row.

A row of the new log and a row of the old one are a *pair* if they are of the same run and moment.
In logs of judged images, they are a pair if they are of the same image. Rows that --where left out
are never paired.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from lambdamu.core.arrays import Flags
from lambdamu.ingest.formats.store_record import ROW_COLUMN
from lambdamu.ingest.identity.traces import (
    SAME_TIME_S,
    TIME_DIGITS,
    Trace,
    is_measured,
    overlap_s,
    run_key,
)
from lambdamu.ingest.options import GAP_FACTOR
from lambdamu.ingest.vocabulary import FILE, FRAME, IMAGE_HASH, ROW_NUMBERS, TIME_NAMES, plain_name

# Each export numbers its rows anew, and may write its times in another way.
_NOT_COMPARED = {"run", "excluded", ROW_COLUMN, FILE, FRAME, *TIME_NAMES, *ROW_NUMBERS}
# A row may come late, and so be in only one of two exports.
_MOST_UNPAIRED_SHARE = 0.1
# Different drives may have a few images in common, such as black ones or a standing start.
_MOST_IMAGES_BY_CHANCE_SHARE = 0.1
# An export may round measured values, by up to this share of their median step.
_ROUNDING_SHARE = 0.1

# A pandas DataFrame. pandas is slow to import, and is loaded only when logs are compared.
_Frame = Any


class CommonRows(NamedTuple):
    """What a new and an old log have in common. By default, each covers all of the other."""

    pairs: int = 0
    # For each row of the new log, whether it lies in the time that the old one observed.
    is_covered_by_old: Flags = np.ones(1, bool)
    # For each row of the old log, whether it lies in the time that the new one observed.
    is_covered_by_new: Flags = np.ones(1, bool)
    # Whether they have nearly the same rows in that time, and differ in no pair.
    agree: bool = True
    # The changes of state that both have, and the fewest that either has in that time.
    shared_changes: int = 0
    fewest_changes: int = 0
    # For each column, the share of pairs that agree in it.
    agreement: Mapping[str, float] = {}
    # The compared columns that hold measurements.
    measured: Sequence[str] = ()


def common_rows(new: Trace, old: Trace) -> CommonRows | None:
    """Compare two logs. Returns None if they are of two kinds, or share no time or images."""
    if new.lists_outages != old.lists_outages or new.has_images != old.has_images:
        return None
    # If only one log names its runs, the runs cannot be matched.
    by_run = new.record["named_runs"] == old.record["named_runs"]
    if by_run and not new.has_images and set(new.run_keys).isdisjoint(old.run_keys):
        return None
    new_rows, old_rows = new.rows(), old.rows()
    new_keys, old_keys = _keys(new, new_rows, by_run), _keys(old, old_rows, by_run)
    pairs = _pairs(new_keys, old_keys, ["image"] if new.has_images else ["run", "time_s"])
    agreement, measured = _agreement(
        new, new_rows.take(pairs.row.to_numpy()), old_rows.take(pairs.row_old.to_numpy())
    )

    if not new.has_images:
        in_old = _is_covered(new_keys, old_keys, new.is_sampled)
        in_new = _is_covered(old_keys, new_keys, new.is_sampled)
    elif pairs.image.nunique() > _MOST_IMAGES_BY_CHANCE_SHARE * min(len(new_keys), len(old_keys)):
        in_old = new_keys.row.between(pairs.row.min(), pairs.row.max()).to_numpy()
        in_new = old_keys.row.between(pairs.row_old.min(), pairs.row_old.max()).to_numpy()
        # The same images may be on clocks that differ by a constant.
        agreement["time"] = np.ptp(pairs.time_s - pairs.time_s_old) < SAME_TIME_S
    else:
        return None
    if not (in_old.any() or in_new.any()) or (new.lists_outages and overlap_s(new, old) <= 0):
        return None

    shared_changes = int((pairs.is_change & pairs.is_change_old).sum())
    changes_within = new_keys.is_change[in_old].sum(), old_keys.is_change[in_new].sum()
    if new.lists_outages:
        # Only the changes count. The other rows mark the window, which grows with the list.
        agree = _is_one_list_an_excerpt(new_keys, old_keys, shared_changes)
        if agree:
            in_old = np.full(len(new_keys), new_keys.is_change.sum() == shared_changes)
            in_new = np.full(len(old_keys), old_keys.is_change.sum() == shared_changes)
    else:
        if new.is_sampled:
            rows_within = (~new_keys.excluded[in_old]).sum() + (~old_keys.excluded[in_new]).sum()
            unpaired = rows_within - 2 * len(pairs)
        else:
            # Among rows that are written at the changes, the others only mark an export's ends.
            unpaired = sum(changes_within) - 2 * shared_changes
        all_pairs_agree = all(share == 1 for share in agreement.values())
        agree = all_pairs_agree and unpaired <= _MOST_UNPAIRED_SHARE * len(pairs)
    return CommonRows(
        len(pairs), in_old, in_new, agree, shared_changes, min(changes_within), agreement, measured
    )


def _keys(log: Trace, rows: pa.Table, by_run: bool) -> _Frame:
    """What rows are paired and counted by: row, run, time_s, image, excluded and is_change."""
    keys = rows.select(["run", "state", "excluded"]).to_pandas(strings_to_categorical=True)
    state_before = keys.groupby("run", observed=True).state.shift()
    runs = keys.run.cat
    run_hashes = np.array([hash(run_key(run)) if by_run else 0 for run in runs.categories])
    if log.has_images:
        keys["image"] = rows[IMAGE_HASH].cast(pa.string()).fill_null("").to_numpy()
    return keys.assign(
        row=np.arange(len(keys)),
        run=run_hashes[runs.codes],
        time_s=np.round(log.began_s + rows["time"].to_numpy(), TIME_DIGITS),
        is_change=state_before.notna() & keys.state.notna() & (state_before != keys.state),
    )


def _pairs(new_keys: _Frame, old_keys: _Frame, pair_by: list[str]) -> _Frame:
    """A row for each pair, in which the old log's keys end in _old.

    Where a moment or an image is repeated, its first rows are a pair, then its second, and so on.
    """
    new_rows, old_rows = (
        keys.assign(repeat=keys.groupby(pair_by).cumcount())[~keys.excluded]
        for keys in (new_keys, old_keys)
    )
    return new_rows.merge(old_rows, on=[*pair_by, "repeat"], suffixes=("", "_old"))


def _is_covered(keys: _Frame, other: _Frame, is_sampled: bool) -> Flags:
    """Which rows of one log lie in the time that the `other` log observed of the same run."""
    import pandas as pd

    # Each of the other's rows covers the time up to its next row, unless either is left out by
    # --where. An exact state holds for any length of time, but samples do not cover a gap.
    steps_s = other.groupby("run").time_s.diff(-1).abs()
    longest_step_s = GAP_FACTOR * steps_s[steps_s > 0].median() if is_sampled else np.inf
    is_observed = (steps_s <= longest_step_s) & ~other.excluded.shift(-1, fill_value=False)
    other_until_s = (other.time_s + steps_s.where(is_observed, 0)).mask(other.excluded)

    # For each row, find the end of the cover that began last before it.
    rows = keys[["run", "time_s", "row"]].sort_values("time_s", kind="stable")
    covers = other[["run", "time_s"]].assign(until_s=other_until_s)
    covers = covers.sort_values("time_s", kind="stable")
    until_s = (
        pd.merge_asof(rows, covers, on="time_s", by="run").sort_values("row").until_s.to_numpy()
    )

    is_at_the_end = keys.time_s == until_s
    if not is_sampled:
        # Unless it is the last of its run, such a row begins a sojourn that the other log lacks.
        is_at_the_end &= ~keys.run.duplicated(keep="last")
    is_covered = (keys.time_s < until_s) | is_at_the_end
    # Rows that --where left out count as covered if all the others are.
    return np.asarray(is_covered.mask(keys.excluded, is_covered[~keys.excluded].all()))


def _is_one_list_an_excerpt(new_keys: _Frame, old_keys: _Frame, shared_changes: int) -> bool:
    """Whether the longer list of outages has all changes of the shorter, and none between them."""
    changes_s = [keys.time_s[keys.is_change] for keys in (new_keys, old_keys)]
    shorter_s, longer_s = sorted(changes_s, key=len)
    if shorter_s.empty:
        return bool(longer_s.empty)
    between = longer_s.between(shorter_s.min(), shorter_s.max()).sum()
    return bool(shared_changes == len(shorter_s) == between)


def _agreement(
    new: Trace, new_rows: pa.Table, old_rows: pa.Table
) -> tuple[dict[str, float], list[str]]:
    """The share of paired rows that agree in each column, and the columns of measurements."""
    agreement: dict[str, float] = {}
    measured: list[str] = []
    if not len(new_rows):
        return agreement, measured
    names = set(new_rows.column_names) & set(old_rows.column_names)
    if new.lists_outages:
        names &= {"state", *new.unit_columns}
    for name in names:
        columns = new_rows[name], old_rows[name]
        types = [column.type for column in columns]
        is_time_or_nested = any(pa.types.is_temporal(t) or pa.types.is_nested(t) for t in types)
        if is_time_or_nested or plain_name(name.removeprefix("source_")) in _NOT_COMPARED:
            continue
        # A column may have been given a wider type in one of the logs.
        if all(map(pa.types.is_primitive, types)):
            new_values, old_values = (c.cast(pa.float64(), safe=False).to_numpy() for c in columns)
            rounding = 0.0
            if is_measured(new_values):
                measured.append(name)
                rounding = _ROUNDING_SHARE * np.nanmedian(np.abs(np.diff(new_values)))
            agrees = np.isclose(new_values, old_values, rtol=1e-7, atol=rounding, equal_nan=True)
            agreement[name] = float(agrees.mean())
        else:
            texts = (pc.utf8_lower(column.cast(pa.string()).fill_null("")) for column in columns)
            agreement[name] = pc.mean(pc.equal(*texts)).as_py()
    return agreement, measured
