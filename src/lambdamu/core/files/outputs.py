"""Writing files: each whole or not at all, several together or none, and never over an input.

A new file is written beside its place under a hidden name, and renamed once all are complete.
"""

import os
import secrets
import shutil
import signal
import threading
from collections.abc import Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from contextvars import ContextVar
from functools import partial
from pathlib import Path
from typing import NamedTuple

from lambdamu.core.addresses import is_address
from lambdamu.core.errors import InputError, refusing
from lambdamu.core.files import PathLike

# A CI that cancels and a terminal that closes stop a command as Ctrl-C does.
STOP_SIGNALS = [number for number in signal.Signals if number.name in ("SIGTERM", "SIGHUP")]


class Unwritable(InputError):
    """The system has refused a write."""


class _NewFile(NamedTuple):
    name: str
    scratch: Path
    target: Path


class _Change(NamedTuple):
    """The files that wait to be put in place, and what to undo if they never are."""

    files: list[_NewFile]
    undo: ExitStack


_change: ContextVar[_Change | None] = ContextVar("change", default=None)


def writing(path: PathLike) -> AbstractContextManager[None]:
    """A block that refuses `path` if the system will not write it."""
    return refusing(partial(unwritable, path), OSError)


def unwritable(path: PathLike, error: OSError) -> Unwritable:
    """The message for a write that the system refused."""
    return Unwritable(
        f"cannot be written: {error.strerror or error}.",
        "Check the folder, its permissions and the free space.",
        str(path),
    )


@contextmanager
def changing_nothing_if_unwritable() -> Iterator[None]:
    """For a block that undoes all its writes if one is refused, and may say so."""
    try:
        yield
    except Unwritable as error:
        raise Unwritable(f"{error.cause} Nothing was changed.", error.remedy, error.place) from None


def refuse_address(output: PathLike) -> None:
    """An address would be taken for a folder of this machine, such as s3:/bucket."""
    if is_address(os.fspath(output)):
        remedy = "Write to this machine, and copy the result there."
        raise InputError("is an address, and those are only read.", remedy, str(output))


def refuse_overwriting(output: PathLike, inputs: Iterable[str]) -> None:
    """Stop if `output` is one of the `inputs`, under any name, or lies in a store or bag."""
    refuse_address(output)
    for source in inputs:
        if not os.path.exists(source):
            continue
        same = os.path.exists(output) and os.path.samefile(output, source)
        if same or Path(source).resolve() in Path(output).resolve().parents:
            raise InputError(
                f"is {'' if same else 'inside '}the input {source}, which is never written over.",
                "Choose another place for the output.",
                str(output),
            )


def flush_to_disk(path: PathLike) -> None:
    """Make a file, or a folder's list of names, survive a power cut."""
    if os.name == "nt" and os.path.isdir(path):
        return
    handle = os.open(path, os.O_RDONLY if os.path.isdir(path) else os.O_RDWR)
    try:
        os.fsync(handle)
    finally:
        os.close(handle)


@contextmanager
def written_together() -> Iterator[_Change]:
    """All files written in the block appear when the outermost such block succeeds, or none."""
    if outer := _change.get():
        yield outer
        return
    with ExitStack() as undo:
        token = _change.set(change := _Change([], undo))
        try:
            yield change
        finally:
            _change.reset(token)
        if len(change.files) > 1:
            _put_all_in_place(change.files)
        elif change.files:
            # One rename is atomic, and needs no hand on the signals of a program that calls us.
            _put_in_place(change.files[0])
        undo.pop_all()


@contextmanager
def written_whole(path: PathLike) -> Iterator[Path]:
    """Yield a scratch path that takes the place of `path` only if the block succeeds."""
    refuse_address(path)
    target = Path(os.path.realpath(path))
    with written_together() as change, writing(path):
        if target.exists() and not target.is_file():
            raise InputError("is not a file.", "Give the name of a file to write.", str(path))
        for folder in reversed([parent for parent in target.parents if not parent.exists()]):
            folder.mkdir(exist_ok=True)
            change.undo.callback(_remove, folder)
        scratch = _hidden_beside(target)
        change.undo.callback(_remove, scratch)
        yield scratch
        flush_to_disk(scratch)
        if target.exists():
            # A private file stays private.
            shutil.copymode(target, scratch)
        change.files.append(_NewFile(str(path), scratch, target))


def write_text(path: PathLike, text: str) -> None:
    """Write `text` as UTF-8, whole or not at all."""
    with written_whole(path) as scratch:
        scratch.write_bytes(text.encode(errors="backslashreplace"))


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Ctrl-C is passed over in the block, which is as quick as stopping."""
    is_main = threading.current_thread() is threading.main_thread()
    with ExitStack() as handlers:
        for number in (signal.SIGINT, *STOP_SIGNALS) if is_main else ():
            handlers.callback(signal.signal, number, signal.signal(number, signal.SIG_IGN))
        yield


def _put_in_place(file: _NewFile) -> None:
    with writing(file.name):
        os.replace(file.scratch, file.target)


@uninterrupted()
def _put_all_in_place(files: Sequence[_NewFile]) -> None:
    """A rename can fail too, as for a file that is open in Excel. The others are then undone."""
    # All old files step aside first, so that not even a kill leaves one beside a new one.
    replaced = [file for file in files if file.target.exists()]
    aside = {file.target: _hidden_beside(file.target) for file in replaced}
    with ExitStack() as undo:
        for file in replaced:
            with writing(file.name):
                os.replace(file.target, aside[file.target])
            undo.callback(os.replace, aside[file.target], file.target)
        for file in files:
            _put_in_place(file)
            undo.callback(_remove, file.target)
        undo.pop_all()
    for path in aside.values():
        _remove(path)


def _hidden_beside(target: Path) -> Path:
    return target.with_name(f".{target.name[:50]}.{secrets.token_hex(4)}.tmp")


def _remove(path: Path) -> None:
    """A file, or a folder if it is empty."""
    with suppress(OSError):
        path.rmdir() if path.is_dir() else path.unlink()
