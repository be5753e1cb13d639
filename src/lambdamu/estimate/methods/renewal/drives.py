"""How far one condition's drives differ: what a comparison of releases needs beyond the limits.

With the influences zᵢ of `fitting/stretches`, summed over each run, the logarithm of a rate has the
variance n/(n − 1) · ∑zᵢ², where n equally long runs would tell as much as these.
"""

import math

import numpy as np

from lambdamu.core.arrays import Floats
from lambdamu.estimate.methods.renewal.long_outages import OutageTail
from lambdamu.estimate.methods.renewal.rates import Counts
from lambdamu.estimate.methods.renewal.tail_rows import LONG_OUTAGE_RATE
from lambdamu.estimate.methods.result import CHANGES, Drives, DriveSpread, Questions
from lambdamu.estimate.sequences.evidence import Evidence

# Fewer runs than this are one run, with some scraps beside it.
_FEWEST_RUNS = 1.2


def drives_of(evidence: Evidence, questions: Questions) -> Drives:
    """For λ, μ, the unavailability and each long-outage rate, where that is above 0."""
    pieces, counts = evidence.pieces, Counts(evidence.pieces, questions)
    step_s = float(np.median(pieces.usual_step_s * ~pieces.exact))
    step_s, stretches = 0.0 if math.isnan(step_s) else step_s, counts.stretches
    if (runs := stretches.effective_runs()) < _FEWEST_RUNS:
        return Drives(1.0, step_s, [])
    influences: dict[tuple[str, float | None], Floats] = {
        (change.rate, None): rate.influence
        for change in CHANGES
        if (rate := counts.rates[change.pair]).is_positive
    }
    if len(influences) == len(CHANGES):
        unavailability = evidence.steps.time_s(CHANGES[1].origin) / evidence.steps.time_s()
        influences["unavailability", None] = counts.odds_influence() * (1 - unavailability)
        tail = OutageTail(evidence, questions.confidence)
        for time_s in questions.longer_than_s:
            if (influence := tail.influence(time_s)) is not None:
                influences[LONG_OUTAGE_RATE, time_s] = influence
    spreads = [
        DriveSpread(quantity, time_s, stretches.variance_by_run(own))
        for (quantity, time_s), own in influences.items()
    ]
    return Drives(runs, step_s, spreads)
