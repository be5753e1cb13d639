"""Reading and writing local files safely.

A file that cannot be read or written gives an error with a cause and a remedy. An output is written
whole or not at all, several outputs together or not at all, and never over an input. To that end,
each is first written beside its target under a hidden name, and renamed once all are complete.
"""

import hashlib
import os
import secrets
import shutil
import signal
import tempfile
import threading
from collections.abc import Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from contextvars import ContextVar
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from lambdamu.core.addresses import is_address
from lambdamu.core.errors import InputError, quoted, refusing

PathLike = str | os.PathLike[str]
LARGEST_DOCUMENT_BYTES = 256 << 20
WESTERN = "windows-1252"
_UNICODE_ENCODINGS = ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")

# A cancelled CI job and a closed terminal send these signals, which stop a command as Ctrl-C does.
STOP_SIGNALS = [number for number in signal.Signals if number.name in ("SIGTERM", "SIGHUP")]


def sha256_of(stream: Any) -> str:
    """The SHA-256 hash of a binary stream, in hexadecimal."""
    return hashlib.file_digest(stream, "sha256").hexdigest()


def reading(path: PathLike) -> AbstractContextManager[None]:
    """Turn an OSError in the block into an InputError that says that `path` cannot be read."""

    def unreadable(error: OSError) -> InputError:
        cause = f"cannot be read: {error.strerror or error}."
        return InputError(cause, "Check the path and its permissions.", str(path))

    return refusing(unreadable, OSError)


def no_temporary_space(error: Exception) -> InputError:
    """The error for rows that fit neither into memory nor into the folder for temporary files."""
    return InputError(
        f"cannot take the rows that do not fit into memory: {quoted(error, 200)}",
        "Make room there, or name another folder in the environment variable TMPDIR.",
        tempfile.gettempdir(),
    )


def read_document(path: PathLike) -> tuple[str, str]:
    """Read a model, settings or rates file. Returns its text and its SHA-256 hash."""
    data = document_bytes(path)
    return document_text(data, path), hashlib.sha256(data).hexdigest()


def document_bytes(path: PathLike) -> bytes:
    """Read a whole file, and refuse it if it is too large to be a document."""
    with reading(path), open(path, "rb") as stream:
        data = stream.read(LARGEST_DOCUMENT_BYTES + 1)
    if len(data) > LARGEST_DOCUMENT_BYTES:
        raise InputError("is larger than 256 MiB.", "Check that it is the right file.", str(path))
    return data


def document_text(data: bytes, path: PathLike) -> str:
    """Decode the bytes of the document at `path`, and drop any byte-order mark."""
    try:
        text = data.decode(encoding_of(data))
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError("is not UTF-8 text.", "Save it as UTF-8.", f"{path}:{line}") from None
    return text.lstrip("\ufeff")


def encoding_of(data: bytes, *legacy: str) -> str:
    """Detect the encoding of `data`: a form of Unicode, or one of the `legacy` encodings."""
    import chardet

    detected = chardet.detect(
        data,
        include_encodings=(*_UNICODE_ENCODINGS, *legacy),
        max_bytes=len(data) + 1,
        no_match_encoding="utf-8",
    )
    return (detected["encoding"] or "utf-8").lower()


class Unwritable(InputError):
    """The system has refused a write."""


class _NewFile(NamedTuple):
    """An output: its `name` as the user gave it, where it is written first, and its real path."""

    name: str
    scratch: Path
    target: Path


class _Change(NamedTuple):
    """The files that wait to be put in place, and the clean-up to run if they never are."""

    files: list[_NewFile]
    undo: ExitStack


_open_change: ContextVar[_Change | None] = ContextVar("change", default=None)


def writing(path: PathLike) -> AbstractContextManager[None]:
    """Turn an OSError in the block into an error that says that `path` cannot be written."""
    return refusing(partial(unwritable, path), OSError)


def unwritable(path: PathLike, error: OSError) -> Unwritable:
    """The error for a write to `path` that the system refused."""
    return Unwritable(
        f"cannot be written: {error.strerror or error}.",
        "Check the folder, its permissions and the free space.",
        str(path),
    )


@contextmanager
def changing_nothing_if_unwritable() -> Iterator[None]:
    """Add "Nothing was changed." to a refused write, for a block that undoes all its writes."""
    try:
        yield
    except Unwritable as error:
        raise Unwritable(f"{error.cause} Nothing was changed.", error.remedy, error.place) from None


def refuse_address(output: PathLike) -> None:
    """Refuse a remote address as an output. It would become a local folder, like s3:/bucket."""
    if is_address(os.fspath(output)):
        remedy = "Write to this machine, and copy the result there."
        raise InputError("is an address, and those are only read.", remedy, str(output))


def refuse_overwriting(output: PathLike, inputs: Iterable[str]) -> None:
    """Refuse an `output` that is one of the `inputs`, under any name, or lies inside one.

    An input that is a folder, such as a store or a bag, is protected as a whole.
    """
    refuse_address(output)
    for source in inputs:
        if not os.path.exists(source):
            continue
        is_same_file = os.path.exists(output) and os.path.samefile(output, source)
        if is_same_file or Path(source).resolve() in Path(output).resolve().parents:
            relation = "is" if is_same_file else "is inside"
            cause = f"{relation} the input {source}, which is never written over."
            raise InputError(cause, "Choose another place for the output.", str(output))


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
    """Put all files written in the block in place together, or none of them if it fails.

    If such blocks are nested, the files appear when the outermost one succeeds.
    """
    if outer := _open_change.get():
        yield outer
        return
    with ExitStack() as undo:
        token = _open_change.set(change := _Change([], undo))
        try:
            yield change
        finally:
            _open_change.reset(token)
        if len(change.files) > 1:
            _put_all_in_place(change.files)
        elif change.files:
            # One rename is atomic, so the calling program's signal handlers can be left alone.
            _put_in_place(change.files[0])
        undo.pop_all()


@contextmanager
def written_whole(path: PathLike) -> Iterator[Path]:
    """Yield a scratch path to write to, which replaces `path` only if the block succeeds."""
    refuse_address(path)
    target = Path(os.path.realpath(path))
    with written_together() as change, writing(path):
        if target.exists() and not target.is_file():
            raise InputError("is not a file.", "Give the name of a file to write.", str(path))
        for folder in reversed([parent for parent in target.parents if not parent.exists()]):
            folder.mkdir(exist_ok=True)
            change.undo.callback(_remove, folder)
        scratch = _hidden_path_beside(target)
        change.undo.callback(_remove, scratch)
        yield scratch
        flush_to_disk(scratch)
        if target.exists():
            # A private file stays private.
            shutil.copymode(target, scratch)
        change.files.append(_NewFile(str(path), scratch, target))


def present_path(path: PathLike) -> Path:
    """Where an output can be read now: at its scratch path while it waits to be put in place."""
    change, target = _open_change.get(), Path(os.path.realpath(path))
    waiting = [file.scratch for file in change.files if file.target == target] if change else []
    return waiting[-1] if waiting else target


def write_text(path: PathLike, text: str) -> None:
    """Write `text` as UTF-8, whole or not at all."""
    with written_whole(path) as scratch:
        scratch.write_bytes(text.encode(errors="backslashreplace"))


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Ignore Ctrl-C and the stop signals in a block that is as quick to finish as to stop."""
    with ExitStack() as handlers:
        # Only the main thread may set signal handlers.
        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, *STOP_SIGNALS):
                handlers.callback(signal.signal, number, signal.signal(number, signal.SIG_IGN))
        yield


def _put_in_place(file: _NewFile) -> None:
    with writing(file.name):
        os.replace(file.scratch, file.target)


@uninterrupted()
def _put_all_in_place(files: Sequence[_NewFile]) -> None:
    """Rename all scratch files to their targets, or undo all renames if one fails.

    A rename fails, for example, if the target is open in Excel.
    """
    # All old files are moved away first, so that not even a kill leaves one beside a new one.
    replaced = [file for file in files if file.target.exists()]
    backups = {file.target: _hidden_path_beside(file.target) for file in replaced}
    with ExitStack() as undo:
        for file in replaced:
            with writing(file.name):
                os.replace(file.target, backups[file.target])
            undo.callback(os.replace, backups[file.target], file.target)
        for file in files:
            _put_in_place(file)
            undo.callback(_remove, file.target)
        undo.pop_all()
    for path in backups.values():
        _remove(path)


def _hidden_path_beside(target: Path) -> Path:
    return target.with_name(f".{target.name[:50]}.{secrets.token_hex(4)}.tmp")


def _remove(path: Path) -> None:
    """Remove a file or an empty folder, and ignore any failure."""
    with suppress(OSError):
        path.rmdir() if path.is_dir() else path.unlink()
