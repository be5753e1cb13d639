"""Weaving delays into a transition system, and time-bounded reachability in the resulting CTMDP."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse, special

from lambdamu.core.arrays import Floats, Ints, group_sizes
from lambdamu.core.errors import InputError, NoTrustworthyAnswer
from lambdamu.core.parallel import report_progress
from lambdamu.markov.phase_type import Phases
from lambdamu.markov.transition_system import TransitionSystem

MOST_STATES, MOST_WORK = 3_000_000, 1e11


class Delay(NamedTuple):
    """Phases that begin in phase 0: the rates between them, and in a last column those of
    elapsing.
    """

    rates_per_s: Floats

    @classmethod
    def of(cls, phases: Phases) -> "Delay":
        """`phases`, with one first phase in front if there are several to begin in."""
        size, rate = len(phases.start), phases.rate_per_s
        rates = np.zeros((size, size + 1))
        rates[np.arange(size), np.where(phases.last, size, np.arange(size) + 1)] = rate
        if np.count_nonzero(phases.start) == 1:
            return cls(rates)
        # A stage of rate r is one of a higher rate R, and with chance 1 - r/R another of rate r.
        first = phases.start @ rates + np.append(phases.start * (rate.max() - rate), 0)
        return cls(np.pad(np.vstack([first, rates]), ((0, 0), (1, 0))))


@dataclass(frozen=True)
class DecisionProcess:
    """States in which time passes; then the critical state; then open choices between those.

    `rates_per_s` leads from each timed state to any of the three. Choice c may take any of
    `options` from `first_option[c]` up to the next choice's. Choice 0 is the start.
    """

    rates_per_s: sparse.csr_array
    options: Ints
    first_option: Ints
    # Each state of the transition system with all its delays in phase 0; -1 if no time passes in
    # it.
    offsets: Ints

    @cached_property
    def uniform_rate_per_s(self) -> float:
        """The rate at which every state is left, once idle steps make up the difference."""
        return float(self.rates_per_s.sum(axis=1).max(initial=0))

    def choices(self) -> list[Ints]:
        """The options of each choice."""
        sizes = group_sizes(self.first_option, len(self.options))
        return [self.options[a : a + n] for a, n in zip(self.first_option, sizes, strict=True)]

    def reach(self, time_s: float, worst: bool) -> Floats:
        """From each state and choice, the highest (or lowest) chance of the critical state in time.

        Backwards over the number of steps taken, after Baier, Hermanns, Katoen and Haverkort.
        """
        size, mean = self.rates_per_s.shape[0], self.uniform_rate_per_s * time_s
        pick = np.maximum if worst else np.minimum
        idle = 1 - self.rates_per_s.sum(axis=1) / (self.uniform_rate_per_s or 1)
        chances = self.rates_per_s / (self.uniform_rate_per_s or 1)
        # More steps than `last` have a chance below `tail`, which must be small beside the result.
        for tail in (1e-17, 1e-50, 1e-300):
            last = math.ceil(mean + math.sqrt(-2 * mean * math.log(tail)) - math.log(tail))
            if last * (chances.nnz + 20_000) > MOST_WORK:
                raise NoTrustworthyAnswer(
                    f"That time takes {last:,} steps of the fastest delays, too many for this "
                    f"chart.",
                    "Ask for an earlier time, lower --phases, or make very short delays "
                    "instantaneous.",
                )
            values = np.zeros(chances.shape[1])
            for step in range(last, -1, -1):
                values[:size] = chances @ values + np.maximum(idle, 0) * values[:size]
                values[size] = special.gammainc(step, mean) if step else 1.0
                values[size + 1 :] = pick.reduceat(values[self.options], self.first_option)
                report_progress("Solving", 1 - step / last)
            if values[size + 1] > 1e10 * tail or not mean or (not values[size + 1] and last > size):
                break
        return np.minimum(values, 1)


def weave(system: TransitionSystem, delays: Sequence[Delay]) -> DecisionProcess:
    """Give each state in which time passes every combination of its running delays' phases."""
    running = {
        s: sorted({step.label for step in own})
        for s, own in enumerate(system.steps)
        if system.is_timed(s)
    }
    shapes = {s: [len(delays[d].rates_per_s) for d in own] for s, own in running.items()}
    sizes = [math.prod(shape) for shape in shapes.values()]
    if (size := sum(sizes)) > MOST_STATES:
        raise InputError(
            f"With its phases the chart has {size:,} states, over {MOST_STATES:,}.",
            "Lower --phases.",
        )
    offsets = np.full(len(system.steps), -1)
    offsets[list(running)], offsets[system.critical] = np.cumsum([0, *sizes])[:-1], size
    strides = {
        s: {d: math.prod(shapes[s][i + 1 :]) for i, d in enumerate(own)}
        for s, own in running.items()
    }
    options = [np.array([offsets[state] for state, _ in sorted(system.settles_in[0])])]
    widths, choices = [np.array([len(options[0])])], 1
    moves = [(np.zeros(0, np.int32), np.zeros(0, np.int32), np.zeros(0))]
    for (state, own), count in zip(running.items(), sizes, strict=True):
        phase = {
            d: np.arange(count) // strides[state][d] % n
            for d, n in zip(own, shapes[state], strict=True)
        }
        for delay in own:
            rates = delays[delay].rates_per_s[phase[delay]]
            rows, onward = np.nonzero(rates)
            targets = offsets[state] + rows + (onward - phase[delay][rows]) * strides[state][delay]
            done = rows[elapses := onward == rates.shape[1] - 1]
            ends = [
                sum(
                    (
                        phase[d][done] * stride
                        for d, stride in strides.get(end, {}).items()
                        if d in phase and d != delay and not resets >> d & 1
                    ),
                    np.full(len(done), offsets[end]),
                )
                for end, resets in system.outcomes(state, delay)
            ]
            if len(ends) == 1:
                targets[elapses] = ends[0]
            else:
                targets[elapses] = size + 1 + choices + np.arange(len(done))
                options.append(np.column_stack(ends).ravel())
                widths.append(np.full(len(done), len(ends)))
                choices += len(done)
            moves.append(
                (
                    (offsets[state] + rows).astype(np.int32),
                    targets.astype(np.int32),
                    rates[rows, onward],
                )
            )
    origins, ends_at, speeds = map(np.concatenate, zip(*moves, strict=True))
    matrix, width = (
        sparse.csr_array((speeds, (origins, ends_at)), (size, size + 1 + choices)),
        np.concatenate(widths),
    )
    return DecisionProcess(matrix, np.concatenate(options), np.cumsum(width) - width, offsets)
