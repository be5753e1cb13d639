"""Find where two texts or lists differ, and merge two changes that were made to the same text."""

import operator
from collections.abc import Iterator, Sequence
from difflib import SequenceMatcher
from itertools import accumulate, takewhile

from lambdamu.editor.text.splices import Splice, apply_splices


def differing_ranges(old: Sequence[str], new: Sequence[str]) -> Iterator[tuple[range, range]]:
    """Each run of items of `old` that has changed, with the run of `new` that takes its place."""
    # Equal ends are set aside first, so that a changed item is never matched with an equal one.
    head, tail = _equal_ends(old, new)
    matcher = SequenceMatcher(None, old[head : len(old) - tail], new[head : len(new) - tail])
    for tag, old_start, old_end, new_start, new_end in matcher.get_opcodes():
        if tag != "equal":
            yield range(head + old_start, head + old_end), range(head + new_start, head + new_end)


def shortest_splice(old: str, new: str, offset: int = 0) -> Splice:
    """The one splice that turns `old` into `new`, in a text in which `old` begins at `offset`."""
    head, tail = _equal_ends(old, new)
    return Splice(offset + head, offset + len(old) - tail, new[head : len(new) - tail])


def merged(base: str, typed: str, other: str) -> str:
    """The text `base` with both the changes that led to `typed` and those that led to `other`.

    Where both have changed the same characters, `typed` prevails.
    """
    if other in (base, typed):
        return typed
    typing = list(_splices_between(base, typed))
    compatible = [
        change
        for change in _splices_between(base, other)
        if not any(key.start < change.end and change.start < key.end for key in typing)
    ]
    return apply_splices(base, sorted(typing + compatible, key=lambda splice: splice[:2]))


def _splices_between(old: str, new: str) -> Iterator[Splice]:
    """A splice for each run of lines that has changed."""
    old_lines, new_lines = old.splitlines(keepends=True), new.splitlines(keepends=True)
    line_starts = [0, *accumulate(map(len, old_lines))]
    for removed, added in differing_ranges(old_lines, new_lines):
        start, end = line_starts[removed.start], line_starts[removed.stop]
        yield shortest_splice(old[start:end], "".join(new_lines[added.start : added.stop]), start)


def _equal_ends(old: Sequence[str], new: Sequence[str]) -> tuple[int, int]:
    """How many items are equal at the start of both, and how many of the rest at their end."""
    head = _equal_at_start(old, new)
    return head, _equal_at_start(old[head:][::-1], new[head:][::-1])


def _equal_at_start(old: Sequence[str], new: Sequence[str]) -> int:
    return sum(takewhile(bool, map(operator.eq, old, new)))
