# MOVED
from lambdamu.estimate.sequences.evidence import Outages as Outages
