# MOVED
from lambdamu.markov.system import MOST_JUMPS as MOST_JUMPS
from lambdamu.markov.system import MOST_JUMPS_IN_A_RUN as MOST_JUMPS_IN_A_RUN
from lambdamu.markov.system import Paths as Paths
from lambdamu.markov.system import too_many_jumps as too_many_jumps
