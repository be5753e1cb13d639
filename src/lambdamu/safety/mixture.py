"""Shares of driving time for the conditions of a rates file."""

import math
from collections.abc import Mapping, Sequence

from lambdamu.core.errors import InputError, quoted
from lambdamu.core.results import show_condition
from lambdamu.ingest.columns.conditions import parse_condition
from lambdamu.models.fitted.feeds import Feed


def mixed(feeds: Sequence[Feed], shares: Mapping[str, float]) -> list[tuple[Feed, float]]:
    """The feeds that `shares` names, each with its share."""
    if not feeds[0].condition:
        raise InputError(
            "The model leaves no condition open, so there is nothing to mix.",
            "Take where out of its fitted transitions.",
            "--mix",
        )
    total = math.fsum(shares.values())
    if not abs(total - 1) < 1e-6 or min(shares.values()) < 0:
        raise InputError(
            f"The shares sum to {total:g}.", "Make them 0 or more, with a sum of 1.", "--mix"
        )
    found = []
    for text, share in shares.items():
        condition = parse_condition(text, "--mix")
        feed = next((feed for feed in feeds if feed.condition == condition), None)
        if feed is None:
            known = "; ".join(show_condition(feed.condition) for feed in feeds[:12])
            raise InputError(
                f"The rates have nothing for {quoted(text)}.", f"They have: {known}.", "--mix"
            )
        found += [(feed, share / total)] if share else []
    return found
