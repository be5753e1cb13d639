# MOVED
from lambdamu.core.distributions import Weibull as Weibull
