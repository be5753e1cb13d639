"""Reading files, and hashing them."""

import hashlib
import os
import tempfile
from contextlib import AbstractContextManager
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
