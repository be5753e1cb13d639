import numpy as np

from lambdamu.markov.ctmdp import PhasedDelay, weave
from lambdamu.markov.transition_system import INSTANT, Step, TransitionSystem, minimise


def test_minimising_and_weaving_alone():
    # 0 steps at once to 2 or 3, which both wait for delay 0 and are then critical.
    steps = [(Step(INSTANT, 0, 2), Step(INSTANT, 0, 3)), (), (Step(0, 0, 1),), (Step(0, 0, 1),)]
    minimal, block = minimise(TransitionSystem(steps, 1), ageing=1)
    assert block == [0, 1, 0, 0] and minimal.steps == [(Step(0, 0, 1),), ()]
    process = weave(minimal, [PhasedDelay(np.array([[0, 2.0, 0], [0, 0, 2]]))])
    assert (
        process.rates_per_s.toarray().tolist() == [[0, 2, 0, 0], [0, 0, 2, 0]]
        and process.uniform_rate_per_s == 2
    )
