# MOVED
from lambdamu.estimate.sequences.timeline import GAP as GAP
from lambdamu.estimate.sequences.timeline import RUN_EDGE as RUN_EDGE
from lambdamu.estimate.sequences.timeline import Sequences as Sequences
from lambdamu.estimate.sequences.timeline import find_sequences as find_sequences
