"""Redundant channels, whose verdicts stand side by side in the rows of one log.

A log is read once for all its channels. For that, the verdicts in a row are packed into one joint
state, with a digit in base 3 for each channel: 0 is operational, 1 is failed, and 2 is no verdict.
The joint state 0 is thus operational in every sense.

A series is a channel, a pair of channels or the system. Its verdict follows from those of the
channels, in the three-valued logic of expressions. So a pair is operational wherever one of its
channels is, even if the other has no verdict.
"""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import combinations, product

import numpy as np

from lambdamu.core.arrays import Floats, Ints
from lambdamu.core.errors import InputError, choose_from, listed, placed, quoted
from lambdamu.core.expressions import CONSTANTS, KEYWORDS, Expression, parse
from lambdamu.core.labels import SYSTEM, label_of, pair_name

# Eight channels make 37 series, and joint states that fit into 16 bits.
MOST_CHANNELS = 8
_BASE, _NO_VERDICT = 3, 2
_NAME = re.compile(r"[^\W\d][\w.-]*")
_EXAMPLE = '--channel "camera=camera_ok == 0" --channel "lidar=lidar_ok == 0"'

# For each channel by its name: 1 where it is failed, 0 where it is operational, and otherwise NaN.
Verdicts = Mapping[str, Floats]


@dataclass(frozen=True)
class Channels:
    """The criterion for failure of each channel, by its name; and when the system is down."""

    criteria: Mapping[str, str]
    down_when: Expression

    @classmethod
    def of(cls, definitions: Sequence[str], down_when: str | None) -> "Channels":
        """Check the values of --channel and of --down-when."""
        with placed("--channel"):
            criteria = _criteria_by_name(definitions)
        with placed("--down-when"):
            all_failed = " and ".join(f"`{name}`" for name in criteria)
            channels = cls(criteria, parse(down_when or all_failed))
            channels._check_down_when()
        return channels

    @property
    def pairs(self) -> dict[str, tuple[str, str]]:
        """The two channels of each pair, by the pair's name."""
        return {pair_name(*pair): pair for pair in combinations(self.criteria, 2)}

    @property
    def system_criterion(self) -> str:
        """When the system is down, as messages show it."""
        return self.down_when.text.replace("`", "")

    def verdicts(self, joint_state: Ints) -> dict[str, Floats]:
        """Unpack joint states. A negative one is an unobserved row, which has no verdict."""
        meaning = np.array([0, 1, np.nan])
        return {
            name: meaning[np.where(joint_state < 0, _NO_VERDICT, joint_state // _BASE**i % _BASE)]
            for i, name in enumerate(self.criteria)
        }

    def verdict_of(self, series: str, verdicts: Verdicts) -> Floats:
        """The verdict on a channel, a pair or the system."""
        if series in verdicts:
            return verdicts[series]
        if series == SYSTEM:
            return self._system_verdict(verdicts)
        first, second = (verdicts[name] for name in self.pairs[series])
        return np.where((first == 0) | (second == 0), 0, first * second)

    def _system_verdict(self, verdicts: Verdicts) -> Floats:
        """The verdict that holds however the channels without one stand; NaN if there is none."""
        if_operational, if_failed = (
            self._is_down({name: np.nan_to_num(v, nan=guess) for name, v in verdicts.items()})
            for guess in (0, 1)
        )
        return np.where(if_operational == if_failed, if_failed, np.nan)

    def _is_down(self, verdicts: Verdicts) -> Floats:
        folded = {name.casefold(): verdict for name, verdict in verdicts.items()}
        operands = {name: folded[name.casefold()] for name in self.down_when.names}
        return np.asarray(self.down_when.evaluate(operands) != 0, float)

    def _check_down_when(self) -> None:
        """Refuse a system that is not coherent, which is nearly always a slip in the expression."""
        names, text = list(self.criteria), quoted(self.down_when.text)
        for name in self.down_when.names:
            if name.casefold() not in map(str.casefold, names):
                remedy = choose_from(name, names, "channels")
                raise InputError(f"{quoted(name)} is not a channel.", remedy)
        remedy = (
            "A channel's name is true while that channel is failed, as in "
            f'"count({listed(names)}) >= 2".'
        )
        if not self.down_when.names or self.down_when.words():
            raise InputError(f"{text} does not say which channels have failed.", remedy)
        # The table has an axis for each channel, from operational to failed.
        cases = np.transpose(list(product((0.0, 1.0), repeat=len(names))))
        is_down = self._is_down(dict(zip(names, cases, strict=True))).reshape((2,) * len(names))
        if is_down.flat[0]:
            raise InputError(f"{text} is true although no channel has failed.", remedy)
        if not is_down.flat[-1]:
            raise InputError(f"{text} is false although all channels have failed.", remedy)
        for axis, name in enumerate(names):
            if (np.diff(is_down, axis=axis) < 0).any():
                raise InputError(f"By {text}, a failure of {name} can repair the system.", remedy)


def joint_state_of(verdicts: Iterable[Floats]) -> Ints:
    """Pack the verdicts of the channels, which come in their order."""
    joint_state = np.zeros((), np.int16)
    for i, verdict in enumerate(verdicts):
        # NaN is not 0, and so counts twice.
        digit = (verdict != 0).view(np.int8) + np.isnan(verdict)
        joint_state = joint_state + np.multiply(digit, _BASE**i, dtype=np.int16)
    return joint_state


def without_any_verdict(channel_count: int) -> int:
    """The joint state in which no channel has a verdict."""
    return int(_BASE**channel_count - 1)


@cache
def lacking_a_verdict(channel_count: int) -> Ints:
    """The joint states in which some channel has no verdict."""
    digits = np.array(list(product(range(_BASE), repeat=channel_count)))
    return np.flatnonzero((digits == _NO_VERDICT).any(axis=1))


def _criteria_by_name(definitions: Sequence[str]) -> dict[str, str]:
    if len(definitions) == 1:
        raise InputError("needs two channels or more.", "For a single one, give --failed-when.")
    if len(definitions) > MOST_CHANNELS:
        cause = f"has {len(definitions):,} channels, which is over {MOST_CHANNELS}."
        raise InputError(cause, "Combine some of them in one criterion, with and or with or.")
    criteria: dict[str, str] = {}
    for definition in definitions:
        name, _, criterion = (part.strip() for part in definition.partition("="))
        if not (_NAME.fullmatch(name) and criterion) or criterion.startswith("="):
            cause = f"{quoted(definition)} is not a name, an = and a criterion for failure."
            raise InputError(cause, f"Write it like {_EXAMPLE}. A name is one word.")
        if name.casefold() == SYSTEM:
            cause = f"{quoted(name)} stands for all channels together, and cannot name one."
            raise InputError(cause, "Give that channel another name.")
        if name.casefold() in (*KEYWORDS, *CONSTANTS) or label_of(name) != name:
            raise InputError(f"{quoted(name)} is a reserved word.", "Choose another name.")
        if name.casefold() in map(str.casefold, criteria):
            raise InputError(f"Two channels are called {quoted(name)}.", "Rename one.")
        parse(criterion)
        criteria[name] = criterion
    return criteria
