"""Values as YAML text, in the style of the example models."""

import json
import re
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

from lambdamu.core.documents import parse_yaml
from lambdamu.core.errors import InputError

INDENT = "  "
# These have a line for each entry. All else stands in brackets.
_TABLES = frozenset({"parameters", "states", "transitions", "components", "parts", "positions"})
_NUMBER = re.compile(r"[-+]?(0|[1-9][0-9]*)(\.[0-9]+)?([eE][-+]?[0-9]+)?")
# Control characters, and those that YAML takes for line breaks or does not allow.
_TO_ESCAPE = re.compile("[\x7f-\x9f\u2028\u2029\ud800-\udfff\ufeff\ufffe\uffff]")


class Typed(str):
    """What the user typed for an amount. If that is a number, it is written as one."""


def in_one_line(value: Any) -> str:
    """As it may stand anywhere, also between brackets."""
    if isinstance(value, Mapping):
        pairs = (f"{in_one_line(key)}: {in_one_line(own)}" for key, own in value.items())
        return "{" + ", ".join(pairs) + "}"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(in_one_line, value)) + "]"
    if isinstance(value, Typed) and _NUMBER.fullmatch(value):
        return str(value)
    if isinstance(value, str) and _needs_no_quotes(str(value)):
        return str(value)
    written = json.dumps(value, ensure_ascii=False, default=str)
    return _TO_ESCAPE.sub(lambda found: f"\\u{ord(found[0]):04x}", written)


def after_a_colon(key: Any, value: Any, indent: str) -> str:
    """What follows `key:` in a block whose keys have this `indent`."""
    if not _takes_lines(key, value):
        return " " + in_one_line(value)
    inner = indent + INDENT
    if isinstance(value, Mapping):
        return "".join(
            f"\n{inner}{in_one_line(k)}:{after_a_colon(k, own, inner)}" for k, own in value.items()
        )
    return "".join(f"\n{inner}- {in_one_line(own)}" for own in value)


def as_read(value: Any) -> Any:
    """What a reader of the file makes of it."""
    return parse_yaml(f"[{in_one_line(value)}]", "").data[0]


def _takes_lines(key: Any, value: Any) -> bool:
    if not value or not isinstance(value, Mapping | list):
        return False
    return key in _TABLES or (isinstance(value, Mapping) and not _TABLES.isdisjoint(value))


@lru_cache(maxsize=4096)
def _needs_no_quotes(text: str) -> bool:
    if not text.isprintable() or re.search(r"""['":]""", text):
        return False
    try:
        return bool(parse_yaml(f"{text}: {{{text}: {text}}}", "").data == {text: {text: text}})
    except InputError:
        return False
