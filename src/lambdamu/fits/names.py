"""The names of the events, quantities, methods and parameters that estimates and models share."""

from typing import NamedTuple

from lambdamu.core.distributions import Distribution, Exponential, Lognormal, Lomax, Weibull
from lambdamu.core.labels import FAILED, OPERATIONAL

StatePair = tuple[int, int]


class Change(NamedTuple):
    """Failure or repair: its name, the states that it leads between, and its mean time's name."""

    name: str
    origin: int
    target: int
    mean_time: str

    @property
    def rate(self) -> str:
        """The name of the change's rate, such as 'failure_rate'."""
        return f"{self.name}_rate"

    @property
    def pair(self) -> StatePair:
        """The states that the change leads from and to."""
        return self.origin, self.target


FAILURE = Change("failure", OPERATIONAL, FAILED, "mttf")
REPAIR = Change("repair", FAILED, OPERATIONAL, "mttr")
CHANGES = (FAILURE, REPAIR)

# Quantities.
B10_LIFE, UNRELIABILITY = "b10_life", "unreliability"
LONG_OUTAGE_RATE, LONG_OUTAGES = "long_outage_rate", "long_outages"
DEPENDENCE_FACTOR, BETA_FACTOR = "dependence_factor", "beta_factor"
# Those of encounters: two counts, three shares of them, and quantiles with their levels.
NEVER_OPERATIONAL, WITH_LONG_OUTAGE = "never_operational", "encounters_with_long_outage"
NEVER_OPERATIONAL_PROBABILITY = "never_operational_probability"
LONG_OUTAGE_PROBABILITY = "long_outage_probability"
LATE_DETECTION_PROBABILITY = "late_detection_probability"
FIRST_DETECTION_QUANTILES = {
    f"first_detection_p{percent}": percent / 100 for percent in (50, 90, 99)
}

# Methods. The rows of `against` are ratios of two releases.
POISSON, BINOMIAL = "poisson", "binomial"
RENEWAL_REGRESSION = "renewal_regression"
KAPLAN_MEIER = "kaplan_meier"
AGAINST, DEPENDENCE, ENCOUNTERS = "against", "dependence", "encounters"
# These are slow, and are computed only on request.
LIFELINES_METHODS = ("lifelines_exponential", "lifelines_weibull")

# A fit of a survival function S(t) has three curves: the estimate between its confidence limits.
CURVES = ("low", "value", "high")
LOW, VALUE, HIGH = range(len(CURVES))
# A model may add two more, on which the long outages are shorter or longer, and no more frequent.
STRETCHED_CURVES = ("shorter", "longer")
# The parameters of a Kaplan–Meier fit pick a curve by its number: HEAD up to the time SPLIT, and
# TAIL from there on.
HEAD, SPLIT, TAIL = "head", "split_s", "tail"
AT_THE_ESTIMATE = {HEAD: VALUE, SPLIT: 0.0, TAIL: VALUE}
# The parameter of an envelope of lives picks the fitted family (VALUE), or one of the limits.
CURVE = "curve"

# The methods that fit a family of distributions have its name.
FITTED_DISTRIBUTIONS: dict[str, type[Distribution]] = {
    "exponential": Exponential,
    "weibull": Weibull,
    "lognormal": Lognormal,
    "pareto": Lomax,
}


def family_of(method: str) -> str:
    """The name of the family that a method fits, such as "weibull" for lifelines_weibull."""
    return method.removeprefix("lifelines_").removesuffix("_regression")


def distribution_of(method: str) -> type[Distribution]:
    """The distribution whose parameters a method estimates. Most estimate a constant rate."""
    return FITTED_DISTRIBUTIONS.get(family_of(method), Exponential)
