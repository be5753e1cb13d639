"""Reading the text of a cell: as a state, as a number, or as the value of a condition.

A value gets one spelling however the file writes it, so that equal conditions are grouped together.
"""

import math
import re
import unicodedata
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

from lambdamu.core.errors import InputError, quoted
from lambdamu.core.results import Condition, Label
from lambdamu.core.units import NUMBER

OPERATIONAL, FAILED = 0, 1
TWO_STATES = ("operational", "failed")
# With redundant channels, results have this condition: a channel, a pair or the system.
CHANNEL, SYSTEM = "channel", "system"

_NAMES_REMEMBERED = 4096


def pair_name(first: str, second: str) -> str:
    """The name of the series that is failed while two channels both are."""
    return f"{first} & {second}"


def channels_in(series: Label) -> list[str]:
    """The two names in that of a pair, or else the one name."""
    return [name.strip() for name in str(series).split("&")]


def is_pair(series: Label) -> bool:
    """Whether a value of the condition `channel` names a pair."""
    return len(channels_in(series)) > 1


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


# The same few headers are split hundreds of times, and again for each file.
@lru_cache(_NAMES_REMEMBERED)
def tokens(name: str) -> tuple[str, ...]:
    """Split a name into lower-case words: 'laneOK (s)' gives ('lane', 'ok', 's')."""
    return tuple(re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", name).lower()))


@lru_cache(_NAMES_REMEMBERED)
def word_means_failed(word: str) -> bool | None:
    """True for a word that clearly means failed, False for operational, and otherwise None."""
    plain = "_".join(tokens(word))
    return True if plain in FAILED_WORDS else False if plain in OPERATIONAL_WORDS else None


_PLAIN_NUMBER = re.compile(rf"{NUMBER}|[-+]?inf(inity)?", re.I | re.A)
# For each decimal mark: a number with separators of thousands, such as 1,234.5 or 1 234,5.
_GROUPED_NUMBER = {
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}([{group} '’]\d{{3}})+(\{mark}\d*)?", re.A)
    for mark, group in ((".", ","), (",", "."))
}
_LOOK_ALIKES = str.maketrans(
    {"\u2212": "-", "\u00a0": " ", "\u202f": " ", "\u200b": "", "\ufeff": ""}
)


def tidy(text: str) -> str:
    """Remove the padding and replace the look-alike characters that editors put into text."""
    plain = text if text.isascii() else unicodedata.normalize("NFKC", text.translate(_LOOK_ALIKES))
    return plain.strip()


@lru_cache(_NAMES_REMEMBERED)
def readings_of(text: str) -> Mapping[str, float]:
    """Read `text` as a number under each decimal mark, "." and ",", for which it is one.

    "1,234" gives {".": 1234.0, ",": 1.234}, and a word gives an empty dictionary.
    """
    readings = {}
    for mark, other_mark in (".,", ",."):
        if _GROUPED_NUMBER[mark].fullmatch(text):
            readings[mark] = float(re.sub(rf"[{other_mark} '’]", "", text).replace(",", "."))
        elif other_mark not in text and _PLAIN_NUMBER.fullmatch(text.replace(",", ".")):
            readings[mark] = float(text.replace(",", "."))
    return readings


def number_in(text: str, decimal: str) -> float | None:
    """The number in `text`, or None if there is none.

    `decimal` is the file's decimal mark, or '?' if that is unknown. An ambiguous number is then
    refused.
    """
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
    """Normalise the value of a condition, so that 25, 25.0 and '25' are one condition."""
    if isinstance(value, str):
        text = tidy(value)
        word = text.lower()
        if word in ("true", "false"):
            return word == "true"
        # "None" is a fair name for a level of rain or fog.
        if word in EMPTY_WORDS and word != "none":
            return None
        # A leading zero, or more digits than a float holds, marks an identifier, which stays text.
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
    """Read a condition from text like 'rain=25,fog=0' or a dictionary, as a log's would be."""
    if not isinstance(given, str):
        return {name: label_of(str(value)) for name, value in given.items()}
    pairs = [part.partition("=") for part in given.split(",")]
    if not all(name.strip() and mark for name, mark, _ in pairs):
        remedy = "Write it like rain=25,fog=0."
        raise InputError(f"{quoted(given)} is not a condition.", remedy, option)
    return {name.strip(): label_of(value) for name, _, value in pairs}
