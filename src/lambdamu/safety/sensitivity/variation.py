# MOVED
from lambdamu.safety.sensitivity_analysis import variable_parameters

parameters_of = variable_parameters
