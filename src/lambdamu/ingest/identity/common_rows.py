"""What two logs have in common, row by row."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from lambdamu.core.arrays import Flags
from lambdamu.ingest.formats.store_record import ROW_COLUMN
from lambdamu.ingest.identity.traces import TIME_DIGITS, Trace, is_measured, run_key, shared_s
from lambdamu.ingest.options import GAP_FACTOR
from lambdamu.ingest.vocabulary import FILE, FRAME, IMAGE_HASH, ROW_NUMBERS, TIME_NAMES, plain_name

# An export numbers its own rows, and spells its times in its own way.
_NOT_COMPARED = {"run", "excluded", ROW_COLUMN, FILE, FRAME, *TIME_NAMES, *ROW_NUMBERS}
# A row may come late, and so be in only one of two exports.
_MOST_LATE_SHARE = 0.1
# Different drives may have a few images in common, such as black ones or a standing start.
_BY_CHANCE_SHARE = 0.1
# An export may round measured values, by up to this share of their usual step.
_ROUNDING_SHARE = 0.1


class CommonRows(NamedTuple):
    """The rows of a new and an old log at the same moments, or of the same images."""

    pairs: int = 0
    # For each row of either log, whether it lies in the time that the other observed.
    in_old: Flags = np.ones(1, bool)
    in_new: Flags = np.ones(1, bool)
    # Whether they have nearly the same rows in that time, and differ in none.
    agree: bool = True
    # The changes of state that both have; and the fewest that either has in that time.
    changes: int = 0
    fewest_changes: int = 0
    # For each column, the share of pairs that agree.
    agreement: Mapping[str, float] = {}
    measured: Sequence[str] = ()


def common_rows(new: Trace, old: Trace) -> CommonRows | None:
    """None if the logs are of two kinds, or have no time or images in common."""
    by_image = IMAGE_HASH in new.columns
    if new.lists_outages != old.lists_outages or by_image != (IMAGE_HASH in old.columns):
        return None
    has_runs = new.record["named_runs"] == old.record["named_runs"]
    new_rows, old_rows = new.rows(), old.rows()
    ours, theirs = _keys(new, new_rows, has_runs), _keys(old, old_rows, has_runs)
    moment = ["image"] if by_image else ["run", "time_s"]
    ours["repeat"], theirs["repeat"] = (keys.groupby(moment).cumcount() for keys in (ours, theirs))
    pairs = ours[~ours.excluded].merge(
        theirs[~theirs.excluded], on=[*moment, "repeat"], suffixes=("", "_old")
    )
    paired = new_rows.take(pairs.row.to_numpy()), old_rows.take(pairs.row_old.to_numpy())
    agreement, measured = _agreement(new, old, *paired)
    if not by_image:
        in_old, in_new = _covered(ours, theirs, new), _covered(theirs, ours, new)
    elif pairs.image.nunique() > _BY_CHANCE_SHARE * min(len(ours), len(theirs)):
        in_old = ours.row.between(pairs.row.min(), pairs.row.max()).to_numpy()
        in_new = theirs.row.between(pairs.row_old.min(), pairs.row_old.max()).to_numpy()
        agreement["time"] = np.ptp(pairs.time_s - pairs.time_s_old) < 1e-4
    else:
        return None
    if not (in_old.any() or in_new.any()) or (new.lists_outages and shared_s(new, old) <= 0):
        return None
    changes = int((pairs.changes & pairs.changes_old).sum())
    fewest = min(ours.changes[in_old].sum(), theirs.changes[in_new].sum())
    # Among rows that are written at the changes, the others only mark the ends of an export.
    counted = (~keys.excluded if new.is_sampled else keys.changes for keys in (ours, theirs))
    late = sum(own[covered].sum() for own, covered in zip(counted, (in_old, in_new), strict=True))
    late -= 2 * (len(pairs) if new.is_sampled else changes)
    agree = min(agreement.values(), default=1) == 1 and late <= _MOST_LATE_SHARE * len(pairs)
    if new.lists_outages:
        # Only the changes count: the other rows mark the window, which grows with the list.
        changes_s = (keys.time_s[keys.changes] for keys in (ours, theirs))
        shorter_s, longer_s = sorted(changes_s, key=len)
        between = longer_s.between(shorter_s.min(), shorter_s.max()).sum()
        if agree := changes == len(shorter_s) == between and (changes > 0 or longer_s.empty):
            in_old, in_new = (np.full(len(k), k.changes.sum() == changes) for k in (ours, theirs))
    return CommonRows(len(pairs), in_old, in_new, agree, changes, fewest, agreement, measured)


def _keys(log: Trace, rows: pa.Table, has_runs: bool) -> Any:
    """A DataFrame with each row's number, run, moment and image, and whether its state changes."""
    keys = rows.select(["run", "state", "excluded"]).to_pandas(strings_to_categorical=True)
    runs, before = keys.run.cat, keys.groupby("run", observed=True).state.shift()
    if IMAGE_HASH in log.columns:
        keys["image"] = rows[IMAGE_HASH].cast(pa.string()).fill_null("").to_numpy()
    return keys.assign(
        row=np.arange(len(keys)),
        run=np.array([hash(run_key(run)) * has_runs for run in runs.categories])[runs.codes],
        time_s=np.round(log.began_s + rows["time"].to_numpy(), TIME_DIGITS),
        changes=before.notna() & keys.state.notna() & (before != keys.state),
    )


def _covered(rows: Any, others: Any, log: Trace) -> Flags:
    """Which `rows` lie in the time that the `others` observed of the same run."""
    import pandas as pd

    steps_s = others.groupby("run").time_s.diff(-1).abs()
    # An exact state holds until the next row, and samples cover no gap.
    longest_s = GAP_FACTOR * steps_s[steps_s > 0].median() if log.is_sampled else np.inf
    is_watched = (steps_s <= longest_s) & ~others.excluded.shift(-1, fill_value=False)
    until_s = (others.time_s + steps_s.where(is_watched, 0)).mask(others.excluded)
    sides = rows[["run", "time_s", "row"]], others[["run", "time_s"]].assign(until_s=until_s)
    in_order = (side.sort_values("time_s", kind="stable") for side in sides)
    until_s = pd.merge_asof(*in_order, on="time_s", by="run").sort_values("row").until_s.to_numpy()
    # Where the others end, an exact row still begins a stay that they lack.
    goes_on = rows.run.duplicated(keep="last") & (not log.is_sampled)
    is_covered = (rows.time_s < until_s) | ((rows.time_s == until_s) & ~goes_on)
    return np.asarray(is_covered.mask(rows.excluded, is_covered[~rows.excluded].all()))


def _agreement(
    new: Trace, old: Trace, ours: pa.Table, theirs: pa.Table
) -> tuple[dict[str, float], list[str]]:
    """For each of the logs' own columns, the share of paired rows that agree; and the measured."""
    names = set(ours.column_names) & set(theirs.column_names)
    names = {n for n in names if plain_name(n.removeprefix("source_")) not in _NOT_COMPARED}
    if new.lists_outages:
        names &= {"state", *new.unit_columns}
    agreement, measured = {}, []
    for name in names if len(ours) else ():
        kinds = ours[name].type, theirs[name].type
        if any(pa.types.is_temporal(kind) or pa.types.is_nested(kind) for kind in kinds):
            continue
        # A column may have been given a wider type in one of the logs.
        if all(map(pa.types.is_primitive, kinds)):
            a, b = (rows[name].cast(pa.float64(), safe=False).to_numpy() for rows in (ours, theirs))
            measured += [name] * is_measured(a)
            rounding = _ROUNDING_SHARE * np.nanmedian(np.abs(np.diff(a))) if name in measured else 0
            agreement[name] = float(np.isclose(a, b, 1e-7, rounding, equal_nan=True).mean())
        else:
            a, b = (rows[name].cast(pa.string()).fill_null("") for rows in (ours, theirs))
            agreement[name] = pc.mean(pc.equal(pc.utf8_lower(a), pc.utf8_lower(b))).as_py()
    return agreement, measured
