"""The channels of an MDF file: their names, masters and values."""

import math
import re
from collections import defaultdict
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from lambdamu.core.arrays import Floats
from lambdamu.ingest.formats.table import as_text, plainly_typed

# Each time that a clock starts again, this is added to it, so that the times keep rising.
PASS_S = 2.0**20
# A clock that goes back by more than this has started again. Less is the jitter of a bus.
_JITTER_S = 1.0
_DIGITS_KEPT = 14
# The usual word of a value table for a signal that is not available.
_NOT_AVAILABLE = ("SNA",)
# From the standard: the flag of a channel with no valid sample, and what a master may count.
_ALL_INVALID = 1
_MASTERS = {1: "time", 2: "angle", 3: "distance"}
BY_POSITION = "group_"


class Samples(NamedTuple):
    """A channel's samples in the order of time, over so many `passes` of its clock."""

    time_s: Floats
    passes: int
    # An invalid sample is null.
    values: pa.Array


class Channel(NamedTuple):
    """A channel of an open file."""

    file: Any
    group: int
    number: int

    @property
    def size(self) -> int:
        """The number of its samples."""
        return int(self.file.groups[self.group].channel_group.cycles_nr)

    @property
    def master(self) -> str:
        """What its samples are ordered by: time, angle, distance or index."""
        if (number := self.file.masters_db.get(self.group)) is None:
            return "index"
        master = self.file.groups[self.group].channels[number]
        return _MASTERS.get(getattr(master, "sync_type", 1), "index")

    def senders(self) -> list[str]:
        """What the file may say of where the channel comes from, the most usual first."""
        group = self.file.groups[self.group]
        header = group.channel_group
        sources = (group.channels[self.number].source, getattr(header, "acq_source", None))
        of_sources = [getattr(source, key, "") for key in ("name", "path") for source in sources]
        said = (getattr(header, "acq_name", ""), *of_sources, header.comment)
        return ["_".join(re.findall(r"\w+", words or "")) for words in said]

    def last_time_s(self) -> float:
        """The time of its last sample."""
        return float(self.file.get_master(self.group, record_offset=self.size - 1)[-1])

    def samples(self) -> Samples:
        """Decode all of the channel's samples."""
        # Without this flag, asammdf leaves the invalid samples out.
        signal = self.file.get(
            None, self.group, self.number, raw=True, ignore_invalidation_bits=True
        )
        time_s = np.asarray(signal.timestamps, np.float64)
        restarts = np.diff(time_s, prepend=-np.inf) < -min(_JITTER_S, np.ptp(time_s) / 4)
        time_s = time_s + PASS_S * np.cumsum(restarts)
        order, bits = np.argsort(time_s, kind="stable"), signal.invalidation_bits
        invalid = np.zeros(len(order), bool) if bits is None else np.asarray(bits, bool)[order]
        flags = getattr(self.file.groups[self.group].channels[self.number], "flags", 0)
        invalid |= bool(flags & _ALL_INVALID)
        values = _physical_values(signal).take(pa.array(order, mask=invalid))
        return Samples(time_s[order], 1 + int(restarts.sum()), values)


def channels_of(file: Any) -> dict[str, Channel]:
    """Each channel that has samples and is no master. Those of one name become SENDER.NAME.

    A logger makes its groups in the order in which they first speak, so their numbers stand in for
    the senders only if the file names none.
    """
    namesakes = defaultdict[str, list[Channel]](list)
    for group_number, group in enumerate(file.groups):
        for number, channel in enumerate(group.channels):
            if group.channel_group.cycles_nr and number != file.masters_db.get(group_number):
                namesakes[channel.name].append(Channel(file, group_number, number))
    named = {}
    for name, channels in namesakes.items():
        if len(channels) == 1 and name != "time":
            named[name] = channels[0]
            continue
        ways = zip(*(channel.senders() for channel in channels), strict=True)
        by_position = [f"{BY_POSITION}{channel.group}" for channel in channels]
        senders = next((w for w in ways if all(w) and len(set(w)) == len(w)), by_position)
        named |= {f"{sender}.{name}": c for sender, c in zip(senders, channels, strict=True)}
    return named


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
    cells = list(map(partial(_cell, offset=offset), converted, distinct))
    kind = pa.float64() if converted.dtype.kind in "biuf" else pa.string()
    return pa.array(cells, pa.string()).cast(kind).take(codes)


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
