# MOVED
from lambdamu.estimate.sequences.spans import bins_of as bins_of
