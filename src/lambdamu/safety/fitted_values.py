# MOVED
from lambdamu.safety.solving import fitted_values as fitted_values
