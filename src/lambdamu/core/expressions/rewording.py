"""Renaming a name or a state in the text of an expression, leaving all other text unchanged."""

import re
from collections.abc import Callable, Iterator
from itertools import pairwise

from lambdamu.core.expressions import CONSTANTS, KEYWORDS, TOKENS

_PLAIN_NAME = re.compile(r"[^\W\d][\w.]*")
# The text between a name and a later word that it is compared with, as in x in ('a', 'b').
_BEFORE_A_WORD = re.compile(
    r"""\s*(==|!=|is(\s+not)?|(not\s+)?in)\s*[(\[{]?(\s*('[^']*'|"[^"]*")\s*,)*\s*""", re.I
)
# The text between the two sides of a test for equality.
_EQUALITY = re.compile(r"\s*(==|!=|is(\s+not)?)\s*", re.I)


def with_name(text: str, old: str, new: str) -> str:
    """Replace the name `old` by `new` in `text`, in backticks if `new` needs them."""
    is_plain = _PLAIN_NAME.fullmatch(new) and not _is_reserved(new)
    starts = {token.start() for token, name in _names(text) if name == old}
    return _replaced(text, lambda token: token.start() in starts, new if is_plain else f"`{new}`")


def with_word(text: str, name: str, old: str, new: str) -> str:
    """Replace the quoted word `old` by `new` wherever `text` compares `name` with it."""
    name_tokens = [token for token, token_name in _names(text) if token_name == name]

    def is_compared_with_name(word: re.Match[str]) -> bool:
        return word[0] in (f"'{old}'", f'"{old}"') and any(
            _BEFORE_A_WORD.fullmatch(text[token.end() : word.start()])
            or _EQUALITY.fullmatch(text[word.end() : token.start()])
            for token in name_tokens
        )

    return _replaced(text, is_compared_with_name, f'"{new}"' if "'" in new else f"'{new}'")


def compared_names(text: str) -> Iterator[set[str]]:
    """Yield each pair of names that `text` tests for equality or inequality."""
    for (left, one), (right, other) in pairwise(_names(text)):
        if _EQUALITY.fullmatch(text[left.end() : right.start()]):
            yield {one, other}


def _names(text: str) -> Iterator[tuple[re.Match[str], str]]:
    """Yield each name in `text` with its token.

    Keywords, functions, and the letters of a number such as 1e5 are not names.
    """
    for token in TOKENS.finditer(text):
        in_backticks, word = token[1], token[2]
        before, after = text[: token.start()][-1:], text[token.end() :].lstrip()[:1]
        if in_backticks is not None:
            yield token, in_backticks
        elif word and not _is_reserved(word) and after != "(" and not re.match(r"[\d.]", before):
            yield token, word


def _is_reserved(word: str) -> bool:
    return word.lower() in KEYWORDS or word.lower() in CONSTANTS


def _replaced(text: str, should_replace: Callable[[re.Match[str]], bool], new: str) -> str:
    return TOKENS.sub(lambda token: new if should_replace(token) else token[0], text)
