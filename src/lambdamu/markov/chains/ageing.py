# MOVED
from lambdamu.markov.chains.phases import Ageing as Ageing
from lambdamu.markov.chains.phases import phases_for as phases_for
