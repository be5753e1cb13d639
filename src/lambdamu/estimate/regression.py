"""Rates and Weibull scales as log-linear functions of the conditions."""

import math
from collections.abc import Callable, Sequence
from dataclasses import asdict, replace

import numpy as np
from scipy import linalg, special

from lambdamu.core.arrays import Floats
from lambdamu.core.errors import InputError
from lambdamu.core.results import Condition, Interval, show_label
from lambdamu.core.uncertainty import Fit, Spread, Values, carry
from lambdamu.estimate.evidence import CENSORED, Evidence, Sojourns, Steps
from lambdamu.estimate.findings import EVENTS, MEAN_TIMES, Findings, Found
from lambdamu.estimate.formula import Design, Term, categorical, make_design, predicted
from lambdamu.estimate.lifetimes import lifelines_regression
from lambdamu.estimate.likelihood import Maximum, maximise
from lambdamu.estimate.panel import step_log_likelihoods
from lambdamu.estimate.run_spread import RUNS_DIFFER, widened, widening
from lambdamu.estimate.sojourn_fits import (
    clocks_at,
    fit_sojourns,
    half_step_times,
    normal_spreads,
    sojourn_log_likelihoods,
    with_resolution,
)

# Beyond this standard error of a log rate, the likelihood is a ridge rather than a peak.
_VAGUEST = 3.0


def regress(
    evidence: Sequence[Evidence], terms: Sequence[Term], confidence: float
) -> list[Findings]:
    """The panel and the Weibull regression. `evidence` is split by the formula's columns."""
    usable, caveats = _usable(evidence, terms)
    design = make_design(terms, [e.condition for e in usable])
    covariates = np.array([design.covariates(e.condition) for e in usable])
    names = design.columns(usable[0].condition)
    panel, weibull = Findings("regression", caveats=caveats), Findings("weibull_regression")
    size, reach = covariates.shape[1], float(special.ndtri((1 + confidence) / 2))
    if peak := _panel_peak(usable, covariates, confidence, panel):
        keys = [f"{event}_rate@{i}" for event in EVENTS for i in range(size)]
        panel.fit = Fit(
            panel.method,
            dict(zip(keys, peak.at.tolist(), strict=True)),
            normal_spreads(keys, peak, reach, np.asarray),
            design=asdict(design),
        )
        for state, event in enumerate(EVENTS):
            panel.found += _effects(f"{event}_rate", peak, state * size + 1, names, design, reach)
    else:
        panel.caveats["no_regression"] = (
            "The formula has no finite best fit: the inspections are too sparse, or there are too "
            "few failures for its terms. Use --by, fewer terms, or more frequent inspections."
        )
    centre: Values = {}
    spreads: list[Spread] = []
    for state, event in enumerate(EVENTS):
        if peak := _weibull_peak(usable, covariates, state):
            keys = [f"{event}_shape@0", *(f"{event}_scale@{i}" for i in range(size))]
            centre |= dict(zip(keys, peak.at.tolist(), strict=True))
            spreads += normal_spreads(keys, peak, reach, np.asarray)
            weibull.found += _effects(f"{event}_scale", peak, 2, names, design, reach)
        else:
            weibull.caveats["fit_impossible"] = (
                "The Weibull regression has no finite best fit for both states."
            )
    weibull.fit = (
        Fit(weibull.method, centre, tuple(spreads), design=asdict(design)) if centre else None
    )
    return [panel, weibull]


def predict(fit: Fit, condition: Condition) -> Findings:
    """What a regression says of one condition."""
    design = Design(**(fit.design or {}))
    covariates = design.covariates(condition)
    parameters = list(dict.fromkeys(key.partition("@")[0] for key in fit.centre))
    means = [
        name
        for name, event in zip(MEAN_TIMES, EVENTS, strict=True)
        if any(event in p for p in parameters)
    ]
    quantities = [*parameters, *means, *["unavailability"] * (len(means) == 2)]

    def evaluate(points: list[Values]) -> Floats:
        found = {name: predicted(points[0], name, covariates) for name in parameters}
        for name, event in zip(MEAN_TIMES, EVENTS, strict=True):
            if f"{event}_rate" in found:
                found[name] = 1 / max(found[f"{event}_rate"], 1e-300)
            elif name in means:
                found[name] = found[f"{event}_scale"] * special.gamma(
                    1 + 1 / found[f"{event}_shape"]
                )
        found["unavailability"] = found.get("mttr", 1) / (
            found.get("mttf", 1) + found.get("mttr", 1)
        )
        return np.array([found[quantity] for quantity in quantities])

    table = np.transpose(carry(evaluate, [fit], np.array(quantities) == "unavailability")).tolist()
    powers = [
        -1 if q.endswith("rate") else int(q.endswith("scale") or q in means) for q in quantities
    ]
    findings = Findings(
        fit.method, list(map(Found, quantities, (Interval(*x) for x in table), powers))
    )
    if message := design.outside(condition):
        findings.caveats["extrapolation"] = message
    return findings


def _usable(
    evidence: Sequence[Evidence], terms: Sequence[Term]
) -> tuple[list[Evidence], dict[str, str]]:
    """Without conditions that lack a value, and levels whose rate would be 0."""
    usable, caveats = [e for e in evidence if None not in e.condition.values() and len(e.steps)], {}
    if any(None in e.condition.values() for e in evidence):
        caveats["empty_covariate"] = (
            "Rows with an empty value in a column of the formula are left out of it."
        )
    conditions = [e.condition for e in usable]
    columns = {
        name: None
        for term in terms
        for f in term
        if usable and (name := categorical(f, conditions))
    }
    barren = [
        (name, level)
        for name in columns
        for level in dict.fromkeys(c[name] for c in conditions)
        if not all(
            sum(e.steps.moves(s) for e in usable if e.condition[name] == level) for s in (0, 1)
        )
    ]
    named = ", ".join(f"{name}={show_label(level)}" for name, level in barren)
    usable = [e for e in usable if not any(e.condition[name] == level for name, level in barren)]
    if barren:
        caveats["level_without_failures"] = (
            f"No failure or no repair was seen at {named}, so no finite rate ratio exists and "
            f"those "
            "rows are left out of the formula. --by gives their bound."
        )
    if not usable or any(len({e.condition[name] for e in usable}) < 2 for name, _ in barren):
        raise InputError(
            f"Too little is left to fit. {' '.join(caveats.values())}",
            "Use --by instead.",
            "--formula",
        )
    return usable, caveats


def _panel_peak(
    evidence: Sequence[Evidence], covariates: Floats, confidence: float, findings: Findings
) -> Maximum | None:
    def likelihood_of(parts: Sequence[Steps]) -> tuple[Steps, Callable[[Floats], Floats]]:
        steps, row = Steps.join(parts), np.repeat(np.arange(len(parts)), [len(p) for p in parts])

        def each(coefficients: Floats) -> Floats:
            failure, repair = coefficients.reshape(2, -1) @ covariates.T
            return step_log_likelihoods(
                steps, (failure - repair)[row], np.logaddexp(failure, repair)[row]
            )

        return steps, each

    pooled, each = likelihood_of([e.steps.pooled() for e in evidence])
    if not all(pooled.moves(state) and pooled.time_s(state) for state in (0, 1)):
        return None
    start = np.zeros((2, covariates.shape[1]))
    start[:, 0] = [math.log(pooled.moves(state) / pooled.time_s(state)) for state in (0, 1)]
    peak = maximise(lambda at: float(pooled.count @ each(at)), start.ravel())
    if peak is None:
        return None
    both = linalg.block_diag(covariates, covariates)
    if (
        np.einsum("ij,jk,ik->i", both, peak.covariance, both).min() > _VAGUEST**2
        or peak.covariance.max() > 1e2
    ):
        return None
    # If rates many times as high fit about as well, the upper limits mean nothing.
    faster = peak.at + 8 * (start.ravel() != 0)
    if (
        not pooled.exact.any()
        and pooled.count @ each(faster) > peak.value - special.chdtri(1, 1 - confidence) / 2
    ):
        return None
    factors = widening(
        *likelihood_of([e.steps for e in evidence]),
        peak,
        np.eye(len(peak.at)),
        confidence,
        np.repeat(np.arange(len(evidence)), [len(e.steps) for e in evidence]),
    )
    if factors.max() > 1:
        findings.caveats["runs_differ"] = RUNS_DIFFER.replace("recommended", "regression's")
    # One factor for each event, so that no choice of covariates changes a prediction.
    return widened(
        peak,
        np.repeat(
            factors.reshape(2, -1)[:, 0].clip(factors.reshape(2, -1).mean(axis=1)),
            covariates.shape[1],
        ),
    )


def _weibull_peak(evidence: Sequence[Evidence], covariates: Floats, state: int) -> Maximum | None:
    parts = [e.sojourns.take(e.sojourns.state == state).grouped() for e in evidence]
    stays, own = (
        with_resolution(Sojourns.join(parts)),
        np.repeat(covariates, [len(p) for p in parts], axis=0),
    )
    pooled = fit_sojourns(stays.grouped(), "weibull")
    if isinstance(pooled, str):
        return None
    exact = (stays.target != CENSORED) & (stays.tail_s == 0)

    def log_likelihood(at: Floats) -> float:
        log_scale = own @ at[1:]
        times = {
            n: getattr(stays, n) / np.exp(log_scale)
            for n in ("lead_s", "entry_s", "held_s", "tail_s")
        }
        each = sojourn_log_likelihoods(
            replace(stays, **times), clocks_at("weibull", [1 - state], np.array([at[0], 0]))
        )
        return float(np.nan_to_num(stays.count @ (each - exact * log_scale), nan=-np.inf))

    start = lifelines_regression(
        *half_step_times(stays, 1 - state), stays.count, own[:, 1:], pooled.peak.at
    )
    peak = maximise(log_likelihood, start)
    return peak if peak and peak.covariance.max() < _VAGUEST**2 else None


def _effects(
    parameter: str,
    peak: Maximum,
    first: int,
    names: Sequence[tuple[str, str, float]],
    design: Design,
    reach: float,
) -> list[Found]:
    """The ratio for one unit of each covariate, and a Wald test of each term."""
    found, columns = [], dict[str, list[int]]()
    for i, ((term, name, _), scale) in enumerate(zip(names, design.scales, strict=True), first):
        logs = (
            peak.at[i] + np.array([0, -reach, reach]) * math.sqrt(peak.covariance[i, i])
        ) / scale
        with np.errstate(over="ignore"):
            found.append(
                Found(f"{parameter}_ratio", Interval(*np.exp(logs).tolist()), 0, {"term": name})
            )
        columns.setdefault(term, []).append(i)
    for term, own in columns.items():
        distance = peak.at[own] @ np.linalg.solve(peak.covariance[np.ix_(own, own)], peak.at[own])
        found.append(
            Found(
                f"{parameter}_p",
                Interval(float(special.chdtrc(len(own), distance))),
                0,
                {"term": term},
            )
        )
    return found
