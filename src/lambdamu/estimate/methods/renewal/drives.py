"""How far one condition's drives differ: what a comparison of releases needs beyond the limits.

With the influences zᵢ of `fitting/stretches`, summed over each run, the logarithm of a rate has the
variance n/(n − 1) · ∑zᵢ², where n equally long runs would tell as much as these.
"""

import numpy as np

from lambdamu.core.arrays import Floats
from lambdamu.estimate.fitting.stretches import ratio_influence
from lambdamu.estimate.methods.renewal.long_outages import OutageTail
from lambdamu.estimate.methods.renewal.rates import Counts
from lambdamu.estimate.methods.result import FEWEST_RUNS, Questions
from lambdamu.estimate.sequences.evidence import Evidence
from lambdamu.fits.names import CHANGES, LONG_OUTAGE_RATE
from lambdamu.fits.table import Drives, DriveSpread


def drives_of(tail: OutageTail, evidence: Evidence, questions: Questions) -> Drives:
    """For λ, μ, the unavailability and each long-outage rate, where that is above 0."""
    pieces, counts = evidence.pieces, Counts(evidence.pieces, questions)
    step_s = float(np.nan_to_num(np.median(pieces.usual_step_s * ~pieces.exact)))
    runs = counts.stretches.effective_runs()
    runs = runs if runs >= FEWEST_RUNS else 1.0

    def spread(quantity: str, time_s: float | None, chance: float, own: Floats) -> DriveSpread:
        variance = counts.stretches.variance_by_run(own) if runs > 1 else None
        return DriveSpread(quantity, time_s, chance, variance)

    failure, repair = rates = [counts.rates[change.pair] for change in CHANGES]
    spreads = [
        spread(change.rate, None, 1 / rate.events, rate.influence)
        for change, rate in zip(CHANGES, rates, strict=True)
        if rate.is_positive
    ]
    if failure.is_positive and repair.is_positive:
        # ln u moves by 1 − u times its log odds.
        up = float(failure.time_s.sum() / (failure.time_s + repair.time_s).sum())
        chance = up**2 * (1 / failure.events + 1 / repair.events)
        spreads.append(spread("unavailability", None, chance, up * counts.odds_influence()))
    if failure.is_positive:
        for time_s in questions.longer_than_s:
            if (longer := tail.longer_by_cell(time_s)).any():
                influence = ratio_influence(longer, failure.time_s)
                spreads.append(spread(LONG_OUTAGE_RATE, time_s, 1 / float(longer.sum()), influence))
    return Drives(runs, evidence.steps.time_s() / runs, step_s, spreads)
