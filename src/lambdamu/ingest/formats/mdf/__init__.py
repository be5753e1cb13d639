"""ASAM MDF: a row for each sample of the channel that tells the state.

Channels have clocks of their own. Each other channel holds its last value, so that a quick channel
never passes for more inspections of a slow one.
"""

import gc
import re
import sys
import weakref
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager
from copy import deepcopy
from functools import cached_property, partial
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa

from lambdamu.core.arrays import Flags, Floats, Ints
from lambdamu.core.errors import InputError, quoted, refusing
from lambdamu.core.extras import import_extra
from lambdamu.ingest.formats.mdf.channels import BY_POSITION, PASS_S, Samples, channels_of
from lambdamu.ingest.formats.silence import find_silence, steady_beat
from lambdamu.ingest.formats.table import (
    BATCH_ROWS,
    EXAMINED_ROWS,
    Chunk,
    FileFormat,
    Load,
    Table,
    Use,
)
from lambdamu.ingest.ledger import Ledger
from lambdamu.ingest.options import NeedsInterval, ReadingOptions
from lambdamu.ingest.source import Source
from lambdamu.ingest.vocabulary import names_a_state

# Two clocks that agree to this are one, however their times were rounded.
_SAME_MOMENT_S = 1e-9


class _Rows(NamedTuple):
    """The times of all rows, and of those at which the state was owed and not sent."""

    time_s: Floats
    passes: int
    silent_s: Floats
    ledger: Ledger


class _OnDemand(dict[str, pa.Array]):
    """Decodes a column when it is first asked for, as a recording has thousands."""

    def __init__(self, names: list[str], decode: Callable[[str], pa.Array]) -> None:
        self._names, self._decode = set(names), decode

    def __contains__(self, name: object) -> bool:
        return name in self._names

    def __missing__(self, name: str) -> pa.Array:
        return self.setdefault(name, self._decode(name))


class MdfTable(Table):
    """The columns are `time` and the channels."""

    line_word = " sample "
    is_one_series = has_value_tables = True

    def __init__(self, source: Source, options: ReadingOptions) -> None:
        asammdf = import_extra("asammdf", "mdf", "Reading an MDF file")
        self.source, self._options = source, options
        file = _opened(asammdf, source)
        with self._errors():
            weakref.finalize(self, file.close)
            self._channels, began = channels_of(file), file.header.start_time
        if not self._channels:
            raise InputError("has no channel with samples.", "Give a recording.", source.name)
        if file.version < "4" and not getattr(file.header, "abs_time", 0):
            # Older files have only a local time, which asammdf has taken for this machine's.
            began = began.astimezone().replace(tzinfo=None)
        self.began_in_local_time = began.tzinfo is None
        zone = began.tzinfo or ZoneInfo(options.time_zone or "UTC")
        self.began_s = began.replace(tzinfo=zone).timestamp()
        super().__init__(source, ["time", *self._channels], "MDF")
        named = [self.find(name) for name in options.state_columns()]
        self._telling = [name for name in named if name in self._channels]
        if not options.state_columns():
            usual = [name for name in self._channels if name.casefold() == "state"]
            self._telling = usual or list(filter(names_a_state, self._channels))
        self._set_pace()

    def find(self, name: str) -> str | None:
        """A channel may be named with its sender also where no other has its name."""
        sender, _, own = name.rpartition(".")
        is_sent = sender and own in self._channels and sender in self._channels[own].senders()
        return super().find(name) or (own if is_sent else None)

    def pace_by(self, columns: list[str]) -> None:
        """Follow the channels that the state turned out to be in."""
        telling = [name for name in columns if name in self._channels]
        if telling and telling != self._telling:
            self._telling = telling
            self._set_pace()
            for outdated in ("_rows", "head"):
                vars(self).pop(outdated, None)

    def loads(self, uses: Mapping[str, Use]) -> Iterator[Load]:
        has_a_clock = self._options.interval or self._options.time not in (None, "time")
        for name in () if has_a_clock else self._telling:
            if (master := self._channels[name].master) != "time":
                raise NeedsInterval(
                    f"{quoted(name)} is sampled by {master}, and not by time.",
                    "Name a channel that holds the time with --time, or give the time from sample "
                    "to sample with --interval.",
                    self.source.name,
                )
        arrays = {name: self._column(name) for name in uses if name in self.own_columns}
        rows = len(self._rows.time_s)
        for first in range(0, max(rows, 1), BATCH_ROWS):
            size = min(BATCH_ROWS, rows - first)
            own = {name: array.slice(first, size) for name, array in arrays.items()}
            yield partial(Chunk, self, own, size, first + 1, deepcopy(self._rows.ledger))

    def _head(self) -> Chunk:
        size = min(EXAMINED_ROWS, len(self._rows.time_s))
        return Chunk(self, _OnDemand(self.own_columns, lambda n: self._column(n)[:size]), size, 1)

    def undersampled_columns(self) -> list[str]:
        rows = len(self._rows.time_s)
        return [name for name, channel in self._channels.items() if channel.size > 1.5 * rows]

    def _set_pace(self) -> None:
        # A state that is written when it changes is known all through the recording.
        among = [] if self._options.layout == "changes" else self._telling
        self._pace = max(
            among or self._channels, key=lambda n: (self._is_timed(n), self._channels[n].size)
        )
        self.description = f"MDF, at the samples of {quoted(self._pace)}"

    def _is_timed(self, name: str) -> bool:
        return self._channels[name].master == "time"

    @cached_property
    def _rows(self) -> _Rows:
        """The quickest telling channel's times, its silence, and changes that these would miss."""
        pace, ledger, silent_s = self._samples(self._pace), Ledger(), np.zeros(0)
        others = [self._samples(name) for name in self._telling if name != self._pace]
        for name in (name for name in self._telling if re.match(rf"{BY_POSITION}\d+\.", name)):
            message = f"In {self.source.name}, only its place in the file tells {name} from others."
            ledger.note("channel_by_position", message)
        if self._options.layout == "changes":
            time_s = np.unique(np.concatenate([pace.time_s, *(other.time_s for other in others)]))
            return _Rows(time_s, pace.passes, silent_s, ledger)
        if self._telling and pace.passes == 1 and self._is_timed(self._pace):
            groups = {c.group: c for c in self._channels.values() if c.master == "time"}
            with self._errors():
                end_s = max(channel.last_time_s() for channel in groups.values())
            beat_of = partial(steady_beat, max_gap_s=self._options.seconds("max_gap"))
            source = np.zeros(len(pace.time_s), int), [self._pace]
            silent_s = find_silence(pace.time_s, *source, end_s, beat_of, ledger).time_s
        missed_s = [other.time_s[_is_missed_change(other, pace.time_s)] for other in others]
        time_s = np.sort(np.concatenate([pace.time_s, silent_s, *missed_s]))
        return _Rows(time_s, pace.passes, silent_s, ledger)

    def _column(self, name: str) -> pa.Array:
        row_s, passes, silent_s, _ = self._rows
        passed_s = PASS_S * np.round(row_s / PASS_S) if passes > 1 else 0
        if name == "time" and not self._is_timed(self._pace):
            return pa.array(np.arange(len(row_s)) * (self._options.seconds("interval") or 1.0))
        if name == "time":
            return pa.array(np.round(row_s - passed_s, 8) if passes > 1 else row_s)
        samples = self._samples(name)
        if np.array_equal(samples.time_s, row_s):
            return samples.values
        latest = _latest_samples(samples.time_s, row_s)
        age_s = row_s - samples.time_s[latest]
        # Samples by another master, or from another pass of the clock, have no place in a row.
        is_placed = samples.passes == passes and self._is_timed(name) and self._is_timed(self._pace)
        unknown = (latest < 0) | (not is_placed) | ((age_s > PASS_S / 2) & (passes > 1))
        if name in self._telling:
            unknown |= np.isin(row_s, silent_s) if name == self._pace else False
            unknown |= age_s > _longest_step_s(samples)
        return samples.values.take(pa.array(latest, mask=unknown))

    def _samples(self, name: str) -> Samples:
        with self._errors():
            return self._channels[name].samples()

    def _errors(self) -> AbstractContextManager[None]:
        # asammdf passes on whatever its decoders raise.
        return refusing(partial(_unreadable, self.source), Exception)


def _opened(asammdf: Any, source: Source) -> Any:
    """A file that asammdf gives up on fails again as it is cleaned up, which is no news."""
    hook, sys.unraisablehook = sys.unraisablehook, lambda _: None
    try:
        try:
            return asammdf.MDF(source.location or source.open())
        except Exception as error:
            reason = str(error)
        gc.collect()
    finally:
        sys.unraisablehook = hook
    raise _unreadable(source, reason)


def _unreadable(source: Source, reason: object) -> InputError:
    return InputError(
        f"is not an MDF file that can be read: {quoted(reason, 200)}",
        "Copy it again, or have the recorder's tools finalise it.",
        source.name,
    )


def _latest_samples(sample_s: Floats, row_s: Floats) -> Ints:
    """For each row, the last sample up to it; -1 before the first."""
    return np.searchsorted(sample_s, row_s + _SAME_MOMENT_S, side="right") - 1


def _is_missed_change(channel: Samples, row_s: Floats) -> Flags:
    """The samples that begin a value which is gone again by the next row."""
    codes = channel.values.dictionary_encode(null_encoding="encode").indices.to_numpy()
    is_change = np.append(True, codes[1:] != codes[:-1])
    stay, latest = np.cumsum(is_change), _latest_samples(channel.time_s, row_s)
    missed: Flags = is_change & ~np.isin(stay, stay[latest[latest >= 0]])
    return missed


def _longest_step_s(channel: Samples) -> float:
    """After this long a steady channel has dropped out; one written at changes never has."""
    repeats = channel.values[1:].to_numpy(False) == channel.values[:-1].to_numpy(False)
    if not repeats.any():
        return np.inf
    return steady_beat(np.diff(channel.time_s), None, is_promised=repeats.mean() > 0.5)[1]


MDF = FileFormat(
    suffixes=("mf4", "mdf"),
    recognises=lambda first_bytes: first_bytes.startswith((b"MDF     ", b"UnFinMF ")),
    open=MdfTable,
)
