# MOVED
from lambdamu.core.distributions import Empirical as Empirical
