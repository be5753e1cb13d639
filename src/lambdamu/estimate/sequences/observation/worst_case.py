# MOVED
from lambdamu.estimate.sequences.worst_case import WorstCase as WorstCase
from lambdamu.estimate.sequences.worst_case import scrutinise as scrutinise
