# MOVED
from lambdamu.core.distributions import Distribution as Distribution
