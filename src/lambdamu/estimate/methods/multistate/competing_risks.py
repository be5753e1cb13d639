"""Competing risks: one Weibull time for each way out of a state, of which the first is taken.

    P(the stay outlasts t) = ∏ⱼ exp(−(t/scaleⱼ)^shapeⱼ)

Assumes a semi-Markov process with independent latent times, and no stay between two inspections.
The likelihood is in `fitting/sojourn_likelihood`.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from lambdamu.core.errors import listed
from lambdamu.core.uncertainty import Fit, Spread
from lambdamu.estimate.fitting.families import FAMILIES
from lambdamu.estimate.fitting.sojourn_fit import NoFit, SojournFit, fit_sojourns
from lambdamu.estimate.methods.multistate.transitions import (
    all_or_named,
    transition_fields,
    transition_name,
)
from lambdamu.estimate.methods.result import MOST_MISSED, Estimate, MethodResult, Questions
from lambdamu.estimate.sequences.evidence import Evidence
from lambdamu.estimate.sequences.sojourns import CENSORED, Sojourns
from lambdamu.fits.names import StatePair


def competing_weibulls(evidence: Evidence, questions: Questions) -> list[MethodResult]:
    """The shape and scale of each transition that has a fit."""
    names, confidence, family = questions.states, questions.confidence, FAMILIES["weibull"]
    steps, allowed = evidence.steps.pooled(), sorted(all_or_named(questions))
    estimates, centre, spreads, caveats = [], dict[str, float](), list[Spread](), {}
    fitted: set[StatePair] = set()
    for state in range(len(names)):
        stays = _with_fitted_exits(evidence.sojourns.in_state(state), state, allowed)
        fit = fit_sojourns(stays.grouped(), family)
        if isinstance(fit, NoFit):
            continue
        fitted |= {(state, target) for target in fit.targets}
        keys = [f"{transition_name(names, (state, to))}_{name}" for to, name in fit.parameters]
        centre |= dict(zip(keys, fit.values, strict=True))
        spreads += fit.spreads(keys, confidence)
        for target, name in fit.parameters:
            interval = fit.parameter_interval(target, name, confidence)
            about = transition_fields(names, (state, target))
            estimates.append(Estimate(name, interval, family.powers[name], about))
        if _hazard_in_half_a_step(stays, fit) > MOST_MISSED:
            caveats["missed_sequences"] = (
                f"By the Weibull fits, over {MOST_MISSED:.0%} of some state's stays fall between "
                "two inspections, which biases them. Inspect more often before relying on them."
            )
    lacking = [transition_name(names, t) for t in allowed if t not in fitted and steps.moves(*t)]
    if lacking:
        caveats["fit_impossible"] = f"No Weibull fit exists for {listed(lacking)}. The rates stand."
    joint = Fit("weibull", centre, tuple(spreads)) if centre else None
    return [MethodResult("weibull", estimates, joint, caveats)]


def _with_fitted_exits(stays: Sojourns, state: int, allowed: Sequence[StatePair]) -> Sojourns:
    """A way out that was seen once, or that is ruled out, only cuts a stay short."""
    targets, counts = np.unique(stays.target, return_counts=True)
    kept = [target for target in targets[counts > 1].tolist() if (state, target) in allowed]
    is_kept = np.isin(stays.target, kept)
    return replace(
        stays,
        target=np.where(is_kept, stays.target, np.int8(CENSORED)),
        tail_s=np.where(is_kept, stays.tail_s, 0),
    )


def _hazard_in_half_a_step(stays: Sojourns, fit: SojournFit) -> float:
    """About the chance that a stay is over before any inspection has seen it."""
    half_step_s = np.array([stays.lead_s.mean() / 2])
    return -sum(clock.log_survival(half_step_s).item() for clock in fit.clocks().values())
