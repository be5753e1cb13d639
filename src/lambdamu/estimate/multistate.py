"""More than two states: a rate matrix by the panel likelihood, and competing Weibull times."""

import itertools
import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from scipy import optimize, special
from scipy.sparse import csgraph

from lambdamu.core.arrays import Flags, Floats
from lambdamu.core.errors import InputError, choose_from, listed, quoted
from lambdamu.core.results import UNKNOWN, Interval
from lambdamu.core.uncertainty import Fit, Spread
from lambdamu.estimate.evidence import CENSORED, FEW_EVENTS, Evidence, Steps, recommended_method
from lambdamu.estimate.exponential import poisson_rate
from lambdamu.estimate.findings import Findings, Found, rates_fit
from lambdamu.estimate.likelihood import Maximum, maximise
from lambdamu.estimate.run_spread import RUNS_DIFFER, widened, widening
from lambdamu.estimate.semi_markov import MOST_MISSED, parameter
from lambdamu.estimate.sojourn_fits import fit_sojourns, normal_spreads
from lambdamu.markov.squaring import transition_matrix

Pair = tuple[int, int]
MOST_RATES = 60
# A rate that would show this seldom in all the time observed is at the edge, 0.
_NEXT_TO_NONE = 0.02


def parse_transitions(entries: Sequence[str], names: Sequence[str]) -> tuple[Pair, ...]:
    """'ok:degraded' entries as pairs of states."""
    index = {name.casefold(): i for i, name in enumerate(names)}
    pairs = []
    for entry in (part for text in entries for part in text.split(",")):
        ends = [end.strip() for end in entry.split(":")]
        if len(ends) != 2 or ends[0].casefold() == ends[1].casefold():
            raise InputError(
                f"{quoted(entry)} is not FROM:TO.", "Write ok:degraded, say.", "--transitions"
            )
        for end in (end for end in ends if end.casefold() not in index):
            raise InputError(
                f"{quoted(end)} is not a state.", choose_from(end, names, "states"), "--transitions"
            )
        pairs.append((index[ends[0].casefold()], index[ends[1].casefold()]))
    return tuple(dict.fromkeys(pairs))


def panel_matrix(
    evidence: Evidence, names: Sequence[str], allowed: Sequence[Pair], confidence: float
) -> Findings:
    """A rate for each `allowed` transition, or for every pair of states."""
    steps, size = evidence.steps.pooled(), len(names)
    pairs = list(allowed or itertools.permutations(range(size), 2))
    free = [pair for pair in pairs if allowed or steps.moves(*pair)]
    _check_possible(steps, free, names)
    findings = Findings(recommended_method(evidence))
    free = [(a, b) for a, b in free if steps.time_s(a)]
    _check_possible(steps, free, names, "only through a state that no inspection found")
    peak, free = _peak(steps, free, size)
    # At the edge, the direct jumps that were seen give a limit that errs on the high side.
    rates = {
        (a, b): Interval(
            0.0, 0.0, poisson_rate(steps.moves(a, b), steps.time_s(a), confidence).high
        )
        if steps.time_s(a)
        else Interval(math.nan, 0, math.inf)
        for a, b in pairs
        if (a, b) not in free
    }
    # Long steps can hide jumps, so there the likelihood itself is asked for the upper limits.
    jumps_per_step = _jumps_per_step(steps, free, peak, size)
    bound = partial(_profiled_bound, steps, free, peak, size, confidence)
    for pair, rate in rates.items():
        if rate.value == 0 and jumps_per_step > 0.2:
            rates[pair] = rate._replace(high=bound(pair, rate.high))
    unbounded = any(math.isinf(rate.high) for rate in rates.values() if rate.value == 0)
    key = {(a, b): f"{names[a]}:{names[b]}_rate" for a, b in pairs}
    if zero := [key[pair][:-5] for pair, rate in rates.items() if rate.value == 0]:
        findings.caveats["transitions_not_seen"] = (
            f"The data show no need for {listed(zero)}. That does not show that they cannot "
            f"happen: "
            "use their upper bounds, or rule them out with --transitions."
        )
    edge = rates_fit(findings.method, {key[pair]: rate for pair, rate in rates.items()})
    if peak:
        factors = widening(
            evidence.steps, _each(evidence.steps, free, size), peak, np.eye(len(free)), confidence
        )
        peak, reach = widened(peak, factors), float(special.ndtri((1 + confidence) / 2))
        findings.caveats |= {"runs_differ": RUNS_DIFFER} if factors.max() > 1 else {}
        margins = reach * np.sqrt(np.diag(peak.covariance))
        for pair, at, margin in zip(free, peak.at, margins, strict=True):
            rates[pair] = Interval(
                math.exp(at),
                math.exp(at - margin),
                math.exp(at + margin) if margin < 20 else math.inf,
            )
            if jumps_per_step > 1 and margin < 20:
                # The others rest on an unbounded rate being 0, so they have no limit either.
                high = math.inf if unbounded else bound(pair, rates[pair].high)
                rates[pair] = rates[pair]._replace(high=high)
        if unbounded or any(math.isinf(rates[pair].high) for pair in free):
            findings.caveats["inspections_too_sparse"] = (
                "The inspections are too sparse to bound some rates, so all the rates, and what "
                "is computed from them, may be far off. Inspect more often, or name the direct "
                "transitions with --transitions."
            )
        keys = [key[pair] for pair in free]
        centre = {**edge.centre, **dict(zip(keys, np.exp(peak.at).tolist(), strict=True))}
        findings.fit = Fit(
            findings.method, centre, (*edge.spreads, *normal_spreads(keys, peak, reach, np.exp))
        )
    elif free:
        findings.caveats["inspections_too_sparse"] = (
            "The rates have no finite best fit: the inspections are too sparse for how fast the "
            "states change. Inspect more often, or allow fewer transitions with --transitions."
        )
    else:
        findings.fit = edge
    if any(0 < steps.moves(*pair) < FEW_EVENTS for pair in free):
        findings.caveats["few_failures"] = (
            f"Some transitions were seen fewer than {FEW_EVENTS} times, so their intervals are "
            "rough. Record longer."
        )
    findings.found = [
        Found("rate", rates.get((a, b), UNKNOWN), -1, _ends(names, a, b)) for a, b in pairs
    ]
    if peak and not steps.exact.any():
        findings.found.append(Found("minus_2_log_likelihood", Interval(-2 * peak.value)))
    return findings


def competing_weibulls(
    evidence: Evidence, names: Sequence[str], allowed: Sequence[Pair], confidence: float
) -> Findings:
    """For each state, one Weibull time for each way out of it; the first to elapse is taken."""
    findings, centre, spreads, lacking = Findings("weibull"), dict[str, float](), list[Spread](), []
    steps = evidence.steps.pooled()
    for state, name in enumerate(names):
        stays = evidence.sojourns.take(evidence.sojourns.state == state)
        targets, counts = np.unique(stays.target[stays.target != CENSORED], return_counts=True)
        # A way out that was seen once, or that is ruled out, only cuts a stay short.
        kept = [
            t
            for t, n in zip(targets.tolist(), counts, strict=True)
            if n > 1 and (not allowed or (state, t) in allowed)
        ]
        stays.target[~np.isin(stays.target, kept)] = CENSORED
        stays.tail_s[stays.target == CENSORED] = 0
        fit = fit_sojourns(stays.grouped(), "weibull")
        done = () if isinstance(fit, str) else fit.targets
        lacking += [
            f"{name}:{names[t]}"
            for t in range(len(names))
            if t != state
            and t not in done
            and steps.moves(state, t)
            and (not allowed or (state, t) in allowed)
        ]
        if isinstance(fit, str):
            continue
        about = [(t, part) for t in fit.targets for part in ("shape", "scale")]
        keys = [f"{name}:{names[t]}_{part}" for t, part in about]
        centre |= dict(zip(keys, np.exp(fit.peak.at).tolist(), strict=True))
        spreads += fit.spreads(keys, confidence)
        for i, (target, part) in enumerate(about):
            findings.found.append(
                Found(
                    part,
                    fit.interval(partial(parameter, i), confidence),
                    i % 2,
                    _ends(names, state, target),
                )
            )
        half_step_s = np.array([stays.lead_s.mean() / 2])
        if (
            -sum(float(clock.log_survival(half_step_s)[0]) for clock in fit.clocks().values())
            > MOST_MISSED
        ):
            findings.caveats["missed_sequences"] = (
                f"By the Weibull fits, over {MOST_MISSED:.0%} of some state's stays fall between "
                f"two "
                "inspections, which biases them. Inspect more often before relying on them."
            )
    if lacking:
        findings.caveats["fit_impossible"] = (
            f"No Weibull fit exists for {listed(lacking)}. The rates stand."
        )
    findings.fit = Fit("weibull", centre, tuple(spreads)) if centre else None
    return findings


def _ends(names: Sequence[str], origin: int, target: int) -> dict[str, object]:
    return {"from_state": names[origin], "to_state": names[target]}


def _matrix(pairs: Sequence[Pair], values: Floats | float, size: int) -> Floats:
    matrix = np.zeros((size, size))
    matrix[[a for a, _ in pairs], [b for _, b in pairs]] = values
    return matrix


def _check_possible(
    steps: Steps, pairs: Sequence[Pair], names: Sequence[str], why: str = "which this rules out"
) -> None:
    if len(pairs) > MOST_RATES:
        raise InputError(
            f"There are over {MOST_RATES} rates to fit.", "Name fewer with --transitions."
        )
    jumps = csgraph.shortest_path(_matrix(pairs, 1.0, len(names)))[steps.origin, steps.target]
    wrong: Flags = np.isinf(jumps) | (steps.exact & (jumps > 1))
    for origin, target in zip(steps.origin[wrong], steps.target[wrong], strict=True):
        raise InputError(
            f"The logs go from {names[origin]} to {names[target]}, {why}.",
            "Add that transition.",
            "--transitions",
        )


def _each(steps: Steps, pairs: Sequence[Pair], size: int) -> Callable[[Floats], Floats]:
    """The log-likelihood of one of each of `steps`, as a function of the log rates."""
    lengths_s, which = np.unique(steps.length_s * ~steps.exact, return_inverse=True)

    def each(logs: Floats) -> Floats:
        rates = _matrix(pairs, np.exp(np.minimum(logs, 100)), size)
        chances = transition_matrix(rates, lengths_s)[which, steps.origin, steps.target]
        jumped = np.where(steps.origin == steps.target, 1, rates[steps.origin, steps.target])
        found = np.log(np.maximum(np.where(steps.exact, jumped, chances), 1e-300))
        return np.asarray(found - steps.exact * rates.sum(axis=1)[steps.origin] * steps.length_s)

    return each


def _jumps_per_step(steps: Steps, free: Sequence[Pair], peak: Maximum | None, size: int) -> float:
    """How many times the shortest-lived state's mean stay fits into the usual step."""
    if peak is None:
        return math.inf if free else 0.0
    usual_s = np.average(steps.length_s * ~steps.exact, weights=steps.count)
    return float(_matrix(free, np.exp(peak.at), size).sum(axis=1).max() * usual_s)


def _profiled_bound(
    steps: Steps,
    free: Sequence[Pair],
    peak: Maximum | None,
    size: int,
    confidence: float,
    pair: Pair,
    least_per_s: float,
) -> float:
    """The first doubling of `least_per_s` that the profile likelihood rules out for `pair`."""
    if peak is None:
        return math.inf
    each = _each(steps, [*(other for other in free if other != pair), pair], size)

    def misfit(logs: Floats, own: float) -> float:
        return -float(steps.count @ each(np.append(logs, own)))

    drop = special.chdtri(1, 1 - confidence) / 2 if pair in free else -math.log1p(-confidence)
    others = peak.at[[other != pair for other in free]]
    for rate_per_s in least_per_s * 2.0 ** np.arange(14):
        own = math.log(rate_per_s)
        if len(others):
            others = optimize.minimize(misfit, others, args=(own,), method="L-BFGS-B").x
        if misfit(others, own) > drop - peak.value:
            return float(rate_per_s)
    return math.inf


def _peak(steps: Steps, pairs: list[Pair], size: int) -> tuple[Maximum | None, list[Pair]]:
    """The maximum, and the pairs that are not at 0 there."""
    if not pairs:
        return None, []
    time_s = np.array([steps.time_s(origin) for origin, _ in pairs])
    each = _each(steps, pairs, size)
    # In the root of the expected count, every rate has about the same curvature and can reach 0.
    found = optimize.minimize(
        lambda roots: -steps.count @ each(np.log(roots**2 / time_s)),
        np.sqrt([steps.moves(*pair) + 0.5 for pair in pairs]),
        method="L-BFGS-B",
        bounds=[(1e-3, None)] * len(pairs),
        options={"ftol": 1e-13, "eps": 1e-6},
    )
    inside = found.x**2 > _NEXT_TO_NONE
    pairs = [pair for pair, kept in zip(pairs, inside, strict=True) if kept]
    each = _each(steps, pairs, size)
    peak = (
        maximise(lambda logs: float(steps.count @ each(logs)), np.log(found.x**2 / time_s)[inside])
        if pairs
        else None
    )
    return peak, pairs
