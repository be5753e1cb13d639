# MOVED
from lambdamu.models.definition import transition_time
from lambdamu.models.timings import time_forms as time_forms

time_at = transition_time
