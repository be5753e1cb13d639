"""Writing files whole or not at all, and hashing them."""

import hashlib
import os
import secrets
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from lambdamu.core.errors import InputError, quoted, refusing

PathLike = str | os.PathLike[str]
LARGEST_DOCUMENT_BYTES = 256 << 20
WESTERN = "windows-1252"
_UNICODE = ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")


def sha256_of(stream: Any) -> str:
    """The hash of a binary stream."""
    return hashlib.file_digest(stream, "sha256").hexdigest()


def reading(path: PathLike) -> AbstractContextManager[None]:
    """A block that refuses `path` if the system will not open it."""

    def unreadable(error: OSError) -> InputError:
        cause = f"cannot be read: {error.strerror or error}."
        return InputError(cause, "Check the path and its permissions.", str(path))

    return refusing(unreadable, OSError)


def writing(path: PathLike) -> AbstractContextManager[None]:
    """A block that refuses `path` if the system will not write it."""
    return refusing(partial(unwritable, path), OSError)


def unwritable(path: PathLike, error: OSError) -> InputError:
    """The message for a write that the system refused."""
    return InputError(
        f"cannot be written: {error.strerror or error}. Nothing was changed.",
        "Check the folder, its permissions and the free space.",
        str(path),
    )


def no_temporary_space(error: Exception) -> InputError:
    """The message for rows that fit neither into memory nor into the folder for temporary files."""
    return InputError(
        f"cannot take the rows that do not fit into memory: {quoted(error, 200)}",
        "Make room there, or name another folder in the environment variable TMPDIR.",
        tempfile.gettempdir(),
    )


def read_document(path: PathLike) -> tuple[str, str]:
    """The text of a model, settings or rates file, and its hash."""
    data = document_bytes(path)
    return document_text(data, path), hashlib.sha256(data).hexdigest()


def document_bytes(path: PathLike) -> bytes:
    """All of a file that is small enough to be a document."""
    with reading(path), open(path, "rb") as stream:
        data = stream.read(LARGEST_DOCUMENT_BYTES + 1)
    if len(data) > LARGEST_DOCUMENT_BYTES:
        raise InputError("is larger than 256 MiB.", "Check that it is the right file.", str(path))
    return data


def document_text(data: bytes, path: PathLike) -> str:
    """Those bytes as text, without a byte-order mark."""
    try:
        text = data.decode(encoding_of(data))
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError("is not UTF-8 text.", "Save it as UTF-8.", f"{path}:{line}") from None
    return text.lstrip("\ufeff")


def encoding_of(data: bytes, *legacy: str) -> str:
    """The form of Unicode, or the one of the `legacy` encodings, that `data` is in."""
    import chardet

    found = chardet.detect(
        data,
        include_encodings=(*_UNICODE, *legacy),
        max_bytes=len(data) + 1,
        no_match_encoding="utf-8",
    )
    return (found["encoding"] or "utf-8").lower()


def refuse_overwriting(output: PathLike, inputs: Iterable[str]) -> None:
    """Stop if `output` is one of the `inputs`, under any name, or lies in a store or bag."""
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
def written_whole(path: PathLike) -> Iterator[Path]:
    """Yield a scratch path that takes the place of `path` only if the block succeeds."""
    target = Path(os.path.realpath(path))
    if target.exists() and not target.is_file():
        raise InputError("is not a file.", "Give the name of a file to write.", str(path))
    scratch = target.with_name(f".{target.name[:100]}.{secrets.token_hex(4)}.tmp")
    with writing(path):
        try:
            target.parent.mkdir(parents=True, exist_ok=True)
            yield scratch
            flush_to_disk(scratch)
            os.replace(scratch, target)
        finally:
            if scratch.exists():
                scratch.unlink()


def write_text(path: PathLike, text: str) -> None:
    """Write `text` as UTF-8, whole or not at all."""
    with written_whole(path) as scratch:
        scratch.write_bytes(text.encode(errors="backslashreplace"))
