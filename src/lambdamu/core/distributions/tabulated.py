# MOVED
from lambdamu.core.distributions import FOR_EVER_S as FOR_EVER_S
from lambdamu.core.distributions import Tabulated as Tabulated
