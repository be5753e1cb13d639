# MOVED
from lambdamu.markov.chains import MOST_WORK as MOST_WORK
from lambdamu.markov.chains import STIFFEST as STIFFEST
from lambdamu.markov.chains import TOLERANCE as TOLERANCE
from lambdamu.markov.chains import Inflow as Inflow
