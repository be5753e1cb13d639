"""Caveats as rates files and model files hold them, and what those of earlier releases lack."""

import math
from collections.abc import Sequence
from typing import Literal

from pydantic import Field

from lambdamu.core.documents import Schema
from lambdamu.core.findings.effects import Doubt
from lambdamu.core.results import Caveat
from lambdamu.estimate.stored_fits import Entry, FitEntry

OUTDATED_RATES = "outdated_rates"
_OUTDATED = (
    "The rates file is from an earlier release. It takes the rates as constant and holds nothing "
    "of how long outages last, so its limits may be far too narrow, above all against a deadline. "
    "Make it anew with lambdamu estimate."
)
_UNTESTED = (
    "The rates are from an earlier release, which did not test whether observation stops because "
    "of outages, nor allow for outages that a log never met. Make them anew with lambdamu estimate."
)
_TOO_SHORT = "The log was too short to vouch for a limit."


class _Doubt(Schema):
    side: Literal["low", "high", "either"]
    factor: float | None = Field(None, ge=1)


class CaveatEntry(Entry):
    """A caveat as files hold it. Its effect is always the catalogue's, whatever the file says."""

    code: str
    message: str
    limits: dict[str, _Doubt] = Field(default_factory=dict)


def stored_caveats(entries: Sequence[CaveatEntry], fits: Sequence[FitEntry]) -> list[Caveat]:
    """The caveats of a file, with those that the `fits` of an earlier release call for."""
    caveats = [
        Caveat(
            entry.code,
            entry.message,
            entry.condition,
            {rate: Doubt(d.side, d.factor or math.inf) for rate, d in entry.limits.items()},
        )
        for entry in entries
    ]
    for fit in (fit for fit in fits if fit.unproven and not fit.life_limits):
        limits = {rate: Doubt(side) for rate, side in (fit.unproven or {}).items()}
        told = (
            c for c in caveats if (c.code, c.condition) == ("too_short_for_tail", fit.condition)
        )
        earlier = next((caveat for caveat in told if not caveat.limits), None)
        caveats = [caveat for caveat in caveats if caveat is not earlier]
        message = earlier.message if earlier else _TOO_SHORT
        caveats.append(Caveat("too_short_for_tail", message, fit.condition, limits))
    # A file without fits was written by hand.
    recommended = [fit for fit in fits if fit.recommended]
    if recommended and all(fit.longest_s is None for fit in recommended):
        earlier = Caveat(OUTDATED_RATES, _OUTDATED)
    elif any(fit.longest_s and fit.events is None for fit in recommended):
        has_gaps = any(caveat.code == "gaps" for caveat in caveats)
        earlier = Caveat("untested_gaps" if has_gaps else "untested_rates", _UNTESTED)
    else:
        return caveats
    return caveats if earlier in caveats else [*caveats, earlier]
