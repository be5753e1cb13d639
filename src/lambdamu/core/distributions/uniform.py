# MOVED
from lambdamu.core.distributions import Uniform as Uniform
