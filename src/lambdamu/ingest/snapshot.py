"""A file as it was when it was found. A log is opened many times, and a logger does not wait.

Every reading ends where the file ended then, and follows it if it is renamed within its folder.
So the rows, their hash and their layout are all those of the same bytes.
"""

import io
import os
import zlib
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, NamedTuple

_END_BYTES = 4096


class Snapshot(NamedTuple):
    """`ends_crc` is the checksum of the file's first and last bytes."""

    path: str
    size_bytes: int
    inode: int
    modified_ns: int
    ends_crc: int

    @classmethod
    def of(cls, path: str) -> "Snapshot":
        """The file at `path`, now."""
        with open(path, "rb", buffering=0) as file:
            status = os.fstat(file.fileno())
            ends_crc = _ends_crc(file, status.st_size)
        return cls(path, status.st_size, status.st_ino, status.st_mtime_ns, ends_crc)

    def open(self) -> io.BufferedReader:
        """Its bytes. Raises OSError if they are no longer to be found."""
        return io.BufferedReader(self._file())

    def is_untouched(self) -> bool:
        """Whether the file is still in its place, and has not been written to."""
        with suppress(OSError):
            return self._is_as(os.stat(self.path))
        return False

    def is_intact(self) -> bool:
        """Whether the file has at most been appended to, or renamed."""
        with suppress(OSError), self._file() as file:
            status = os.fstat(file.fileno())
            has_grown = status.st_ino == self.inode and status.st_size > self.size_bytes
            return has_grown or self._is_as(status)
        return False

    def _is_as(self, status: os.stat_result) -> bool:
        now = status.st_size, status.st_ino, status.st_mtime_ns
        return now == (self.size_bytes, self.inode, self.modified_ns)

    def _file(self) -> "_Beginning":
        # By content, as a machine of a cluster may have a copy, with an inode of its own.
        for path in self._places():
            with suppress(FileNotFoundError):
                file = _Beginning(path, self.size_bytes)
                if _ends_crc(file, self.size_bytes) == self.ends_crc:
                    file.seek(0)
                    return file
                file.close()
        raise OSError("it is no longer the file that was found")

    def _places(self) -> Iterator[str]:
        yield self.path
        with os.scandir(os.path.dirname(self.path)) as neighbours:
            renamed = [entry.path for entry in neighbours if entry.inode() == self.inode]
        yield from renamed


class _Beginning(io.FileIO):
    """The first `size_bytes` of a file, which a BufferedReader takes for all of it."""

    def __init__(self, path: str, size_bytes: int) -> None:
        super().__init__(path)
        self._size_bytes = size_bytes

    def readinto(self, buffer: Any) -> int:
        return super().readinto(memoryview(buffer)[: self._left_bytes()]) or 0

    def readall(self) -> bytes:
        return self.read(self._left_bytes())

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        if whence == os.SEEK_END:
            offset, whence = self._size_bytes + offset, os.SEEK_SET
        return super().seek(offset, whence)

    def _left_bytes(self) -> int:
        return max(self._size_bytes - self.tell(), 0)


def _ends_crc(file: io.FileIO, size_bytes: int) -> int:
    length = min(_END_BYTES, size_bytes)
    first = file.read(length)
    file.seek(size_bytes - length)
    return zlib.crc32(first + file.read(length))
