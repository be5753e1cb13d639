"""Knowing that a job is unchanged: by the content of all that it reads, and never by dates."""

import glob
import hashlib
import json
import os
from collections.abc import Iterator, Sequence
from itertools import chain
from pathlib import Path

from lambdamu.core.files import sha256_of

_PACKAGE = Path(__file__).parent.parent


def file_sha256(path: str | Path) -> str:
    """That of its content."""
    with open(path, "rb") as file:
        return sha256_of(file)


class Fingerprints:
    """For the jobs of one batch, whose paths are relative to `folder`.

    A file is read once, unless it is written to meanwhile.
    """

    def __init__(self, folder: Path) -> None:
        self._folder, self._known = folder, dict[tuple[Path, int, int, int], str]()
        # Copies from different commits can have one version.
        own = sorted(path for path in _PACKAGE.rglob("*") if path.suffix in (".py", ".html"))
        self._program = _hashed([file_sha256(path) for path in own])

    def of(self, words: Sequence[str], reads: Sequence[str]) -> str | None:
        """None if what it `reads` cannot be seen from here, so that it has to run."""
        matches = [[] if "://" in name else matches_of(name, self._folder) for name in reads]
        if not all(matches):
            return None
        try:
            files = [
                (str(file).removeprefix(str(self._folder)), file.is_file() and self._sha256(file))
                for path in chain(*matches)
                for file in _files_in(path)
            ]
        except OSError:
            return None
        return _hashed([self._program, list(words), files])

    def _sha256(self, file: Path) -> str:
        status = file.stat()
        version = file, status.st_size, status.st_mtime_ns, status.st_ctime_ns
        if version not in self._known:
            self._known[version] = file_sha256(file)
        return self._known[version]


def matches_of(name: str, folder: Path) -> list[Path]:
    """The files and folders that a path or pattern stands for."""
    if os.path.lexists(folder / name):
        return [folder / name]
    return [folder / own for own in sorted(glob.glob(name, root_dir=folder, recursive=True))]


def _files_in(path: Path, above: frozenset[Path] = frozenset()) -> Iterator[Path]:
    """Also links, what they lead to, and whatever a reader would pass over or stumble on."""
    if path.is_symlink() or not path.is_dir():
        yield path
    if path.is_dir() and path.resolve() not in above:
        for entry in sorted(path.iterdir()):
            yield from _files_in(entry, above | {path.resolve()})


def _hashed(parts: object) -> str:
    return hashlib.sha256(json.dumps(parts).encode()).hexdigest()
