"""Refusing logs that changed while they were read, as rows and hash may be of different content."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from lambdamu.core.errors import InputError
from lambdamu.ingest.formats import TEXT, format_of
from lambdamu.ingest.source import Source, remote_version


@contextmanager
def watching(sources: Sequence[Source]) -> Iterator[None]:
    """A block that reads `sources`. If it fails, a change is the first suspect."""
    try:
        yield
    except Exception:
        _refuse_changed(sources)
        raise
    _refuse_changed(sources)


def _refuse_changed(sources: Sequence[Source]) -> None:
    for source in sources:
        _refuse_changed(source.parts)
        if _has_changed(source):
            raise InputError(
                "changed while it was read.",
                "Start the command again. Only a text log may grow meanwhile, or be renamed.",
                source.name,
            ) from None


def _has_changed(source: Source) -> bool:
    if source.version:
        return remote_version(source) != source.version
    if all(snapshot.is_untouched() for snapshot in source.snapshots):
        return False
    # The libraries of the other formats open a file for themselves, and read it to its end.
    return not (source.snapshots[0].is_intact() and format_of(source) is TEXT)
