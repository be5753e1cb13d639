# MOVED
from lambdamu.core.distributions import NEVER as NEVER
from lambdamu.core.distributions import Exponential as Exponential
