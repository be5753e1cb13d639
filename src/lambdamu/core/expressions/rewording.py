"""Renaming a name or a state in the text of an expression, and leaving the rest as it is."""

import re
from collections.abc import Callable, Iterator
from itertools import pairwise

from lambdamu.core.expressions import CONSTANTS, KEYWORDS, TOKENS

_PLAIN_NAME = re.compile(r"[^\W\d][\w.]*")
# What stands between a name and a word that it is compared with, and between the two reversed.
_BEFORE_A_WORD = re.compile(
    r"""\s*(==|!=|is(\s+not)?|(not\s+)?in)\s*[(\[{]?(\s*('[^']*'|"[^"]*")\s*,)*\s*""", re.I
)
_EQUALITY = re.compile(r"\s*(==|!=|is(\s+not)?)\s*", re.I)


def with_name(text: str, old: str, new: str) -> str:
    """`text` with `new` for the name `old`."""
    is_plain = _PLAIN_NAME.fullmatch(new) and not _is_reserved(new)
    places = {token.start() for token, name in _names(text) if name == old}
    return _replaced(text, lambda token: token.start() in places, new if is_plain else f"`{new}`")


def with_word(text: str, name: str, old: str, new: str) -> str:
    """`text` with the word `new` wherever `name` is compared with the word `old`."""
    own = [token for token, found in _names(text) if found == name]

    def is_meant(word: re.Match[str]) -> bool:
        return word[0] in (f"'{old}'", f'"{old}"') and any(
            _BEFORE_A_WORD.fullmatch(text[token.end() : word.start()])
            or _EQUALITY.fullmatch(text[word.end() : token.start()])
            for token in own
        )

    return _replaced(text, is_meant, f'"{new}"' if "'" in new else f"'{new}'")


def compared_names(text: str) -> Iterator[set[str]]:
    """Each two names that are tested for being equal."""
    for (left, one), (right, other) in pairwise(_names(text)):
        if _EQUALITY.fullmatch(text[left.end() : right.start()]):
            yield {one, other}


def _names(text: str) -> Iterator[tuple[re.Match[str], str]]:
    """Without keywords, functions and the letters of a number such as 1e5."""
    for token in TOKENS.finditer(text):
        in_backticks, word = token[1], token[2]
        before, after = text[: token.start()][-1:], text[token.end() :].lstrip()[:1]
        if in_backticks is not None:
            yield token, in_backticks
        elif word and not _is_reserved(word) and after != "(" and not re.match(r"[\d.]", before):
            yield token, word


def _is_reserved(word: str) -> bool:
    return word.lower() in KEYWORDS or word.lower() in CONSTANTS


def _replaced(text: str, is_meant: Callable[[re.Match[str]], bool], new: str) -> str:
    return TOKENS.sub(lambda token: new if is_meant(token) else token[0], text)
