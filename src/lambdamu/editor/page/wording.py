"""Prepare messages and results for the page, where a line may break almost anywhere."""

import html
import re

from lambdamu.api.editing import in_the_editors_words
from lambdamu.core.errors import LambdamuError

# Tags are matched first, so that no number is found inside one.
_TAG_OR_NUMBER = re.compile(r"<[^>]*>|(?P<number>\d[\d.]*[eE][-+]\d+(?:/\w+)?)")


def message_of(error: LambdamuError) -> str:
    """An error's cause and remedy, without its place."""
    return in_the_editors_words(f"{error.cause} {error.remedy}".strip())


def as_markup(text: str) -> str:
    """Plain text as HTML."""
    return with_whole_numbers(html.escape(text))


def with_whole_numbers(markup: str) -> str:
    """The HTML `markup`, in which no number such as 1e-5 is broken after its minus sign."""

    def kept_whole(match: re.Match[str]) -> str:
        return f'<span class="whole">{match[0]}</span>' if match["number"] else match[0]

    return _TAG_OR_NUMBER.sub(kept_whole, markup)
