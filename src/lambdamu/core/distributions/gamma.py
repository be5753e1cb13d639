# MOVED
from lambdamu.core.distributions import Gamma as Gamma
