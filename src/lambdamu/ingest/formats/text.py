"""A text file in any encoding, packed or not, as blocks of whole UTF-8 lines."""

import codecs
import gzip
import re
import zlib
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lambdamu.core.errors import InputError, quoted
from lambdamu.core.files import WESTERN, encoding_of
from lambdamu.ingest.ledger import Ledger
from lambdamu.ingest.options import ReadingOptions
from lambdamu.ingest.source import Source

BLOCK_BYTES = 4 << 20
HEAD_BYTES = 128 << 10
LONGEST_LINE_BYTES = 4 << 20
# Real logs pack to a fiftieth at best. Small files may pack as well as they like.
MOST_UNPACKED_RATIO, ALWAYS_UNPACKED_BYTES = 300, 256 << 20
_GZIP = b"\x1f\x8b"
_CONTROL_CHARACTERS = re.compile(rb"[\x01-\x08\x0e-\x19]")

ZERO_BYTES = InputError("the line has zero bytes, as a power cut leaves them.", "Remove the line.")


class Block(NamedTuple):
    """Whole lines, but for a last one that the file does not end."""

    data: bytes
    first_line: int
    lines: int
    share_done: float


class TextFile:
    """Reads `source` as often as needed."""

    def __init__(self, source: Source, options: ReadingOptions) -> None:
        self.source, self.gzipped = source, source.head(len(_GZIP)) == _GZIP
        self.skips_bad_rows, self.encoding = options.skip_bad_rows, options.encoding
        self._ends_lines_with_cr = False
        start = next(self.pieces(HEAD_BYTES), (b"", 1.0))[0]
        if _is_binary(start):
            raise InputError(
                "is not text, nor any other format that can be read.",
                "Give CSV, TSV, JSON, Excel, Parquet, MDF or a ROS bag. Only gzip is unpacked.",
                source.name,
            )
        self._ends_lines_with_cr = b"\r" in start and b"\n" not in start
        self.head = (start.replace(b"\r", b"\n") if self._ends_lines_with_cr else start).decode()

    @property
    def description(self) -> str:
        """What is unusual about the file."""
        encoding = None if self.encoding in ("utf-8", "utf-8-sig") else self.encoding
        return "".join(f", {word}" for word in (self.gzipped and "gzip", encoding) if word)

    def pieces(self, size: int) -> Iterator[tuple[bytes, float]]:
        """The file in UTF-8, cut anywhere but within a character, with the share read."""
        decoder = None
        for data, done in unpacked_bytes(self.source, size):
            # ASCII text says nothing of the encoding, and needs no decoding.
            if self.encoding or not data.isascii() or b"\0" in data:
                self.encoding = self.encoding or encoding_of(data, WESTERN)
                try:
                    new_decoder = codecs.getincrementaldecoder(self.encoding)
                    decoder = decoder or new_decoder("backslashreplace")
                    data = decoder.decode(data).lstrip("\ufeff").encode()
                except (LookupError, UnicodeError, TypeError, AssertionError):
                    cause = f"cannot be read as {quoted(self.encoding)}."
                    remedy = "Leave out --encoding, or give one such as shift_jis."
                    raise InputError(cause, remedy, self.source.name) from None
                # However many zero bytes there are, they spoil one line and make it no longer.
                data = re.sub(rb"\0+", b"\0", data) if b"\0" in data else data
            yield (data.replace(b"\r", b"\n") if self._ends_lines_with_cr else data), done

    def blocks(self, size: int | None = None) -> Iterator[Block]:
        """The file in blocks of about `size` bytes."""
        rest, line = b"", 1
        for piece, done in self.pieces(size or BLOCK_BYTES):
            end = piece.rfind(b"\n") + 1
            if len(rest) + (piece.find(b"\n") if end else len(piece)) > LONGEST_LINE_BYTES:
                raise InputError(
                    f"the line is longer than {LONGEST_LINE_BYTES >> 20} MiB.",
                    "Check that this is a log, with one row on each line.",
                    f"{self.source.name}:{line}",
                )
            if not end:
                rest += piece
                continue
            data, rest = b"".join((rest, memoryview(piece)[:end])), piece[end:]
            if (cut := _outside_quotes(data)) < len(data):
                data, rest = data[:cut], data[cut:] + rest
            if data:
                lines = int(np.count_nonzero(np.frombuffer(data, np.uint8) == 10))
                yield Block(data, line, lines, done)
                line += lines
        if rest := rest.rstrip(b"\0\x1a"):
            yield Block(rest, line, rest.count(b"\n") + (not rest.endswith(b"\n")), 1.0)

    def lines(self) -> Iterator[tuple[int, str, bool]]:
        """Each line's number and text, and whether the file ends it."""
        for block in self.blocks():
            *ended, last = block.data.decode().split("\n")
            yield from ((n, line, True) for n, line in enumerate(ended, block.first_line))
            if last:
                yield block.first_line + len(ended), last, False

    def skip_damaged(self, damage: InputError, line: int, ledger: Ledger) -> None:
        """Enter a line that cannot be read in `ledger`, or refuse it without --skip-bad-rows."""
        place = f"{self.source.name}:{line}"
        if not self.skips_bad_rows:
            offer = "Or add --skip-bad-rows, which counts such lines as unobserved time."
            raise InputError(damage.cause, f"{damage.remedy} {offer}", place) from None
        ledger.skip("bad_rows", place)


def _is_binary(start: bytes) -> bool:
    """Zero bytes amid lines of text are damage, and amid other control characters a format."""
    if b"\0" not in start.rstrip(b"\0"):
        return False
    return b"\n" not in start or len(_CONTROL_CHARACTERS.findall(start)) > start.count(b"\n") / 10


def _outside_quotes(data: bytes) -> int:
    """The last line end that is not within a quoted cell, unless the quote seems to be astray."""
    if b'"' not in data or data.count(b'"') % 2 == 0:
        return len(data)
    end, quotes = len(data), 1
    for _ in range(200):
        start = data.rfind(b"\n", 0, end - 1) + 1
        quotes += data.count(b'"', start, end)
        if quotes % 2 == 0:
            return start
        end = start
    return len(data)


def unpacked_bytes(source: Source, size: int) -> Iterator[tuple[bytes, float]]:
    """The file's content in pieces of `size` bytes, each with the share read."""
    with source.open() as file:
        is_gzip, packed = file.read(len(_GZIP)) == _GZIP, max(file.seek(0, 2), 1)
        file.seek(0)
        stream = gzip.GzipFile(fileobj=file) if is_gzip else file
        try:
            while data := stream.read(size):
                if stream.tell() > max(ALWAYS_UNPACKED_BYTES, MOST_UNPACKED_RATIO * file.tell()):
                    raise InputError(
                        f"unpacks to over {MOST_UNPACKED_RATIO} times its size.",
                        "If it really is a log, unpack it first.",
                        source.name,
                    )
                yield data, file.tell() / packed
        except (OSError, EOFError, zlib.error) as error:
            cause = f"is damaged or cut off: {error}."
            raise InputError(cause, "Copy it again.", source.name) from None


def cut_short(cell: str) -> InputError:
    """The damage of a last line that ends in `cell`."""
    return InputError(
        f"the last line seems cut short at {quoted(cell)}.",
        "If it is whole, end it with a line break.",
    )
