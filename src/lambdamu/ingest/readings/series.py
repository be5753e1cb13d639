# MOVED
from lambdamu.ingest.readings.sample_checks import TURNS_QUARTILE_RATIO as TURNS_QUARTILE_RATIO
from lambdamu.ingest.readings.sample_checks import take_turns as take_turns
