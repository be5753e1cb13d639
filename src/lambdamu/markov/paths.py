"""Simulated runs, in the form that every sampler gives them."""

from dataclasses import dataclass

from lambdamu.core.arrays import Columns, Flags, Floats, Ints
from lambdamu.core.errors import InputError

MOST_JUMPS, MOST_JUMPS_IN_A_RUN = 200_000_000, 20_000_000


@dataclass(frozen=True)
class Paths(Columns):
    """The stays of whole runs, in order. `state` has a column for each component."""

    run: Ints
    start_s: Floats
    state: Ints
    down: Flags
    loss: Floats


def too_many_jumps() -> InputError:
    """The refusal of a simulation that would run for very long."""
    return InputError(
        f"The simulation would take over {MOST_JUMPS:,} transitions, or {MOST_JUMPS_IN_A_RUN:,} in "
        "one run.",
        "Lower --duration or --runs. For rare events, use solve.",
    )
