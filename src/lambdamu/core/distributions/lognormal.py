# MOVED
from lambdamu.core.distributions import Lognormal as Lognormal
