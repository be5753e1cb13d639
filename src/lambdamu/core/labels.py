"""The values of conditions and the names of states, with one spelling for each."""

import math
import re
import unicodedata
from functools import lru_cache
from typing import Any

from lambdamu.core.errors import InputError, quoted
from lambdamu.core.results import Condition, Label
from lambdamu.core.units import NUMBER

OPERATIONAL, FAILED = 0, 1
TWO_STATES = ("operational", "failed")

_NAMES_REMEMBERED = 4096


def word_set(words: str) -> frozenset[str]:
    return frozenset(words.split())


OPERATIONAL_WORDS = word_set(
    "operational ok okay up success successful succeeded pass passed working good healthy "
    "available online nominal normal running"
)
FAILED_WORDS = word_set(
    "failed fail failure down error fault faulty lost broken unavailable offline nok not_ok ko "
    "bad outage unhealthy"
)
EMPTY_WORDS = word_set("na n/a nan null none nat <na> #n/a \\n -") | {""}


# The same few headers are asked about hundreds of times, and again in each file.
@lru_cache(_NAMES_REMEMBERED)
def tokens(name: str) -> tuple[str, ...]:
    """'laneOK (s)' as ('lane', 'ok', 's')."""
    return tuple(re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", name).lower()))


def word_means_failed(word: str) -> bool | None:
    """What a state word says, or None if it is not unmistakable."""
    plain = "_".join(tokens(word))
    return True if plain in FAILED_WORDS else False if plain in OPERATIONAL_WORDS else None


_PLAIN = re.compile(rf"{NUMBER}|[-+]?inf(inity)?", re.I | re.A)
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}([{group} '’]\d{{3}})+(\{mark}\d*)?", re.A)
    for mark, group in ((".", ","), (",", "."))
}
_SPACES = str.maketrans({"\u2212": "-", "\u00a0": " ", "\u202f": " ", "\u200b": "", "\ufeff": ""})


def tidy(text: str) -> str:
    """`text` without the padding and look-alike characters that editors add."""
    plain = text if text.isascii() else unicodedata.normalize("NFKC", text.translate(_SPACES))
    return plain.strip()


def readings_of(text: str) -> dict[str, float]:
    """The number that `text` is under each decimal mark for which it is one."""
    found = {}
    for mark, other in (".,", ",."):
        if _GROUPED[mark].fullmatch(text):
            found[mark] = float(re.sub(rf"[{other} '’]", "", text).replace(",", "."))
        elif other not in text and _PLAIN.fullmatch(text.replace(",", ".")):
            found[mark] = float(text.replace(",", "."))
    return found


def number_in(text: str, decimal: str) -> float | None:
    """The number written in `text`. `decimal` is the file's mark, or '?' if nothing settles it."""
    readings = readings_of(text)
    if decimal in readings:
        return readings[decimal]
    if len(set(readings.values())) > 1:
        raise InputError(
            f"{quoted(text)} could be {readings['.']:g} or {readings[',']:g}.",
            'Name the decimal mark with --decimal "." or --decimal ",".',
        )
    return next(iter(readings.values()), None)


def label_of(value: Any, decimal: str = ".") -> Label:
    """One spelling for each value, so that 25, 25.0 and '25' are one condition."""
    if isinstance(value, str):
        text = tidy(value)
        word = text.lower()
        if word in ("true", "false"):
            return word == "true"
        # "None" is a fair name for a level of rain or fog.
        if word in EMPTY_WORDS and word != "none":
            return None
        value = None if re.match(r"0\d|\d{16}", text) else number_in(text, decimal)
        if value is None or math.isinf(value):
            return text
    if isinstance(value, float):
        if not math.isfinite(value):
            return None if math.isnan(value) else str(value)
        return int(value) if value.is_integer() and abs(value) < 2**53 else value
    if value is None or isinstance(value, bool | int):
        return value
    return label_of(str(value))


def is_empty(value: Any) -> bool:
    """Whether a cell holds nothing, or one of the usual marks for nothing."""
    return value is None or tidy(str(value)).lower() in EMPTY_WORDS


def as_condition(given: str | Condition, option: str) -> Condition:
    """A condition like 'rain=25,fog=0' or a dictionary, its values read as a log's would be."""
    if not isinstance(given, str):
        return {name: label_of(str(value)) for name, value in given.items()}
    pairs = [part.partition("=") for part in given.split(",")]
    if not all(name.strip() and mark for name, mark, _ in pairs):
        remedy = "Write it like rain=25,fog=0."
        raise InputError(f"{quoted(given)} is not a condition.", remedy, option)
    return {name.strip(): label_of(value) for name, _, value in pairs}
