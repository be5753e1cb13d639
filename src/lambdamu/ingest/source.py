"""Where one log's bytes are."""

import hashlib
import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pyarrow as pa

from lambdamu.core.errors import InputError
from lambdamu.core.files import reading, sha256_of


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

    def open(self) -> Any:
        """The file's bytes, as a seekable stream."""
        with reading(self.name):
            if "://" not in self.name:
                return open(self.location or self.name, "rb")
            system, path = file_system(self.name)
            return system.open_input_file(path)

    def head(self, size: int) -> bytes:
        """The file's first bytes."""
        with self.open() as stream:
            return bytes(stream.read(size))

    def sha256(self) -> str | None:
        """The hash of the file, or of the files of a bag or dataset in order."""
        if self.frame is not None:
            return None
        if os.path.isdir(self.location):
            paths = sorted(path for path in Path(self.location).iterdir() if path.is_file())
            files = self.parts or [Source(str(path)) for path in paths]
            hashes = "".join(str(file.sha256()) for file in files)
            return hashlib.sha256(hashes.encode()).hexdigest()
        with self.open() as stream:
            return sha256_of(stream)


def file_system(address: str) -> Any:
    """Arrow's file system for an address such as s3://bucket/store, and the path in it."""
    from pyarrow import fs

    try:
        return fs.FileSystem.from_uri(address)
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"cannot be opened: {error}", "Check the address.", address) from None
