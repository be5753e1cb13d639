# MOVED
from lambdamu.estimate.sequences.timeline import is_too_long as is_too_long
