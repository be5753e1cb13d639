"""Stretches of time that may overlap, and the changes of state that they add up to."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from lambdamu.core.arrays import Columns, Flags, Floats, Ints
from lambdamu.core.errors import InputError
from lambdamu.core.labels import FAILED, OPERATIONAL
from lambdamu.ingest.columns.states import EMPTY, EXCLUDED, States
from lambdamu.ingest.formats.table import Chunk

# Unobserved, whatever any other stretch says.
_LOST = -3


@dataclass
class Stretches(Columns):
    """Spans of time that are FAILED, unobserved (below 0) or watched (OPERATIONAL)."""

    unit: Ints
    start_s: Floats
    end_s: Floats
    kind: States
    # The rows at which it starts and ends, or -1.
    row: Ints
    end_row: Ints


class OutageRows(NamedTuple):
    """A whole table with each row's unit, time and state. `used` lists the rows that count."""

    chunk: Chunk
    unit: Ints
    time_s: Floats
    state: States
    used: Ints


def sweep(stretches: Stretches, ends_seen: bool) -> Stretches:
    """Each unit's state wherever it changes, in `start_s` and `kind`.

    With `ends_seen`, an outage that ends just as watching does was seen to end.
    """
    # Each stretch twice: as its start, and as its end.
    ends = replace(stretches, start_s=stretches.end_s, row=stretches.end_row)
    edges = Stretches.join([stretches, ends])
    is_end, is_watching = np.repeat([False, True], len(stretches)), edges.kind == OPERATIONAL
    # Within a moment starts come first, which joins outages that touch and keeps those of no
    # length. Among starts, watching comes last; among ends, it does if `ends_seen`.
    comes_later = np.where(is_end, is_watching == ends_seen, is_watching)
    # A loss begins and ends after all else: the row before it was seen, not what led to the next.
    order = np.lexsort((comes_later, is_end, edges.kind == _LOST, edges.start_s, edges.unit))
    edges, opens = edges.take(order), np.where(is_end[order], -1, 1)

    def within(kind: int) -> Flags:
        return np.cumsum(opens * (edges.kind == kind)) > 0

    state = np.where(within(EXCLUDED), EXCLUDED, OPERATIONAL)
    state = np.where(within(EMPTY), EMPTY, state)
    state = np.where(within(FAILED), FAILED, state)
    state = np.where(within(OPERATIONAL) & ~within(_LOST), state, EMPTY).astype(np.int8)
    # An outage that is under way when watching begins has its row all the same.
    begins_outage = (edges.kind == FAILED) & (opens > 0)
    latest_outage = np.maximum.accumulate(np.arange(len(edges)) * begins_outage)
    edges = replace(edges, row=np.where(state == FAILED, edges.row[latest_outage], edges.row))
    before = np.roll(state, 1)
    changed = np.flatnonzero(state != before)
    # Where watching stops, one row closes the state that held and the next marks the break.
    closed = changed[(state[changed] < OPERATIONAL) & (before[changed] >= OPERATIONAL)]
    at, kind = np.append(closed, changed), np.append(before[closed], state[changed])
    changes = replace(edges.take(at), kind=kind).take(np.argsort(at, kind="stable"))
    # A unit's last row would only mark the break after its last watch.
    is_last_of_unit = np.append(changes.unit[1:] != changes.unit[:-1], True)[: len(changes)]
    return changes.take(~is_last_of_unit)


def merged_outages(found: Stretches, rows: int, touching: bool) -> Flags:
    """The rows whose outage begins within another of its unit, or, with `touching`, as it ends."""
    outages = found.take(found.kind == FAILED)
    is_end = np.repeat([False, True], len(outages))
    time_s, unit = np.append(outages.start_s, outages.end_s), np.tile(outages.unit, 2)
    order = np.lexsort((is_end == touching, time_s, unit))
    open_outages = np.cumsum(np.where(is_end[order], -1, 1))
    merged = np.zeros(rows, bool)
    merged[np.tile(outages.row, 2)[order][~is_end[order] & (open_outages > 1)]] = True
    return merged


def lost_stretches(rows: OutageRows, units: Ints, hides_state: bool) -> Stretches:
    """For each of `units`, the time that the rows in each damaged line may have been about.

    A lost event leaves the state unknown (`hides_state`) until the unit's next one.
    """
    chunk, damaged_lines, in_file = rows.chunk, rows.chunk.ledger.damaged_lines, np.sort(rows.used)
    lines, size = chunk.line_numbers(), int(max(units.max(initial=0), rows.unit.max(initial=0))) + 1
    is_in_order = not (np.diff(rows.time_s[in_file]) < 0).any()
    in_unit = np.diff(rows.unit[rows.used]) == 0
    if damaged_lines and (np.diff(lines[rows.used])[in_unit] < 0).any():
        raise InputError(
            "the rows are not in the order of time, so the damaged line could be of any time.",
            "Mend or remove the line.",
            chunk.table.place(damaged_lines[0]),
        )
    from_s, until_s = (np.full((len(damaged_lines), size), s) for s in (-np.inf, np.inf))
    for number, line in enumerate(damaged_lines):
        before, after = in_file[lines[in_file] < line], in_file[lines[in_file] > line]
        np.maximum.at(from_s[number], rows.unit[before], rows.time_s[before])
        np.minimum.at(until_s[number], rows.unit[after], rows.time_s[after])
        if is_in_order and not hides_state:
            from_s[number], until_s[number] = from_s[number].max(), until_s[number].min()
    unit = np.tile(units, len(damaged_lines))
    kind, no_row = np.full(len(unit), _LOST, np.int8), np.full(len(unit), -1)
    start_s, end_s = from_s[:, units].ravel(), until_s[:, units].ravel()
    return Stretches(unit, start_s, end_s, kind, no_row, no_row)
