# MOVED
from lambdamu.markov.chains.phases import MOST_PHASES as MOST_PHASES
from lambdamu.markov.chains.phases import USUAL_PHASES as USUAL_PHASES
from lambdamu.markov.chains.phases import Phases as Phases
from lambdamu.markov.chains.phases import is_phase_type as is_phase_type
from lambdamu.markov.chains.phases import phase_notes as phase_notes
from lambdamu.markov.chains.phases import phases_of as phases_of
