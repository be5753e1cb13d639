# MOVED
from lambdamu.export.rates import convert_to_time

at_paces = convert_to_time
