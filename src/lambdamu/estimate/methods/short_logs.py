"""What a log is too short to show: the tail of its outages, rare long ones, and bursts of failures.

Among n outages, a kind that is rarer than 3/n is missed in one log of twenty. No method can tell
how long such outages last, so a verdict allows for three of a stated length L. That multiplies the
failed time T by

    1 + 3·L/T,   where L = max(10 s, 1,800/n · T/n).

10 s stands for the real outages behind flicker. The second term serves logs on any scale of time:
it is 30 mean outages for n = 60, and 5 for n = 360. A log of under 15 minutes of operation may also
fall between two bursts, so it is allowed 15 more failures. The constants are set so that at most 5%
of the simulated logs of `benchmarks/verdicts.py` pass falsely.
"""

import math
from collections.abc import Mapping

from lambdamu.core.findings import Doubt
from lambdamu.core.findings.catalogue import finding_of
from lambdamu.core.numerics import effective_number
from lambdamu.core.units import show_time
from lambdamu.estimate.methods.exponential import poisson_rate
from lambdamu.estimate.methods.result import MethodResult
from lambdamu.estimate.sequences.evidence import Episodes, Outages

# The tail is shown only by so many outages, which must also count as so many equally long ones.
FEWEST_OUTAGES, _FEWEST_EFFECTIVE_OUTAGES = 30, 8
# The share of the failed time that may lie in outages whose end was not watched.
_MOST_CENSORED = 0.25
# The constants of the formula above.
_UNSEEN_OUTAGES, _UNSEEN_LENGTH_S, _UNSEEN_MEANS_TIMES_OUTAGES = 3, 10.0, 1800
_SHORT_LOG_S, _UNSEEN_FAILURES = 900.0, 15
# A smaller margin is left out.
_LEAST_FACTOR = 1.1
_TOO_SHORT = {
    "low": "The log is too short to show how long outages can last: it has fewer than "
    f"{FEWEST_OUTAGES}, a few of them hold most of the failed time, or its runs end before they "
    "do. So no requirement on μ, the MTTR or the unavailability can be met.",
    "high": "The failures come in too few bursts to show how frequent they can be. So no "
    "requirement on λ, or on what follows from it, can be met.",
}


def _lacks_its_tail(failed: Episodes, outages: Outages) -> bool:
    """Whether outages are few, a few hold most of the time, or the long ones are censored."""
    # Runs that begin at any moment censor as much failed time at their starts as at their ends.
    censored_s = outages.length_s[~outages.ended].sum() - outages.length_s[~outages.begun].sum()
    return bool(
        censored_s > _MOST_CENSORED * outages.length_s.sum()
        or failed.ended.sum() < FEWEST_OUTAGES
        or effective_number(failed.held_s) < _FEWEST_EFFECTIVE_OUTAGES
    )


def repair_doubt(failed: Episodes, outages: Outages) -> Doubt:
    """How far the rate out of a failed state may lie below its limit. Some episode must end."""
    if _lacks_its_tail(failed, outages):
        return Doubt("low")
    repairs, failed_s = int(failed.ended.sum()), float(failed.held_s.sum())
    length_s = max(_UNSEEN_LENGTH_S, _UNSEEN_MEANS_TIMES_OUTAGES * failed_s / repairs**2)
    return Doubt("low", 1 + _UNSEEN_OUTAGES * length_s / failed_s)


def failure_doubt(failures: int, operating_s: float, confidence: float) -> Doubt:
    """How far a failure rate may lie above its limit, for the bursts that a log can miss."""
    if not 0 < operating_s < _SHORT_LOG_S:
        return Doubt("high", 1.0)
    return Doubt("high", 1 + _UNSEEN_FAILURES / poisson_rate(failures, 1.0, confidence).high)


def with_doubts(result: MethodResult, doubts: Mapping[str, Doubt]) -> MethodResult:
    """Add to `result` the caveats for `doubts`, whose keys are the names of rates."""
    if unlimited := {rate: doubt for rate, doubt in doubts.items() if math.isinf(doubt.factor)}:
        sides = {doubt.side for doubt in unlimited.values()}
        messages = [message for side, message in _TOO_SHORT.items() if side in sides]
        message = " ".join([*messages, finding_of("too_short_for_tail").remedy])
        result = result.with_doubt("too_short_for_tail", message, unlimited)
    margins = {rate: d for rate, d in doubts.items() if _LEAST_FACTOR <= d.factor < math.inf}
    if of_repairs := {rate: doubt for rate, doubt in margins.items() if doubt.side == "low"}:
        message = (
            "A log of so few outages may miss a kind of rare long outage. A requirement on μ, the "
            "MTTR or the unavailability is therefore judged with a margin of "
            f"{_show_largest(of_repairs)} on the confidence limit. More outages lower it."
        )
        result = result.with_doubt("unseen_long_outages", message, of_repairs)
    if of_failures := {rate: doubt for rate, doubt in margins.items() if doubt.side == "high"}:
        message = (
            f"Under {show_time(_SHORT_LOG_S)} of operation may fall between two bursts of "
            "failures. A requirement that depends on λ is therefore judged with a margin of "
            f"{_show_largest(of_failures)} on the confidence limit."
        )
        result = result.with_doubt("unseen_bursts", message, of_failures)
    return result


def _show_largest(doubts: Mapping[str, Doubt]) -> str:
    return f"{max(doubt.factor for doubt in doubts.values()):.2g} times"
