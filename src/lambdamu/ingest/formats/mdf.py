"""Reading ASAM MDF files, whose channels are sampled at different times.

The *state channels* are those from which the state is judged. The quickest of them is the *leading
channel*, and the table has a row for each of its samples. Every other channel holds its last value,
so that a quick channel never passes for more inspections of a slow one.

A clock that starts again begins a new *pass*. Here `_PASS_OFFSET_S` is added to the times for each
pass, so that they keep rising. The column `time` shows them as they were recorded.
"""

import gc
import math
import re
import sys
import weakref
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager
from copy import deepcopy
from functools import cached_property, partial
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa

from lambdamu.core.arrays import Floats, Ints
from lambdamu.core.errors import InputError, quoted, refusing
from lambdamu.core.extras import import_extra
from lambdamu.ingest.formats.arrow_arrays import as_text, plainly_typed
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

_PASS_OFFSET_S = 2.0**20
# A clock that goes back by more than this has started again. Less is the jitter of a bus.
_JITTER_S = 1.0
# Two times that agree to this are one moment, however they were rounded.
_SAME_MOMENT_S = 1e-9
_SIGNIFICANT_DIGITS = 14
# The usual word of a value table for "signal not available".
_NOT_AVAILABLE = "SNA"
# From the standard: the flag of a channel with no valid sample, and what a master channel counts.
_ALL_INVALID = 1
_MASTERS = {1: "time", 2: "angle", 3: "distance"}
# Channels of one name whose senders are unknown are told apart as group_0.NAME, group_1.NAME.
_GROUP_PREFIX = "group_"


class MdfTable(Table):
    """A table whose columns are `time` and the channels."""

    line_word = " sample "
    is_one_series = True
    has_value_tables = True

    def __init__(self, source: Source, options: ReadingOptions) -> None:
        self.source = source
        self._options = options
        file = _open_file(source)
        with self._decoding():
            weakref.finalize(self, file.close)
            self._channels = _channels_by_name(file)
            began = file.header.start_time
        if not self._channels:
            raise InputError("has no channel with samples.", "Give a recording.", source.name)
        if file.version < "4" and not getattr(file.header, "abs_time", 0):
            # Older files have only a local time, which asammdf has taken for this machine's.
            began = began.astimezone().replace(tzinfo=None)
        self.began_in_local_time = began.tzinfo is None
        zone = began.tzinfo or ZoneInfo(options.time_zone or "UTC")
        self.began_s = began.replace(tzinfo=zone).timestamp()
        super().__init__(source, ["time", *self._channels], "MDF")
        self._set_state_channels(self._likely_state_channels())

    def find(self, name: str) -> str | None:
        """The column called `name`. SENDER.NAME also finds a channel whose name is unique."""
        sender, _, channel = name.rpartition(".")
        is_of_sender = (
            sender and channel in self._channels and sender in self._channels[channel].senders()
        )
        return super().find(name) or (channel if is_of_sender else None)

    def use_times_of(self, columns: list[str]) -> None:
        """Take the rows from the channels that the state has turned out to be in."""
        channels = [name for name in columns if name in self._channels]
        if channels and channels != self._state_channels:
            self._set_state_channels(channels)

    def loads(self, uses: Mapping[str, Use]) -> Iterator[Load]:
        self._refuse_state_without_time()
        arrays = {name: self._column(name) for name in uses if name in self.file_columns}
        rows = len(self._rows.time_s)
        for first_row in range(0, max(rows, 1), BATCH_ROWS):
            size = min(BATCH_ROWS, rows - first_row)
            slices = {name: array.slice(first_row, size) for name, array in arrays.items()}
            yield partial(Chunk, self, slices, size, first_row + 1, deepcopy(self._rows.ledger))

    def _head(self) -> Chunk:
        size = min(EXAMINED_ROWS, len(self._rows.time_s))
        arrays = _LazyColumns(self.file_columns, lambda name: self._column(name)[:size])
        return Chunk(self, arrays, size, 1)

    def undersampled_columns(self) -> list[str]:
        rows = len(self._rows.time_s)
        return [name for name, channel in self._channels.items() if channel.size > 1.5 * rows]

    def _likely_state_channels(self) -> list[str]:
        """The channels that the options name for the state, or else those named like a state."""
        if named := self._options.state_columns():
            return [name for name in map(self.find, named) if name in self._channels]
        called_state = [name for name in self._channels if name.casefold() == "state"]
        return called_state or list(filter(names_a_state, self._channels))

    def _set_state_channels(self, names: list[str]) -> None:
        self._state_channels = names
        # A state that is written when it changes is known all through the recording. So the
        # quickest of all channels leads then.
        candidates = names if names and self._options.layout != "changes" else self._channels
        self._leading = max(candidates, key=lambda n: (self._is_timed(n), self._channels[n].size))
        self.description = f"MDF, at the samples of {quoted(self._leading)}"
        for cached in ("_rows", "head"):
            vars(self).pop(cached, None)

    def _is_timed(self, name: str) -> bool:
        return self._channels[name].master == "time"

    def _refuse_state_without_time(self) -> None:
        if self._options.interval or self._options.time not in (None, "time"):
            return
        for name in self._state_channels:
            if not self._is_timed(name):
                raise NeedsInterval(
                    f"{quoted(name)} is sampled by {self._channels[name].master}, and not by time.",
                    "Name a channel that holds the time with --time, or give the time from sample "
                    "to sample with --interval.",
                    self.source.name,
                )

    @cached_property
    def _rows(self) -> "_Rows":
        """A row for each sample of the leading channel, and for each that it missed in a silence.

        Further rows show the changes of other state channels that would fall between these.
        """
        leading = self._samples(self._leading)
        others = [self._samples(name) for name in self._state_channels if name != self._leading]
        ledger = Ledger()
        for name in self._state_channels:
            if re.match(rf"{_GROUP_PREFIX}\d+\.", name):
                ledger.note(
                    "channel_by_position",
                    f"In {self.source.name}, {name} is told from the other channels of its name "
                    "only by its place in the file. Check that it is the one you mean.",
                )
        silent_s = np.zeros(0)
        if self._options.layout == "changes":
            time_s = np.unique(np.concatenate([samples.time_s for samples in (leading, *others)]))
        else:
            if self._state_channels and leading.passes == 1 and self._is_timed(self._leading):
                silent_s = self._silent_times_s(leading.time_s, ledger)
            missed_s = [other.changes_missed_by(leading.time_s) for other in others]
            time_s = np.sort(np.concatenate([leading.time_s, silent_s, *missed_s]))
        return _Rows(time_s, leading.passes, silent_s, ledger)

    def _silent_times_s(self, time_s: Floats, ledger: Ledger) -> Floats:
        """When the leading channel owed a sample and sent none, up to any channel's last sample."""
        # The channels of a group share their times, so one of each group is enough.
        by_group = {c.group: c for c in self._channels.values() if c.master == "time"}
        with self._decoding():
            end_s = max(channel.last_time_s() for channel in by_group.values())
        beat_of = partial(steady_beat, max_gap_s=self._options.seconds("max_gap"))
        source = np.zeros(len(time_s), int)
        return find_silence(time_s, source, [self._leading], end_s, beat_of, ledger).time_s

    def _column(self, name: str) -> pa.Array:
        """The channel's latest value at each row, or null where that is not known."""
        if name == "time":
            return pa.array(self._recorded_times_s())
        rows = self._rows
        samples = self._samples(name)
        if np.array_equal(samples.time_s, rows.time_s):
            return samples.values
        latest = samples.latest_at(rows.time_s)
        age_s = rows.time_s - samples.time_s[latest]
        is_unknown = latest < 0
        # Samples by another master, or from another pass of the clock, have no place in a row.
        are_timed = self._is_timed(name) and self._is_timed(self._leading)
        if not are_timed or samples.passes != rows.passes:
            is_unknown[:] = True
        if rows.passes > 1:
            is_unknown |= age_s > _PASS_OFFSET_S / 2
        if name in self._state_channels:
            is_unknown |= age_s > samples.longest_step_s()
            if name == self._leading:
                is_unknown |= np.isin(rows.time_s, rows.silent_s)
        return samples.values.take(pa.array(latest, mask=is_unknown))

    def _recorded_times_s(self) -> Floats:
        time_s = self._rows.time_s
        if not self._is_timed(self._leading):
            return np.arange(len(time_s), dtype=np.float64) * (
                self._options.seconds("interval") or 1.0
            )
        if self._rows.passes == 1:
            return time_s
        return np.round(time_s - _PASS_OFFSET_S * np.round(time_s / _PASS_OFFSET_S), 8)

    def _samples(self, name: str) -> "_Samples":
        with self._decoding():
            return self._channels[name].samples()

    def _decoding(self) -> AbstractContextManager[None]:
        # asammdf passes on whatever its decoders raise.
        return refusing(partial(_unreadable_error, self.source), Exception)


MDF = FileFormat(
    suffixes=("mf4", "mdf"),
    recognises=lambda first_bytes: first_bytes.startswith((b"MDF     ", b"UnFinMF ")),
    open=MdfTable,
)


class _Rows(NamedTuple):
    """The times of all rows, and of those at which the leading channel was silent."""

    time_s: Floats
    passes: int
    silent_s: Floats
    ledger: Ledger


class _LazyColumns(dict[str, pa.Array]):
    """Columns that are decoded when they are first asked for, as a recording has thousands."""

    def __init__(self, names: list[str], decode: Callable[[str], pa.Array]) -> None:
        self._names = set(names)
        self._decode = decode

    def __contains__(self, name: object) -> bool:
        return name in self._names

    def __missing__(self, name: str) -> pa.Array:
        return self.setdefault(name, self._decode(name))


class _Samples(NamedTuple):
    """A channel's samples in the order of time. An invalid sample's value is null."""

    time_s: Floats
    passes: int
    values: pa.Array

    def latest_at(self, row_s: Floats) -> Ints:
        """The position of the last sample up to each row's time; -1 before the first sample."""
        return np.searchsorted(self.time_s, row_s + _SAME_MOMENT_S, side="right") - 1

    def changes_missed_by(self, row_s: Floats) -> Floats:
        """The times at which the channel takes a value that is gone again by the next row."""
        codes = self.values.dictionary_encode(null_encoding="encode").indices.to_numpy()
        is_change = np.append(True, codes[1:] != codes[:-1])
        # Each unbroken sequence of one value gets a number.
        sequence = np.cumsum(is_change)
        latest = self.latest_at(row_s)
        is_seen = np.isin(sequence, sequence[latest[latest >= 0]])
        return self.time_s[np.flatnonzero(is_change & ~is_seen)]

    def longest_step_s(self) -> float:
        """The time without a sample after which the channel has dropped out.

        A channel that never repeats a value may be written only at changes, and never drops out.
        One that mostly repeats its value is written periodically, even if its steps are uneven.
        """
        is_repeat = self.values[1:].to_numpy(False) == self.values[:-1].to_numpy(False)
        if not is_repeat.any():
            return np.inf
        beat = steady_beat(np.diff(self.time_s), None, is_promised=is_repeat.mean() > 0.5)
        return beat.longest_step_s


class _Channel(NamedTuple):
    """A channel of a file that asammdf has open: its group, and its number in the group."""

    file: Any
    group: int
    number: int

    @property
    def size(self) -> int:
        """The number of samples."""
        return int(self.file.groups[self.group].channel_group.cycles_nr)

    @property
    def master(self) -> str:
        """What the samples are ordered by: time, angle, distance or index."""
        number = self.file.masters_db.get(self.group)
        if number is None:
            return "index"
        master = self.file.groups[self.group].channels[number]
        return _MASTERS.get(getattr(master, "sync_type", 1), "index")

    def senders(self) -> list[str]:
        """Each of the fields that may say where the channel comes from, the most usual first."""
        group = self.file.groups[self.group]
        header = group.channel_group
        sources = (group.channels[self.number].source, getattr(header, "acq_source", None))
        of_sources = [getattr(source, key, "") for key in ("name", "path") for source in sources]
        texts = (getattr(header, "acq_name", ""), *of_sources, header.comment)
        return ["_".join(re.findall(r"\w+", text or "")) for text in texts]

    def last_time_s(self) -> float:
        return float(self.file.get_master(self.group, record_offset=self.size - 1)[-1])

    def samples(self) -> _Samples:
        # Without ignore_invalidation_bits, asammdf leaves the invalid samples out.
        signal = self.file.get(
            None, self.group, self.number, raw=True, ignore_invalidation_bits=True
        )
        time_s = np.asarray(signal.timestamps, np.float64)
        is_restart = np.diff(time_s, prepend=-np.inf) < -min(_JITTER_S, np.ptp(time_s) / 4)
        time_s = time_s + _PASS_OFFSET_S * np.cumsum(is_restart)
        order = np.argsort(time_s, kind="stable")
        flags = getattr(self.file.groups[self.group].channels[self.number], "flags", 0)
        is_invalid = np.full(len(order), bool(flags & _ALL_INVALID))
        if signal.invalidation_bits is not None:
            is_invalid |= np.asarray(signal.invalidation_bits, bool)[order]
        values = _physical_values(signal).take(pa.array(order, mask=is_invalid))
        return _Samples(time_s[order], 1 + int(is_restart.sum()), values)


def _open_file(source: Source) -> Any:
    asammdf = import_extra("asammdf", "mdf", "Reading an MDF file")
    # An object that asammdf gives up on fails again as it is collected, which Python would print.
    # So it is collected here, with that printing turned off.
    usual_hook = sys.unraisablehook
    sys.unraisablehook = lambda _: None
    try:
        try:
            return asammdf.MDF(source.location or source.open())
        except Exception as error:
            reason = str(error)
        gc.collect()
    finally:
        sys.unraisablehook = usual_hook
    raise _unreadable_error(source, reason)


def _unreadable_error(source: Source, reason: object) -> InputError:
    return InputError(
        f"is not an MDF file that can be read: {quoted(reason, 200)}",
        "Copy it again, or have the recorder's tools finalise it.",
        source.name,
    )


def _channels_by_name(file: Any) -> dict[str, _Channel]:
    """The channels that have samples and are not masters. Namesakes become SENDER.NAME.

    A logger numbers its groups in the order in which they first send, which may differ between
    recordings. So those numbers stand in for the senders only if the file names none.
    """
    namesakes = defaultdict[str, list[_Channel]](list)
    for group_number, group in enumerate(file.groups):
        for number, channel in enumerate(group.channels):
            if group.channel_group.cycles_nr and number != file.masters_db.get(group_number):
                namesakes[channel.name].append(_Channel(file, group_number, number))
    by_name = {}
    for name, channels in namesakes.items():
        if len(channels) == 1 and name != "time":
            by_name[name] = channels[0]
            continue
        for sender, channel in zip(_distinct_senders(channels), channels, strict=True):
            by_name[f"{sender}.{name}"] = channel
    return by_name


def _distinct_senders(channels: list[_Channel]) -> list[str]:
    """The channels' senders, from the first field in which each has a different one."""
    for senders in zip(*(channel.senders() for channel in channels), strict=True):
        if all(senders) and len(set(senders)) == len(senders):
            return list(senders)
    return [f"{_GROUP_PREFIX}{channel.group}" for channel in channels]


def _physical_values(signal: Any) -> pa.Array:
    """A signal's raw samples as numbers in their unit, or as the words of its value table."""
    raw = signal.samples
    if raw.ndim > 1 or raw.dtype.names:
        return pa.array([str(sample.tolist()) for sample in raw], pa.string())
    if signal.conversion is None and raw.dtype.kind in "biuf":
        return plainly_typed(pa.array(raw.astype(raw.dtype.newbyteorder("="))))
    distinct, codes = np.unique(raw, return_inverse=True)
    converted = distinct
    if signal.conversion is not None:
        converted = signal.conversion.convert(distinct, as_object=True)
    offset = getattr(signal.conversion, "b", 0)
    texts = list(map(partial(_value_as_text, offset=offset), converted, distinct))
    data_type = pa.float64() if converted.dtype.kind in "biuf" else pa.string()
    return pa.array(texts, pa.string()).cast(data_type).take(codes)


def _value_as_text(value: Any, raw: Any, offset: float) -> str | None:
    """A converted value as text. A `raw` number for which the value table has no word is kept."""
    if isinstance(value, bytes):
        word = value.replace(b"\0", b"").decode(errors="replace")
        if word.upper() == _NOT_AVAILABLE:
            return None
        return word if word or isinstance(raw, bytes) else as_text(raw.item())
    # 35 × 0.01 is above 0.35 in its last digit, which would tip a threshold. The size of that
    # error goes with the value or with the conversion's offset, whichever is larger.
    if isinstance(value, float) and 0 < (size := max(abs(value), abs(offset))) < math.inf:
        return repr(round(float(value), _SIGNIFICANT_DIGITS - math.ceil(math.log10(size))))
    return str(value)
