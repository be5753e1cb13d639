"""Where one log's bytes are."""

import hashlib
import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import pyarrow as pa

from lambdamu.core.addresses import is_ambiguous, without_secrets
from lambdamu.core.errors import InputError
from lambdamu.core.files import reading, sha256_of
from lambdamu.ingest.snapshot import Snapshot


@dataclass(frozen=True, eq=False)
class Source:
    """One file, bag or DataFrame, or some row groups of a Parquet file."""

    name: str
    frame: Any = None
    constants: Mapping[str, str] = field(default_factory=dict)
    row_groups: range | None = None
    store: str | None = None
    # Where the file is for a process with another working directory.
    location: str = ""
    # What a store knows it by, if not by its location.
    identity: str = ""
    # The files of a partitioned dataset.
    parts: tuple["Source", ...] = ()
    # Those of the `constants` that folders such as rain=75 give.
    partition_keys: tuple[str, ...] = ()
    # Where a remote file is. This may hold secrets, which `name` never does.
    address: str = field(default="", repr=False)
    # The file, or those of a bag, when it was found; of a remote one, its size and date.
    snapshots: tuple[Snapshot, ...] = ()
    version: tuple[int, int] | None = None

    def as_it_is_now(self) -> "Source":
        """This log, to be read as it is at this moment. The files of a store never change."""
        if self.store or self.frame is not None:
            return self
        if self.address:
            return replace(self, version=remote_version(self))
        if self.parts:
            return replace(self, parts=tuple(part.as_it_is_now() for part in self.parts))
        with reading(self.name):
            paths = self._files_of_bag() if os.path.isdir(self.location) else [self.location]
            return replace(self, snapshots=tuple(map(Snapshot.of, paths)))

    @property
    def size_bytes(self) -> int | None:
        """None unless it is one file of this machine."""
        if not self.location or os.path.isdir(self.location):
            return None
        return self.snapshots[0].size_bytes if self.snapshots else os.path.getsize(self.location)

    def open(self) -> Any:
        """The file's bytes, as a seekable stream."""
        with reading(self.name):
            if self.address:
                system, path = file_system(self.address)
                return system.open_input_file(path)
            if self.snapshots:
                return self.snapshots[0].open()
            return open(self.location or self.name, "rb")

    def head(self, size: int) -> bytes:
        """The file's first bytes."""
        with self.open() as stream:
            return bytes(stream.read(size))

    def sha256(self) -> str | None:
        """The hash of the file, or of the files of a bag or dataset in order."""
        if self.frame is not None:
            return None
        if os.path.isdir(self.location):
            files = self.parts or list(map(Source, self._files_of_bag()))
            hashes = "".join(str(file.sha256()) for file in files)
            return hashlib.sha256(hashes.encode()).hexdigest()
        with self.open() as stream:
            return sha256_of(stream)

    def _files_of_bag(self) -> list[str]:
        return [str(path) for path in sorted(Path(self.location).iterdir()) if path.is_file()]


def remote_version(source: Source) -> tuple[int, int]:
    """The size and date that a remote file has now."""
    system, path = file_system(source.address)
    with reading(source.name):
        info = system.get_file_info(path)
    return info.size, info.mtime_ns


def file_system(address: str) -> Any:
    """Arrow's file system for an address such as s3://bucket/store, and the path in it."""
    from pyarrow import fs

    if is_ambiguous(address):
        # Arrow would take a part of the password for the path, and print it.
        raise InputError(
            "does not show where its password ends.",
            "In a password write / as %2F, ? as %3F and # as %23. In a path write @ as %40.",
            address,
        )
    try:
        return fs.FileSystem.from_uri(address)
    except (pa.ArrowException, OSError) as error:
        said = str(error).replace(address, without_secrets(address))
        raise InputError(f"cannot be opened: {said}", "Check the address.", address) from None
