# MOVED
from lambdamu.models.timings import as_timing as as_timing
