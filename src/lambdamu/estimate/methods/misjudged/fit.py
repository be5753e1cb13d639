"""The maximum of the hidden Markov likelihood, and the true states that it implies.

The parameters are ln λ, ln μ and, unless they are known, ln(2e/(1 − 2e)) for each chance e of a
wrong verdict, which keeps it below a half. Half a wrong verdict of either kind is added, as
Jeffreys' prior does, so that a log without any still has a maximum.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit, log_expit, logit

from lambdamu.core.arrays import Floats
from lambdamu.core.errors import InputError, quoted
from lambdamu.core.labels import FAILED, OPERATIONAL
from lambdamu.estimate.fitting.maximum_likelihood import Maximum, maximise
from lambdamu.estimate.methods.misjudged.likelihood import HiddenChain, HiddenLikelihood
from lambdamu.estimate.sequences.evidence import Pieces

# The first guesses take pieces of at least so many inspections as true.
_TRUSTED_LENGTHS = (4, 1)
_LARGEST_FIRST_ERROR = 0.4
# Keeps a search that runs off finite.
_LARGEST_LOG = 100


@dataclass(frozen=True)
class Misjudged:
    """The chances of a false alarm and of a missed failure, if they are `known`."""

    known: tuple[float, float] | None = None


@dataclass(frozen=True)
class HiddenFit:
    """`decoded` are the pieces in their likelier true state. `peak` is None without a maximum."""

    peak: Maximum | None
    decoded: Pieces


def parse_misjudged(given: object) -> Misjudged:
    """'estimate', or two chances as '0.01,0.05', '1%,5%' or a pair. One stands for both."""
    if given == "estimate":
        return Misjudged()
    words = given if isinstance(given, list | tuple) else str(given).split(",")
    try:
        chances = [float(str(w).strip().removesuffix("%")) / 100 ** ("%" in str(w)) for w in words]
    except ValueError:
        chances = []
    if len(chances) not in (1, 2) or not all(0 <= chance < 0.5 for chance in chances):
        raise InputError(
            f"{quoted(str(given))} is neither estimate nor two chances from 0 to below 0.5.",
            "Write estimate, or the chances of a false alarm and of a missed failure: 0.01,0.05.",
            "--misjudged",
        )
    return Misjudged((chances[0], chances[-1]))


def error_chances(parameters: Floats) -> Floats:
    """e from ln(2e/(1 − 2e))."""
    return np.asarray(expit(parameters) / 2)


def fit_hidden(pieces: Pieces, misjudged: Misjudged) -> HiddenFit:
    """Search from a guess that trusts only long pieces, and if that fails, from the verdicts."""
    likelihood = HiddenLikelihood(pieces)

    def chain_at(parameters: Floats) -> HiddenChain:
        log_rates, of_errors = np.split(np.clip(parameters, -_LARGEST_LOG, _LARGEST_LOG), [2])
        return HiddenChain(*np.exp(log_rates), *(misjudged.known or error_chances(of_errors)))

    def log_likelihood(parameters: Floats) -> float:
        prior = (log_expit(parameters[2:]) + log_expit(-parameters[2:])).sum() / 2
        return likelihood(chain_at(parameters)) + float(prior)

    for length in _TRUSTED_LENGTHS:
        guess = _first_guess(pieces, length)
        if guess is not None and (
            peak := maximise(log_likelihood, guess[: 2 if misjudged.known else 4])
        ):
            is_failed = likelihood.chance_failed(chain_at(peak.at)) > 0.5
            return HiddenFit(peak, replace(pieces, state=is_failed.astype(np.int8)))
    return HiddenFit(None, pieces)


def _first_guess(pieces: Pieces, trusted_length: int) -> Floats | None:
    """Each short piece is taken to be in the state of the last long one."""
    trusted = np.where(pieces.inspections >= trusted_length, np.arange(len(pieces)), 0)
    state = pieces.state[np.maximum.accumulate(trusted)]
    changes = np.count_nonzero(np.diff(state))
    log_rates, wrong = [], []
    for own in (state == OPERATIONAL, state == FAILED):
        if not (time_s := pieces.held_s[own].sum()):
            return None
        log_rates.append(math.log(max(changes / 2, 1) / time_s))
        misjudged = pieces.inspections[own & (state != pieces.state)].sum()
        wrong.append(min((misjudged + 0.5) / pieces.inspections[own].sum(), _LARGEST_FIRST_ERROR))
    return np.append(log_rates, logit(2 * np.array(wrong)))
