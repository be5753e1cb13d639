"""Whether a model's hazard becomes more likely after the first hour of a new system.

A hazard behind a latent fault, or one that wears in, is rare at first. So the first hour stands for
the service life only as far as later ages are no worse: the long run, 1/MTTF, and where the model
ends before either says anything, its averages over missions of up to 100,000 h.
"""

import math
from collections.abc import Callable

import numpy as np

from lambdamu.core.arrays import Floats
from lambdamu.core.errors import NoTrustworthyAnswer
from lambdamu.core.units import HOUR_S
from lambdamu.models.measures import OVER_A_MISSION, Measure
from lambdamu.safety.study import Points, Study

# A shorter --at is a drive or a test, and the system lives on after it.
SHORTEST_LIFE_S = 1000 * HOUR_S
_MISSIONS_S = [HOUR_S * 10**power for power in range(1, 6)]


def at_later_ages(study: Study, quantity: str, time_s: float) -> Callable[[Points], float] | None:
    """The upper limit of `quantity` later on, at any points of the fits; None if it is unknown.

    `quantity` is the failure frequency or the unavailability of a study that is down in the hazard
    alone. A `time_s` that can be a service life is one, so that only its average counts.
    """
    of_the_long_run = [Measure(quantity), *[Measure("mttf")] * (quantity == "failure_frequency")]
    if time_s >= SHORTEST_LIFE_S:
        measures = [Measure(OVER_A_MISSION[quantity], None, time_s)]
    elif set(of_the_long_run) <= set(study.kind.measures(None)):
        measures = of_the_long_run
    else:
        return None

    def highest(points: Points) -> float:
        own = {position: points[position] for position in study.fits_used}
        _, lows, highs = study.with_limits(measures, points=own, known=study.remembered)
        with np.errstate(divide="ignore"):
            rates: Floats = np.where([m.quantity == "mttf" for m in measures], 1 / lows, highs)
        return math.inf if np.isnan(rates).any() else float(rates.max())

    try:
        solver = study.central_solver(study.first_feed)
        if time_s < SHORTEST_LIFE_S and solver.is_hidden(Measure(quantity)):
            ends_safely = (
                quantity == "unavailability" or study.values([Measure("mttf")]) == math.inf
            )
            missions = [Measure(OVER_A_MISSION[quantity], None, t) for t in _MISSIONS_S]
            measures = [*measures, *missions * bool(ends_safely)]
        return highest if highest(study.centres) < math.inf else None
    except NoTrustworthyAnswer:
        return None
