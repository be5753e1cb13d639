# MOVED
from lambdamu.markov.chains.structure import Ends as Ends
from lambdamu.markov.chains.structure import Passing as Passing
from lambdamu.markov.chains.structure import Possible as Possible
from lambdamu.markov.chains.structure import hidden_by as hidden_by
