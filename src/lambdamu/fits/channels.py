"""What an estimate hands to a model about redundant channels, beside the fit of each."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Annotated

from pydantic import Field

from lambdamu.core.results import Condition

# The joint state for all the combinations of failed channels in which the system is down.
SYSTEM_FAILED = "system_failed"


@dataclass(frozen=True)
class Dependence:
    """What a log shows of whether two channels are independent.

    Attributes
    ----------
    channels
        The conditions under which the two have their fits.
    excess
        The factor by which they were failed together more than by chance; 1 if they were not.
    contradiction
        How the log contradicts independence, as a clause. Empty if chance explains the excess.
    together
        The conditions whose fits are of the two channels' joint outages. Only --channel gives any.
    """

    channels: Annotated[Sequence[Condition], Field(min_length=2, max_length=2)]
    excess: Annotated[float, Field(ge=1)]
    contradiction: str
    together: Sequence[Condition] = field(default_factory=list)


@dataclass(frozen=True)
class JointState:
    """One combination of failed channels, as a log has passed through it.

    Attributes
    ----------
    time_s, least_s, most_s
        The time spent in it, and the confidence limits of that.
    jumps
        How often each other joint state came next, by that state's name.
    """

    name: str
    time_s: Annotated[float, Field(gt=0)]
    least_s: Annotated[float, Field(gt=0)]
    most_s: Annotated[float, Field(gt=0)]
    jumps: Mapping[str, Annotated[int, Field(gt=0)]]


def joint_state_name(failed_channels: Sequence[str]) -> str:
    """The name of the joint state in which just these channels are failed."""
    return f"{'+'.join(failed_channels)}_failed" if failed_channels else "all_operational"
