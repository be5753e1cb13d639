"""Where one log's bytes are, and reading them as they were when the log was found.

A log is opened many times, and its logger may write on meanwhile. So every read ends where the
file ended when it was found, and follows the file if it is renamed within its folder. The rows,
their hash and their layout are then all those of the same bytes.
"""

import hashlib
import io
import os
import zlib
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import pyarrow as pa

from lambdamu.core.addresses import has_ambiguous_login, without_secrets
from lambdamu.core.errors import InputError
from lambdamu.core.files import reading, sha256_of

# A file is recognised by the checksum of this many bytes at each of its ends.
_END_BYTES = 4096


@dataclass(frozen=True, eq=False)
class Source:
    """One log: a file, a bag, a dataset, a DataFrame, or some row groups of a Parquet file."""

    name: str
    frame: Any = None
    # Conditions that hold for all rows, such as those in the file's path.
    constants: Mapping[str, str] = field(default_factory=dict)
    row_groups: range | None = None
    # The store that the file is a part of.
    store: str | None = None
    # The absolute path, which also serves a process with another working directory.
    location: str = ""
    # What a store knows the log by, if not by its location. A recorded run has one.
    identity: str = ""
    # The files of a partitioned dataset.
    parts: tuple["Source", ...] = ()
    # The names of the `constants` that come from folders such as rain=75.
    partition_keys: tuple[str, ...] = ()
    # Where a remote file is. The address may hold secrets, which `name` never does.
    address: str = field(default="", repr=False)
    # The local file, or each file of a bag, as it was when it was found.
    snapshots: tuple["Snapshot", ...] = ()
    # A remote file's size and time of modification when it was found.
    version: tuple[int, int] | None = None
    # All bytes of the file, if they are held in memory.
    content: bytes | None = field(default=None, repr=False)

    def as_it_is_now(self) -> "Source":
        """A source that is read as the log is at this moment. A store's files never change."""
        if self.store or self.frame is not None:
            return self
        if self.address:
            return replace(self, version=self.remote_version())
        if self.parts:
            return replace(self, parts=tuple(part.as_it_is_now() for part in self.parts))
        with reading(self.name):
            paths = self._files_of_bag() if os.path.isdir(self.location) else [self.location]
            return replace(self, snapshots=tuple(map(Snapshot.of, paths)))

    def in_memory(self) -> "Source":
        """A source that holds its file's bytes, which spares a small file being opened often."""
        with self.open() as stream:
            return replace(self, content=stream.read())

    @cached_property
    def size_bytes(self) -> int | None:
        """The size of a single local file, and None for any other source."""
        if self.content is not None:
            return len(self.content)
        if not self.location or os.path.isdir(self.location):
            return None
        return self.snapshots[0].size_bytes if self.snapshots else os.path.getsize(self.location)

    def open(self) -> Any:
        """The file's bytes, as a seekable stream."""
        if self.content is not None:
            return io.BytesIO(self.content)
        with reading(self.name):
            if self.address:
                system, path = file_system(self.address)
                return system.open_input_file(path)
            if self.snapshots:
                return self.snapshots[0].open()
            return open(self.location or self.name, "rb")

    def head(self, size: int) -> bytes:
        """The file's first `size` bytes."""
        with self.open() as stream:
            return bytes(stream.read(size))

    def sha256(self) -> str | None:
        """The hash of the file, or the hash of the hashes of a bag's or dataset's files."""
        if self.frame is not None:
            return None
        if self.content is not None:
            return hashlib.sha256(self.content).hexdigest()
        if os.path.isdir(self.location):
            files = self.parts or list(map(Source, self._files_of_bag()))
            hashes = "".join(str(file.sha256()) for file in files)
            return hashlib.sha256(hashes.encode()).hexdigest()
        with self.open() as stream:
            return sha256_of(stream)

    def remote_version(self) -> tuple[int, int]:
        """The size and time of modification that a remote file has now."""
        system, path = file_system(self.address)
        with reading(self.name):
            info = system.get_file_info(path)
        return info.size, info.mtime_ns

    def _files_of_bag(self) -> list[str]:
        return [str(path) for path in sorted(Path(self.location).iterdir()) if path.is_file()]


def file_system(address: str) -> Any:
    """Arrow's file system for an address such as s3://bucket/store, and the path in it."""
    from pyarrow import fs

    if has_ambiguous_login(address):
        # Arrow would take a part of the password for the path, and print it.
        raise InputError(
            "does not show where its password ends.",
            "In a password write / as %2F, ? as %3F and # as %23. In a path write @ as %40.",
            address,
        )
    try:
        return fs.FileSystem.from_uri(address)
    except (pa.ArrowException, OSError) as error:
        reason = str(error).replace(address, without_secrets(address))
        raise InputError(f"cannot be opened: {reason}", "Check the address.", address) from None


class Snapshot(NamedTuple):
    """What identifies a local file at one moment. `ends_crc` is the checksum of its two ends."""

    path: str
    size_bytes: int
    inode: int
    modified_ns: int
    ends_crc: int

    @classmethod
    def of(cls, path: str) -> "Snapshot":
        """Take a snapshot of the file at `path`."""
        with open(path, "rb", buffering=0) as file:
            status = os.fstat(file.fileno())
            ends_crc = _ends_crc(file, status.st_size)
        return cls(path, status.st_size, status.st_ino, status.st_mtime_ns, ends_crc)

    def open(self) -> io.BufferedReader:
        """The bytes that the file had then. Raises OSError if they are no longer to be found."""
        return io.BufferedReader(self._find())

    def is_untouched(self) -> bool:
        """Whether the file is still in its place, and has not been written to."""
        with suppress(OSError):
            return self._matches(os.stat(self.path))
        return False

    def is_intact(self) -> bool:
        """Whether the file has at most been appended to, or renamed."""
        with suppress(OSError), self._find() as file:
            status = os.fstat(file.fileno())
            has_grown = status.st_ino == self.inode and status.st_size > self.size_bytes
            return has_grown or self._matches(status)
        return False

    def _matches(self, status: os.stat_result) -> bool:
        now = status.st_size, status.st_ino, status.st_mtime_ns
        return now == (self.size_bytes, self.inode, self.modified_ns)

    def _find(self) -> "_FilePrefix":
        # The checksum decides, as a machine of a cluster may have a copy with another inode.
        for path in self._possible_paths():
            with suppress(FileNotFoundError):
                file = _FilePrefix(path, self.size_bytes)
                if _ends_crc(file, self.size_bytes) == self.ends_crc:
                    file.seek(0)
                    return file
                file.close()
        raise OSError("it is no longer the file that was found")

    def _possible_paths(self) -> Iterator[str]:
        """Yield the file's path, and then any new name that it has in the same folder."""
        yield self.path
        with os.scandir(os.path.dirname(self.path)) as neighbours:
            renamed = [entry.path for entry in neighbours if entry.inode() == self.inode]
        yield from renamed


class _FilePrefix(io.FileIO):
    """The first `size_bytes` of a file, which a BufferedReader takes for all of it."""

    def __init__(self, path: str, size_bytes: int) -> None:
        super().__init__(path)
        self._size_bytes = size_bytes

    def readinto(self, buffer: Any) -> int:
        return super().readinto(memoryview(buffer)[: self._remaining_bytes()]) or 0

    def readall(self) -> bytes:
        return self.read(self._remaining_bytes())

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        if whence == os.SEEK_END:
            return super().seek(self._size_bytes + offset)
        return super().seek(offset, whence)

    def _remaining_bytes(self) -> int:
        return max(self._size_bytes - self.tell(), 0)


def _ends_crc(file: io.FileIO, size_bytes: int) -> int:
    length = min(_END_BYTES, size_bytes)
    first_bytes = file.read(length)
    file.seek(size_bytes - length)
    return zlib.crc32(first_bytes + file.read(length))
