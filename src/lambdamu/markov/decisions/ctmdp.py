# MOVED
from lambdamu.markov.ctmdp import DecisionProcess as DecisionProcess
