"""The folder of a store: its lock, and changes that land whole or not at all.

New files gather in a hidden staging folder. Renaming that folder to `.commit` is the moment at
which the change counts. Its files are then moved into the store, and an empty file NAME.remove in
it removes NAME from the store. If the process dies before that is done, whoever next takes the lock
finishes it.
"""

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from lambdamu.core.errors import InputError
from lambdamu.core.files import (
    PathLike,
    changing_nothing_if_unwritable,
    flush_to_disk,
    refuse_address,
    writing,
)

SCHEMA_FILE = "0-schema.parquet"
# The folder for the runs that are being recorded; see `journal.py`.
JOURNALS = ".recording"
# This file marks a folder as a store. The lock itself is a second file, which ends in .held.
_LOCK = ".lambdamu-lock"
_STAGING = ".staging"
_COMMIT = ".commit"
_REMOVAL_SUFFIX = ".remove"


def is_store(path: PathLike) -> bool:
    """Whether `path` is a store, even an empty one."""
    return any(os.path.exists(os.path.join(path, name)) for name in (SCHEMA_FILE, _LOCK))


def parts_of(store: PathLike) -> list[Path]:
    """The files of the store's logs, after finishing any change that was interrupted."""
    folder = Path(store)
    # A read-only store cannot be locked.
    if not os.access(folder, os.W_OK) and not (folder / _COMMIT).exists():
        return parts_in(folder)
    with writing(store), _locked(folder):
        return parts_in(folder)


def parts_in(folder: Path) -> list[Path]:
    """The files of the logs in a store or its staging folder, without taking the lock."""
    return sorted(path for path in folder.glob("*.parquet") if path.name != SCHEMA_FILE)


def refuse_other_folder(store: PathLike) -> None:
    """Refuse a path that holds anything but a store. Hidden files do not count."""
    refuse_address(store)
    folder = Path(store)
    is_occupied = folder.is_file() or (folder.is_dir() and any(folder.glob("[!.]*")))
    if is_occupied and not is_store(folder):
        remedy = "Give a store, or a new or empty folder."
        raise InputError("exists and is not a store.", remedy, str(store))


@contextmanager
def changing(store: PathLike) -> Iterator[Path]:
    """Lock the store and yield its staging folder, whose files enter it if the block succeeds."""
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
        (staging / f"{part.name}{_REMOVAL_SUFFIX}").touch()


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    from filelock import FileLock

    with FileLock(folder / (_LOCK + ".held")):
        with suppress(FileExistsError):
            (folder / _LOCK).touch(exist_ok=False)
        _finish_commit(folder)
        yield


def _finish_commit(folder: Path) -> None:
    """Carry out a committed change, if there is one. This may be interrupted and repeated."""
    commit = folder / _COMMIT
    if commit.exists():
        flush_to_disk(folder)
        for path in sorted(commit.iterdir()):
            if path.suffix == _REMOVAL_SUFFIX:
                (folder / path.stem).unlink(missing_ok=True)
                flush_to_disk(folder)
                path.unlink()
            else:
                os.replace(path, folder / path.name)
        flush_to_disk(folder)
        commit.rmdir()
