"""ASAM MDF: a row for each sample of the channel that tells the state.

Channels have clocks of their own. Each other channel holds its last value, so that a quick channel
never passes for more inspections of a slow one.
"""

import gc
import math
import sys
import weakref
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from lambdamu.core.arrays import Flags, Floats, Ints
from lambdamu.core.errors import InputError, LambdamuError, quoted
from lambdamu.core.extras import import_extra
from lambdamu.ingest.formats.table import (
    BATCH_ROWS,
    EXAMINED_ROWS,
    Chunk,
    FileFormat,
    Load,
    Table,
    Use,
    as_text,
    plainly_typed,
)
from lambdamu.ingest.options import ReadingOptions
from lambdamu.ingest.source import Source
from lambdamu.ingest.vocabulary import names_a_state

# A steadily sampled channel of the state that is silent for so many steps has dropped out.
_SILENT_STEPS = 10
# Two clocks that agree to this are one, however their times were rounded.
_SAME_MOMENT_S = 1e-9
_DIGITS_KEPT = 14
# The usual word of a value table for a signal that is not available.
_NOT_AVAILABLE = ("SNA",)


class _Channel(NamedTuple):
    """Samples in the order of time; an invalid one is null."""

    time_s: Floats
    values: pa.Array


class _OnDemand(dict[str, pa.Array]):
    """Decodes a column when it is first asked for, as a recording has thousands."""

    def __init__(self, names: list[str], decode: Callable[[str], pa.Array]) -> None:
        self._names, self._decode = set(names), decode

    def __contains__(self, name: object) -> bool:
        return name in self._names

    def __missing__(self, name: str) -> pa.Array:
        return self.setdefault(name, self._decode(name))


class MdfTable(Table):
    """The columns are `time` and the channels. One name in several groups gets their numbers."""

    line_word = " sample "
    is_one_series = True

    def __init__(self, source: Source, options: ReadingOptions) -> None:
        asammdf = import_extra("asammdf", "mdf", "Reading an MDF file")
        self.source = source
        self._file = _opened(asammdf, source)
        with self._errors():
            weakref.finalize(self, self._file.close)
            self._addresses = _channel_addresses(self._file)
            self.began_s = self._file.header.start_time.timestamp()
        if not self._addresses:
            raise InputError("has no channel with samples.", "Give a recording.", source.name)
        super().__init__(source, ["time", *self._addresses], "MDF")
        named = [self.find(name) for name in options.state_columns()]
        self._telling = [name for name in named if name in self._addresses]
        if not options.state_columns():
            usual = [name for name in self._addresses if name.casefold() == "state"]
            self._telling = usual or list(filter(names_a_state, self._addresses))
        self._holds_to_the_end = options.layout == "changes"
        self._set_pace()

    def pace_by(self, columns: list[str]) -> None:
        """Follow the channels that the state turned out to be in."""
        telling = [name for name in columns if name in self._addresses]
        if telling and telling != self._telling:
            self._telling = telling
            self._set_pace()
            for outdated in ("_row_times_s", "head"):
                vars(self).pop(outdated, None)

    def loads(self, uses: Mapping[str, Use]) -> Iterator[Load]:
        arrays = {name: self._column(name) for name in uses if name in self.own_columns}
        for first in range(0, max(len(self._row_times_s), 1), BATCH_ROWS):
            size = min(BATCH_ROWS, len(self._row_times_s) - first)
            own = {name: array.slice(first, size) for name, array in arrays.items()}
            yield partial(Chunk, self, own, size, first + 1)

    def _head(self) -> Chunk:
        size = min(EXAMINED_ROWS, len(self._row_times_s))
        return Chunk(self, _OnDemand(self.own_columns, lambda n: self._column(n)[:size]), size, 1)

    def undersampled_columns(self) -> list[str]:
        rows = len(self._row_times_s)
        return [name for name in self._addresses if self._samples_in(name) > 1.5 * rows]

    def _set_pace(self) -> None:
        # A state that is written when it changes is known all through the recording.
        among = self._addresses if self._holds_to_the_end else self._telling or self._addresses
        self._pace = max(among, key=self._samples_in)
        self.description = f"MDF, at the samples of {quoted(self._pace)}"

    def _samples_in(self, name: str) -> int:
        return int(self._file.groups[self._addresses[name][0]].channel_group.cycles_nr)

    @cached_property
    def _row_times_s(self) -> Floats:
        """The quickest telling channel's, and any change of another that these would miss."""
        time_s = self._channel(self._pace).time_s
        others = [self._channel(name) for name in self._telling if name != self._pace]
        if self._holds_to_the_end:
            return np.unique(np.concatenate([time_s, *(other.time_s for other in others)]))
        missed_s = [other.time_s[_is_missed_change(other, time_s)] for other in others]
        return np.sort(np.concatenate([time_s, *missed_s])) if others else time_s

    def _column(self, name: str) -> pa.Array:
        if name == "time":
            return pa.array(self._row_times_s)
        channel = self._channel(name)
        if np.array_equal(channel.time_s, self._row_times_s):
            return channel.values
        latest = _latest_samples(channel.time_s, self._row_times_s)
        unknown = latest < 0
        if name in self._telling:
            age_s = self._row_times_s - channel.time_s[latest]
            unknown |= age_s > _SILENT_STEPS * _steady_step_s(channel)
        return channel.values.take(pa.array(latest, mask=unknown))

    def _channel(self, name: str) -> _Channel:
        group, index = self._addresses[name]
        with self._errors():
            # Without this flag, asammdf leaves the invalid samples out.
            signal = self._file.get(None, group, index, raw=True, ignore_invalidation_bits=True)
            values = _physical_values(signal)
        order = np.argsort(signal.timestamps, kind="stable")
        bits = signal.invalidation_bits
        invalid = None if bits is None else np.asarray(bits, bool)[order]
        time_s = np.asarray(signal.timestamps[order], np.float64)
        return _Channel(time_s, values.take(pa.array(order, mask=invalid)))

    @contextmanager
    def _errors(self) -> Iterator[None]:
        try:
            yield
        except (LambdamuError, MemoryError):
            raise
        except Exception as error:  # asammdf passes on whatever its decoders raise
            raise _unreadable(str(error), self.source) from None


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
    raise _unreadable(reason, source)


def _unreadable(reason: str, source: Source) -> InputError:
    return InputError(
        f"is not an MDF file that can be read: {quoted(reason, 200)}",
        "Copy it again, or have the recorder's tools finalise it.",
        source.name,
    )


def _channel_addresses(file: Any) -> dict[str, tuple[int, int]]:
    """The group and index of each channel that has samples and is no clock."""
    found = [
        (channel.name, number, index)
        for number, group in enumerate(file.groups)
        for index, channel in enumerate(group.channels)
        if group.channel_group.cycles_nr and index != file.masters_db.get(number)
    ]
    uses = Counter(["time", *(name for name, _, _ in found)])
    return {(n if uses[n] == 1 else f"{n}_{group}"): (group, index) for n, group, index in found}


def _physical_values(signal: Any) -> pa.Array:
    """Numbers in their units, or the words of a value table; a number without a word stays."""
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
    cells = [
        _cell(value, number, offset) for value, number in zip(converted, distinct, strict=True)
    ]
    is_numeric = converted.dtype.kind in "biuf"
    return (
        pa.array(cells, pa.string()).cast(pa.float64() if is_numeric else pa.string()).take(codes)
    )


def _cell(value: Any, raw: Any, offset: float) -> str | None:
    if isinstance(value, bytes):
        word = value.replace(b"\0", b"").decode(errors="replace")
        if word.upper() in _NOT_AVAILABLE:
            return None
        return word if word or isinstance(raw, bytes) else as_text(raw.item())
    # 35 × 0.01 is above 0.35 in its last digit, which would tip a threshold.
    if isinstance(value, float) and 0 < (size := max(abs(value), abs(offset))) < math.inf:
        return repr(round(float(value), _DIGITS_KEPT - math.ceil(math.log10(size))))
    return str(value)


def _latest_samples(sample_s: Floats, row_s: Floats) -> Ints:
    """For each row, the last sample up to it; -1 before the first."""
    return np.searchsorted(sample_s, row_s + _SAME_MOMENT_S, side="right") - 1


def _is_missed_change(channel: _Channel, row_s: Floats) -> Flags:
    """The samples that begin a value which is gone again by the next row."""
    codes = channel.values.dictionary_encode(null_encoding="encode").indices.to_numpy()
    is_change = np.append(True, codes[1:] != codes[:-1])
    stay, latest = np.cumsum(is_change), _latest_samples(channel.time_s, row_s)
    missed: Flags = is_change & ~np.isin(stay, stay[latest[latest >= 0]])
    return missed


def _steady_step_s(channel: _Channel) -> float:
    """Infinite for a channel that is written only when it changes."""
    steps_s = np.diff(channel.time_s)
    if len(steps_s) < _SILENT_STEPS:
        return np.inf
    short_s, usual_s, long_s = np.quantile(steps_s, [0.25, 0.5, 0.75])
    repeats = channel.values[1:].to_numpy(False) == channel.values[:-1].to_numpy(False)
    return float(usual_s) if long_s < 2 * short_s and repeats.any() else np.inf


MDF = FileFormat(
    suffixes=("mf4", "mdf"),
    recognises=lambda first_bytes: first_bytes.startswith((b"MDF     ", b"UnFinMF ")),
    open=MdfTable,
)
