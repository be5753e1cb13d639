# MOVED
from lambdamu.markov.extrapolation import EARLY_PART as EARLY_PART
from lambdamu.markov.extrapolation import ROUGH as ROUGH
from lambdamu.markov.extrapolation import SMOOTH as SMOOTH
from lambdamu.markov.extrapolation import Accuracy as Accuracy
from lambdamu.markov.extrapolation import Integrand as Integrand
from lambdamu.markov.extrapolation import integral as integral
