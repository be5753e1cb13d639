"""The two-state semi-Markov model: a distribution each for the time to failure and to repair."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np
from scipy.special import expit

from lambdamu.core.arrays import Floats
from lambdamu.core.results import UNKNOWN, Interval
from lambdamu.core.uncertainty import Fit, Spread
from lambdamu.estimate.evidence import Steps
from lambdamu.estimate.findings import EVENTS, MEAN_TIMES, Findings, Found
from lambdamu.estimate.sojourn_fits import FAMILIES, SojournFit
from lambdamu.markov.two_state import semi_markov_unavailability

MOST_MISSED = 0.05
_SEQUENCES = ("operational", "failed")


def semi_markov_findings(
    family: str, fits: Sequence[SojournFit | str], steps: Steps, confidence: float
) -> Findings:
    """Parameters, mean times and unavailability, from the fits to either state's sojourns."""
    findings, means = Findings(family), []
    centre: dict[str, float] = {}
    spreads: list[Spread] = []
    for event, fit in zip(EVENTS, fits, strict=True):
        names = [f"{event}_{name}" for name in FAMILIES[family].PARAMETERS]
        for i, power in enumerate(FAMILIES[family].PARAMETERS.values()):
            found = (
                UNKNOWN if isinstance(fit, str) else fit.interval(partial(parameter, i), confidence)
            )
            findings.found.append(Found(names[i], found, power))
        means.append(
            UNKNOWN if isinstance(fit, str) else fit.interval(partial(_mean_s, fit), confidence)
        )
        if not isinstance(fit, str):
            centre |= dict(zip(names, np.exp(fit.peak.at).tolist(), strict=True))
            spreads += fit.spreads(names, confidence)
    findings.found += [Found(name, mean, 1) for name, mean in zip(MEAN_TIMES, means, strict=True)]
    findings.found.append(Found("unavailability", _unavailability(*means)))
    findings.fit = Fit(family, centre, tuple(spreads)) if centre else None
    why = [
        f"{kind} sequences ({fit})"
        for kind, fit in zip(_SEQUENCES, fits, strict=True)
        if isinstance(fit, str)
    ]
    if why:
        findings.caveats["fit_impossible"] = (
            f"No {family.title()} fit exists for the {' or the '.join(why)}. The other methods "
            "stand; more sequences or a shorter step would allow one."
        )
    if max(_missed_share(fit, steps, 1 - state) for state, fit in enumerate(fits)) > MOST_MISSED:
        findings.caveats["missed_sequences"] = (
            f"By the {family.title()} fit, over {MOST_MISSED:.0%} of sequences fall between two "
            "inspections. Their neighbours then look like one, so its times are too long and its "
            "intervals too narrow. Inspect more often before relying on it."
        )
    return findings


def parameter(position: int, logs: Floats) -> float:
    """One parameter, from the logs of all."""
    return float(np.exp(logs[position]))


def _mean_s(fit: SojournFit, logs: Floats) -> float:
    with np.errstate(over="ignore"):
        return float(next(iter(fit.clocks(logs).values())).mean_s)


def _unavailability(mttf: Interval, mttr: Interval) -> Interval:
    if not all(0 < mean.value < math.inf for mean in (mttf, mttr)):
        return UNKNOWN
    margin = math.hypot(*(math.log(mean.high / mean.value) for mean in (mttf, mttr)))
    low, high = expit(math.log(mttr.value / mttf.value) + np.array([-margin, margin])).tolist()
    return Interval(float(semi_markov_unavailability(mttf.value, mttr.value)), low, high)


def _missed_share(fit: SojournFit | str, steps: Steps, state_before: int) -> float:
    """The chance that a sojourn is over before the next inspection."""
    entries = steps.take((steps.origin == state_before) & (steps.target != state_before))
    if isinstance(fit, str) or not len(entries):
        return 0.0
    waits_s = (entries.length_s * ~entries.exact)[:, None] * np.linspace(0.025, 0.975, 20)
    seen = np.exp(next(iter(fit.clocks().values())).log_survival(waits_s)).mean(axis=1)
    return 1 - float(np.average(seen, weights=entries.count))
