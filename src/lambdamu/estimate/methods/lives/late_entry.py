"""Lives that came under observation late: the ages that they hardly show, and what follows those.

A unit that entered at an age says nothing of the ages before it. Such lives show the conditional
survival S(t)/S(a) beyond an age a from which on enough units were at risk.
"""

from dataclasses import replace

import numpy as np

from lambdamu.core.arrays import Floats
from lambdamu.core.distributions.base import Distribution
from lambdamu.estimate.methods.lives.survival_limits import at_risk
from lambdamu.ingest.unrepaired.lives import Lives

# An age is hardly observed if under this share of the units of some later age were at risk.
LEAST_SHARE_AT_RISK = 0.1


def hardly_observed_until(lives: Lives) -> float:
    """The last age that is hardly observed; 0 if there is none."""
    entries = np.unique(lives.entry[lives.entry > 0])
    # The number at risk has its troughs just before an entry, and its peaks just after one.
    before, after = (
        at_risk(lives, lives.last_age, ages) for ages in (entries, np.nextafter(entries, np.inf))
    )
    most_later = np.flip(np.maximum.accumulate(np.flip(after)))
    return float(entries[before < LEAST_SHARE_AT_RISK * most_later].max(initial=0))


def given_survival_to(lives: Lives, age: float) -> Lives:
    """The units seen beyond `age`, as if none could fail before it. Their S is S(t)/S(`age`).

    A failure whose interval holds `age` counts as having come after it.
    """
    later = lives.take(lives.last_age > age)
    entry = np.where(later.entry > age, later.entry, 0)
    return replace(later, shortest=np.maximum(later.shortest, age), entry=entry)


def log_survival_given(life: Distribution, age: float, later_ages: Floats) -> Floats:
    """ln S(t)/S(`age`) at each of `later_ages`; 0 for those before `age`."""
    return life.log_survival(np.maximum(later_ages, age)) - life.log_survival(np.array(age))
