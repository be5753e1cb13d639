"""Reading a text file, in any encoding and gzipped or not, as blocks of whole UTF-8 lines."""

import codecs
import gzip
import os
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
# Real logs pack to a fiftieth at best, so a file that unpacks to far more is refused. Small files
# may pack as well as they like.
MOST_UNPACKED_RATIO = 300
ALWAYS_UNPACKED_BYTES = 256 << 20
# A quote that has been open for more lines than this is taken to be a stray one.
_MOST_LINES_IN_A_CELL = 200
_GZIP_MAGIC = b"\x1f\x8b"
_CONTROL_CHARACTERS = re.compile(rb"[\x01-\x08\x0e-\x19]")

ZERO_BYTES = InputError("the line has zero bytes, as a power cut leaves them.", "Remove the line.")


class Block(NamedTuple):
    """Consecutive lines in UTF-8. Only the last line of a file may lack its line break."""

    data: bytes
    first_line: int
    lines: int
    share_done: float


class TextFile:
    """A text file that can be read any number of times. `head` is the text at its beginning."""

    def __init__(self, source: Source, options: ReadingOptions) -> None:
        self.source = source
        self.skips_bad_rows = options.skip_bad_rows
        self._is_gzipped = source.head(len(_GZIP_MAGIC)) == _GZIP_MAGIC
        # Unless it is given, the encoding is detected at the first bytes that are not ASCII.
        self._encoding = options.encoding
        start, _ = next(self._decoded(HEAD_BYTES), (b"", 1.0))
        if _is_binary(start):
            raise InputError(
                "is not text, nor any other format that can be read.",
                "Give CSV, TSV, JSON, Excel, Parquet, MDF or a ROS bag. Only gzip is unpacked.",
                source.name,
            )
        self._ends_lines_with_cr = b"\r" in start and b"\n" not in start
        self.head = self._with_line_feeds(start).decode()

    @property
    def description(self) -> str:
        """What is unusual about the file, to follow the name of its format: ', gzip, utf-16'."""
        description = ", gzip" if self._is_gzipped else ""
        if self._encoding and self._encoding not in ("utf-8", "utf-8-sig"):
            description += f", {self._encoding}"
        return description

    def utf8_bytes(self, size: int) -> Iterator[tuple[bytes, float]]:
        """Yield the text in UTF-8, about `size` bytes at a time, with the share that has been read.

        The text may be split within a line, but never within a character.
        """
        for data, share_done in self._decoded(size):
            yield self._with_line_feeds(data), share_done

    def blocks(self, size: int | None = None) -> Iterator[Block]:
        """Yield blocks of about `size` bytes, none of which ends within a line or a quoted cell."""
        rest = b""  # what has been read, and is in no block yet
        line = 1
        for data, share_done in self.utf8_bytes(size or BLOCK_BYTES):
            end = data.rfind(b"\n") + 1
            if len(rest) + (data.find(b"\n") if end else len(data)) > LONGEST_LINE_BYTES:
                raise InputError(
                    f"the line is longer than {LONGEST_LINE_BYTES >> 20} MiB.",
                    "Check that this is a log, with one row on each line.",
                    self.place(line),
                )
            if not end:
                rest += data
                continue
            block, rest = b"".join((rest, memoryview(data)[:end])), data[end:]
            if (end := _end_outside_quotes(block)) < len(block):
                block, rest = block[:end], block[end:] + rest
            if block:
                lines = count_of("\n", block)
                yield Block(block, line, lines, share_done)
                line += lines
        # A file may end in zero bytes, or in Ctrl-Z as under DOS.
        if rest := rest.rstrip(b"\0\x1a"):
            yield Block(rest, line, rest.removesuffix(b"\n").count(b"\n") + 1, 1.0)

    def lines(self) -> Iterator[tuple[int, str, bool]]:
        """Yield each line's number, its text, and whether it ends in a line break."""
        for block in self.blocks():
            *ended, last = block.data.decode().split("\n")
            for number, line in enumerate(ended, block.first_line):
                yield number, line, True
            if last:
                yield block.first_line + len(ended), last, False

    def place(self, line: int) -> str:
        """Where `line` is, for a message."""
        return f"{self.source.name}:{line}"

    def skip_damaged(self, damage: InputError, line: int, ledger: Ledger) -> None:
        """Enter a line that cannot be read in `ledger`, or refuse it without --skip-bad-rows."""
        if not self.skips_bad_rows:
            offer = "Or add --skip-bad-rows, which counts such lines as unobserved time."
            raise InputError(damage.cause, f"{damage.remedy} {offer}", self.place(line)) from None
        ledger.skip("bad_rows", self.place(line))

    def _decoded(self, size: int) -> Iterator[tuple[bytes, float]]:
        decoder = None
        for data, share_done in unpacked_bytes(self.source, size):
            # ASCII is UTF-8 already, and says nothing of the encoding. UTF-16 has zero bytes.
            if self._encoding or not data.isascii() or b"\0" in data:
                self._encoding = self._encoding or encoding_of(data, WESTERN)
                try:
                    decoder = decoder or codecs.getincrementaldecoder(self._encoding)(
                        errors="backslashreplace"
                    )
                    data = decoder.decode(data).lstrip("\ufeff").encode()
                except (LookupError, UnicodeError, TypeError, AssertionError):
                    cause = f"cannot be read as {quoted(self._encoding)}."
                    remedy = "Leave out --encoding, or give one such as shift_jis."
                    raise InputError(cause, remedy, self.source.name) from None
                if b"\0" in data:
                    # However many zero bytes there are, they spoil one line and do not lengthen it.
                    data = re.sub(rb"\0+", b"\0", data)
            yield data, share_done

    def _with_line_feeds(self, data: bytes) -> bytes:
        return data.replace(b"\r", b"\n") if self._ends_lines_with_cr else data


def unpacked_bytes(source: Source, size: int) -> Iterator[tuple[bytes, float]]:
    """Yield a file's bytes, unpacked if it is gzipped, `size` at a time and with the share read."""
    with source.open() as file:
        is_gzipped = file.read(len(_GZIP_MAGIC)) == _GZIP_MAGIC
        file_bytes = max(file.seek(0, os.SEEK_END), 1)
        file.seek(0)
        stream = gzip.GzipFile(fileobj=file) if is_gzipped else file
        try:
            while data := stream.read(size):
                if stream.tell() > max(ALWAYS_UNPACKED_BYTES, MOST_UNPACKED_RATIO * file.tell()):
                    raise InputError(
                        f"unpacks to over {MOST_UNPACKED_RATIO} times its size.",
                        "If it really is a log, unpack it first.",
                        source.name,
                    )
                yield data, file.tell() / file_bytes
        except (OSError, EOFError, zlib.error) as error:
            cause = f"is damaged or cut off: {error}."
            raise InputError(cause, "Copy it again.", source.name) from None


def count_of(character: str, data: bytes) -> int:
    """How often an ASCII character occurs in `data`; ten times as quick as `bytes.count`."""
    return int(np.count_nonzero(np.frombuffer(data, np.uint8) == ord(character)))


def truncated_line_error(last_cell: str) -> InputError:
    """The error for a file that ends in the middle of `last_cell`."""
    return InputError(
        f"the last line seems cut short at {quoted(last_cell)}.",
        "If it is whole, end it with a line break.",
    )


def _is_binary(start: bytes) -> bool:
    """Whether a file that begins with `start` is in a binary format.

    Zero bytes among lines of text are only damage. In a binary format they come without line
    breaks, or with more than one other control character for every ten lines.
    """
    if b"\0" not in start.rstrip(b"\0"):
        return False
    return b"\n" not in start or len(_CONTROL_CHARACTERS.findall(start)) > start.count(b"\n") / 10


def _end_outside_quotes(data: bytes) -> int:
    """The position after the last line of `data` that does not end within a quoted cell."""
    if b'"' not in data or count_of('"', data) % 2 == 0:
        return len(data)
    # Go back line by line, to the one that leaves an even number of quotes before it.
    end = len(data)
    quotes_after = 0
    for _ in range(_MOST_LINES_IN_A_CELL):
        start = data.rfind(b"\n", 0, end - 1) + 1
        quotes_after += data.count(b'"', start, end)
        if quotes_after % 2 == 1:
            return start
        end = start
    return len(data)
