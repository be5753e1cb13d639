"""What a log's bytes are, however it is named or packed, and whether it begins with another's."""

import hashlib
import os
from collections.abc import Iterable
from dataclasses import dataclass

from lambdamu.ingest.formats import open_table
from lambdamu.ingest.formats.text import BLOCK_BYTES, is_gzipped, unpacked_bytes
from lambdamu.ingest.options import ReadingOptions
from lambdamu.ingest.source import Source


@dataclass(frozen=True)
class Content:
    """`pieces` has the hash of each file of a dataset, or else `sha256` alone."""

    sha256: str
    size_bytes: int | None
    pieces: frozenset[str]
    # The hashes of its beginnings, at the sizes asked for.
    beginnings: frozenset[str] = frozenset()


def content_of(source: Source, options: ReadingOptions, sizes_bytes: Iterable[int]) -> Content:
    """The content of `source`, unpacked. A log that has grown begins with its earlier self."""
    if source.frame is not None or os.path.isdir(source.location):
        sha256 = source.sha256() or _frame_sha256(source, options)
        pieces = [str(part.sha256()) for part in source.parts] or [sha256]
        return Content(sha256, None, frozenset(pieces))
    digest, size_bytes, beginnings = hashlib.sha256(), 0, set()
    cuts = sorted(set(sizes_bytes), reverse=True)
    for block, _ in unpacked_bytes(source, is_gzipped(source), BLOCK_BYTES):
        rest = memoryview(block)
        while cuts and cuts[-1] - size_bytes < len(rest):
            length = cuts.pop() - size_bytes
            digest.update(rest[:length])
            rest, size_bytes = rest[length:], size_bytes + length
            beginnings.add(digest.hexdigest())
        digest.update(rest)
        size_bytes += len(rest)
    sha256 = digest.hexdigest()
    return Content(sha256, size_bytes, frozenset([sha256]), frozenset(beginnings))


def _frame_sha256(source: Source, options: ReadingOptions) -> str:
    digest = hashlib.sha256()
    for load in open_table(source, options).loads(dict.fromkeys(map(str, source.frame), "text")):
        digest.update(repr({n: a.to_pylist() for n, a in load().arrays.items()}).encode())
    return digest.hexdigest()
