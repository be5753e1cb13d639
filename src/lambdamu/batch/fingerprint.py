"""Knowing that a job is unchanged: by the content of all that it reads, and never by dates."""

import glob
import hashlib
import json
import os
from collections.abc import Iterator, Sequence
from functools import cache
from pathlib import Path

from lambdamu.core.files import sha256_of

_PACKAGE = Path(__file__).parent.parent


def file_sha256(path: str | Path) -> str:
    """That of its content."""
    with open(path, "rb") as file:
        return sha256_of(file)


class Fingerprints:
    """For the jobs of one batch, whose paths are relative to `folder`. Each file is read once."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._sha256 = folder, cache(file_sha256)
        # Copies from different commits can have one version.
        own = sorted(path for path in _PACKAGE.rglob("*") if path.suffix in (".py", ".html"))
        self._program = _hashed([file_sha256(path) for path in own])

    def of(self, words: Sequence[str], reads: Sequence[str]) -> str | None:
        """None if what it `reads` cannot be seen from here, so that it has to run."""
        if any("://" in name for name in reads):
            return None
        try:
            files = [(path, self._sha256(path)) for name in reads for path in self._files(name)]
        except OSError:
            return None
        return _hashed([self._program, list(words), files])

    def _files(self, name: str) -> Iterator[str]:
        """All that `name` could stand for; also files that a reader would pass over."""
        matches = [name]
        if not (self._folder / name).exists():
            matches = sorted(glob.glob(name, root_dir=self._folder, recursive=True))
        for path in (self._folder / match for match in matches):
            yield from [str(path)] * path.is_file()
            for folder, inner, names in os.walk(path, onerror=_unless_a_file):
                inner.sort()
                paths = (os.path.join(folder, own) for own in sorted(names))
                yield from filter(os.path.isfile, paths)


def _unless_a_file(error: OSError) -> None:
    if not isinstance(error, NotADirectoryError):
        raise error


def _hashed(parts: object) -> str:
    return hashlib.sha256(json.dumps(parts).encode()).hexdigest()
