"""The folder of a store: its lock, and changes that land whole or not at all.

New files gather in a hidden staging folder. Renaming that folder to `.commit` is the moment at
which the change counts; whoever next holds the lock moves its files into place, and removes those
that it marks.
"""

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from lambdamu.core.errors import InputError
from lambdamu.core.files import PathLike
from lambdamu.core.files.outputs import (
    changing_nothing_if_unwritable,
    flush_to_disk,
    refuse_address,
    writing,
)

SCHEMA_FILE = "0-schema.parquet"
JOURNALS = ".recording"
_LOCK, _STAGING, _COMMIT = ".lambdamu-lock", ".staging", ".commit"
_REMOVAL = ".remove"


def is_store(path: PathLike) -> bool:
    """Whether `path` is a store, be it empty."""
    return any(os.path.exists(os.path.join(path, name)) for name in (SCHEMA_FILE, _LOCK))


def parts_of(store: PathLike) -> list[Path]:
    """The store's logs, after finishing a change that was cut off."""
    folder = Path(store)
    if not os.access(folder, os.W_OK) and not (folder / _COMMIT).exists():
        return parts_in(folder)
    with writing(store), _locked(folder):
        return parts_in(folder)


def parts_in(folder: Path) -> list[Path]:
    """The logs in a store or its staging folder, as they stand."""
    return sorted(p for p in folder.glob("*.parquet") if p.name != SCHEMA_FILE)


def refuse_other_folder(store: PathLike) -> None:
    """A store is made only where there is nothing else."""
    refuse_address(store)
    folder = Path(store)
    others = folder.is_file() or (folder.is_dir() and any(folder.glob("[!.]*")))
    if others and not is_store(folder):
        remedy = "Give a store, or a new or empty folder."
        raise InputError("exists and is not a store.", remedy, str(store))


@contextmanager
def changing(store: PathLike) -> Iterator[Path]:
    """Yield a folder whose files all enter the store if the block succeeds."""
    folder = Path(store)
    with writing(store):
        refuse_other_folder(store)
        folder.mkdir(parents=True, exist_ok=True)
        with _locked(folder):
            staging = folder / _STAGING
            shutil.rmtree(staging, ignore_errors=True)
            try:
                with changing_nothing_if_unwritable(), writing(store):
                    staging.mkdir()
                    yield staging
                    for path in (*staging.iterdir(), staging):
                        flush_to_disk(path)
                    staging.rename(folder / _COMMIT)
            finally:
                shutil.rmtree(staging, ignore_errors=True)
                _finish_commit(folder)


def mark_for_removal(part: Path, staging: Path) -> None:
    """Have `part` leave the store with this change, unless a new file of its name replaces it."""
    if part.parent == staging:
        part.unlink(missing_ok=True)
    elif not (staging / part.name).exists():
        (staging / f"{part.name}{_REMOVAL}").touch()


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    from filelock import FileLock

    with FileLock(folder / (_LOCK + ".held")):
        with suppress(FileExistsError):
            (folder / _LOCK).touch(exist_ok=False)
        _finish_commit(folder)
        yield


def _finish_commit(folder: Path) -> None:
    commit = folder / _COMMIT
    if commit.exists():
        flush_to_disk(folder)
        for path in sorted(commit.iterdir()):
            if path.suffix == _REMOVAL:
                (folder / path.stem).unlink(missing_ok=True)
                flush_to_disk(folder)
                path.unlink()
            else:
                os.replace(path, folder / path.name)
        flush_to_disk(folder)
        commit.rmdir()
