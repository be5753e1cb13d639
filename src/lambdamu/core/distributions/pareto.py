# MOVED
from lambdamu.core.distributions import Lomax as Lomax
from lambdamu.core.distributions import Pareto as Pareto
