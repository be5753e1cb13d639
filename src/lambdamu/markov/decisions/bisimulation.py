"""Minimising a transition system: its quotient under branching bisimulation.

A state's signature is the set of (label, resets, block of the target) that it can reach after inert
steps: instantaneous ones that reset nothing and stay within its block. Blocks are split by
signature until none splits any more. Assumes no loop of instantaneous steps.

Source: Blom and Orzan, Distributed Branching Bisimulation Reduction of State Spaces.
"""

from collections.abc import Sequence
from typing import NamedTuple

from lambdamu.markov.decisions.transition_system import INSTANT, Step, TransitionSystem


class Quotient(NamedTuple):
    """The minimal system, and the state of it that each original state became."""

    system: TransitionSystem
    block_of: list[int]


def minimise(system: TransitionSystem) -> Quotient:
    """Begin with the critical state apart from all others."""
    block_of, blocks = [int(state == system.critical) for state in range(len(system.steps))], 0
    while True:
        keys = zip(block_of, _signatures(system, block_of), strict=True)
        numbers: dict[tuple[int, frozenset[Step]], int] = {}
        refined = [numbers.setdefault(key, len(numbers)) for key in keys]
        if len(numbers) == blocks:
            break
        block_of, blocks = refined, len(numbers)
    renamed = dict(zip(block_of, refined, strict=True))
    steps = [
        tuple(sorted(step._replace(target=renamed[step.target]) for step in signature))
        for _, signature in numbers
    ]
    return Quotient(TransitionSystem(steps, refined[system.critical]), refined)


def _signatures(system: TransitionSystem, block_of: Sequence[int]) -> list[frozenset[Step]]:
    signatures: list[frozenset[Step]] = [frozenset()] * len(system.steps)
    for state in system.order:
        own: set[Step] = set()
        for label, resets, target in system.steps[state]:
            is_inert = label == INSTANT and not resets and block_of[target] == block_of[state]
            own |= signatures[target] if is_inert else {Step(label, resets, block_of[target])}
        signatures[state] = frozenset(own)
    return signatures
