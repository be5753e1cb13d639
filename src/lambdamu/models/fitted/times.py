"""The time distributions that are made from fits, other than a plain fitted family.

Each class is a function from the values of some model parameters to a distribution. The uncertainty
of a curve is carried by a parameter that selects one of the `CURVES`: the lower confidence limit
(LOW), the estimate (VALUE) or the upper confidence limit (HIGH).

Kaplan–Meier curve
    Let S(t) be the probability that a logged sojourn lasts longer than t.

    A model restarts its clocks in each state, while an outage goes on through them. So if a state
    is entered at a fixed age a of the outage, its repair has the survival function S(a + t)/S(a).

    If the logged state has several exits, an exit with the share p of their rates gets the survival
    function S(t)ᵖ, so that the earliest of them has S. This assumes that which exit is taken does
    not depend on the sojourn time.

Lives of new units
    The estimate is the fitted family. The confidence limits are curves that assume no family.

Distance and demands
    At a steady speed v, a life of x km lasts x/v, and a rate of λ per km is the rate λ·v. Demands
    that come at the rate d, and fail with the probability p each, give the rate p·d.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from lambdamu.core.arrays import Floats
from lambdamu.core.distributions import NEVER, Distribution, Tabulated
from lambdamu.core.uncertainty import Fit, Spread
from lambdamu.fits.names import (
    AT_THE_ESTIMATE,
    CURVES,
    FAILURE,
    HEAD,
    HIGH,
    LOW,
    SPLIT,
    STRETCHED_CURVES,
    TAIL,
    VALUE,
    distribution_of,
)
from lambdamu.models.timings import MakeDistribution

# A tabulated time that exceeds the age by less than this share of it counts as equal to the age.
_AGE_ROUNDING = 1e-9
# The head's curve gives way to the tail's between these shares of the time of the split.
_CROSSOVER = (0.998, 0.999)


@dataclass(frozen=True)
class KaplanMeierTime:
    """The time until one exit from a logged state, by the Kaplan–Meier curve of its sojourns.

    The curve is in `fit`, which has this `position` among the fits. `rate_key` names the exit.
    """

    position: int
    fit: Fit
    rate_key: str

    @property
    def exits(self) -> list[str]:
        """The keys of the rates of all exits from the logged state."""
        return [key for key in self.fit.centre if key not in AT_THE_ESTIMATE]

    def __call__(
        self, rate_per_s: float, head: float, split_s: float, tail: float, *rates_and_delays: float
    ) -> Distribution:
        """The distribution for these values of the model's parameters.

        Parameters
        ----------
        rate_per_s
            The rate of this exit. If it is the only exit, time is scaled by the estimated rate over
            this one, so that a lower rate makes all sojourns longer.
        head, split_s, tail
            Which of the CURVES applies before the time `split_s`, and which after it.
        rates_and_delays
            The rates of all `exits`, followed by the delays whose sum is the age on entry.
        """
        if not rate_per_s:
            return NEVER
        count = len(self.exits)
        times_s, survival = self._joined_curve(round(head), split_s, round(tail))
        if count == 1:
            times_s = self.fit.centre[self.rate_key] / rate_per_s * times_s
        times_s, survival = _remaining_after(sum(rates_and_delays[count:]), times_s, survival)
        if count != 1:
            if self.rate_key != max(self.exits, key=self.fit.centre.__getitem__):
                # Only the most frequent exit ends the longest sojourn, where S falls to 0.
                survival = np.maximum(survival, survival[survival > 0].min())
            survival **= rate_per_s / sum(rates_and_delays[:count])
        return Tabulated.through(times_s.tolist(), survival.tolist())

    def sojourn(self, curve: int, age_s: float) -> Distribution:
        """The time from `age_s` until any exit, by one of the CURVES."""
        if not self.fit.centre[self.rate_key]:
            return NEVER
        times_s, survival = _remaining_after(age_s, *self._joined_curve(curve, 0, curve))
        return Tabulated.through(times_s.tolist(), survival.tolist())

    def _joined_curve(self, head: int, split_s: float, tail: int) -> tuple[Floats, Floats]:
        """Times and survival probabilities: the curve `head` until `split_s`, and then `tail`."""
        table = self.fit.survival
        assert table is not None
        times_s = np.array(table["time_s"])
        if not split_s:
            # Only a table from `overlaps` has further curves. In any other, the estimate stands in.
            return times_s, np.array(table.get((*CURVES, *STRETCHED_CURVES)[tail], table["value"]))
        head_end_s, tail_start_s = np.multiply(split_s, _CROSSOVER)
        early_s = np.append(times_s[times_s < head_end_s], head_end_s)
        late_s = np.append(tail_start_s, times_s[times_s > tail_start_s])
        early = np.interp(early_s, times_s, table[CURVES[head]])
        late = np.interp(late_s, times_s, table[CURVES[tail]])
        # A survival function cannot rise, so the head is kept above the start of the tail.
        return np.append(early_s, late_s), np.append(np.maximum(early, late[0]), late)


def _remaining_after(age_s: float, times_s: Floats, survival: Floats) -> tuple[Floats, Floats]:
    """The table of S(a + t)/S(a) for the age a, from the table of S."""
    at_age = float(np.interp(age_s, times_s, survival))
    if not at_age:
        # No sojourn reaches this age, so the distribution after it does not matter.
        return times_s, survival
    later = times_s > age_s * (1 + _AGE_ROUNDING)
    remaining = np.minimum(survival[later] / at_age, 1)
    return np.append(0, times_s[later] - age_s), np.append(1, remaining)


def with_split_limits(fit: Fit, splits_s: Iterable[float]) -> Fit:
    """A Kaplan–Meier fit whose curve also moves to its limits on just one side of each split.

    A result can rise with the time spent before a deadline, and fall with the share of sojourns
    that outlast it. Moving the whole curve to a limit would let the two cancel out. So the curve is
    also moved only before, and only after, the time of each competing transition. The largest of
    these moves covers the joint error of the two parts if their correlation is a half or more.

    Times in `splits_s` that lie outside the tabulated curve are ignored.
    """
    assert fit.survival is not None
    first_s, last_s = fit.survival["time_s"][1], fit.survival["time_s"][-1]
    whole_curve, *others = fit.spreads
    one_sided = [
        {SPLIT: split_s, side: limit}
        for split_s in sorted(set(splits_s))
        if first_s <= split_s < last_s
        for side in (HEAD, TAIL)
        for limit in (LOW, HIGH)
    ]
    return replace(fit, spreads=(Spread((*one_sided, *whole_curve.points)), *others))


@dataclass(frozen=True)
class EnvelopeTime:
    """The life of a new unit: the family of `fit`, or the curve at one of its confidence limits."""

    fit: Fit

    def __call__(self, *numbers: float) -> Distribution:
        """The distribution for the family's parameters, followed by one of the CURVES.

        The family's last parameter is its scale or rate. Where that differs from the estimate, the
        ages of a limiting curve are scaled in the same proportion.
        """
        *parameters, curve = numbers
        family = distribution_of(str(self.fit.family))
        make: MakeDistribution = family
        if round(curve) == VALUE:
            return make(*parameters)
        assert self.fit.life_limits is not None
        name, power = list(family.PARAMETERS.items())[-1]
        scale_factor = (parameters[-1] / self.fit.centre[f"{FAILURE.name}_{name}"]) ** power
        ages_s = scale_factor * np.array(self.fit.life_limits["age"])
        return Tabulated.through(ages_s.tolist(), self.fit.life_limits[CURVES[round(curve)]])


@dataclass(frozen=True)
class ExposureTime:
    """A distribution of kilometres or demands, as a distribution of time.

    `make` takes parameters that are in kilometres or demands to these `powers`. `rate_unit_s` is
    the unit of time in the exposure rate: 3600 s for a speed in km/h.
    """

    make: MakeDistribution
    powers: Sequence[int]
    rate_unit_s: float

    def __call__(self, exposure_rate: float, *parameters: float) -> Distribution:
        """The distribution at a speed or demand rate. What is not exposed at all never fails."""
        if not exposure_rate:
            return NEVER
        s_per_unit = self.rate_unit_s / exposure_rate
        with_powers = zip(parameters, self.powers, strict=True)
        return self.make(*(value * s_per_unit**power for value, power in with_powers))
