"""Channels that interact only by reading clock components, solved one at a time.

The setting of the clocks is a known function of time. So channels whose guards read nothing else
but their own members are independent at every moment, as two sensors under one proof test are:

    P(joint state at t) = ∏ pᶜ(t)   over the channels c,
    moves of channel c per second = mᶜ(t)·∏ pᵈ(t)   over the other channels d.

During each segment of the `timetable`, a channel is a Markov chain of its own phases. Those are
never multiplied with the phases of other channels, so each can have as many as ageing needs.

The averages over time do not multiply, as all channels are worst just before a test. They are
integrals of the products above, by Boole's rule. Its steps begin each segment below the time of the
fastest phase, and grow with the time since then. An average that differs from that by Simpson's
rule is NaN. So is one over very many segments before the channels have settled, and the long run
without a short period.

The first failure ties the channels together, and cannot be computed in this way.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction
from functools import cached_property, reduce
from itertools import pairwise, repeat
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from lambdamu.core.arrays import Floats, Ints, outer_flat
from lambdamu.core.numerics import TINY
from lambdamu.core.parallel import report_progress
from lambdamu.markov.chains.chain import Chain
from lambdamu.markov.chains.doublings import Doublings
from lambdamu.markov.chains.matrix_exponential import in_steps
from lambdamu.markov.components.groups.group import ByClass, Group, by_class, unknown_by_class
from lambdamu.markov.components.groups.timetable import (
    Schedule,
    Segment,
    Setting,
    Timetable,
    as_fraction,
    with_clocks_held,
)
from lambdamu.markov.components.product import Product
from lambdamu.markov.components.state_space import Start, all_combinations, explore

# The weights of a panel of four steps: by Boole's rule, and by Simpson's.
_RULES = np.array([[14, 64, 24, 64, 14], [15, 60, 30, 60, 15]]) / 45
# The difference of the two rules overstates the error of the first by far. Even so it must be well
# within the least margin of a result from phases.
_TOLERANCE = 1e-3
# A step is at most this share of the time since the segment began, or of the fastest phase's mean.
_STEP_SHARE, _FIRST_STEP_SHARE = 1 / 16, 1 / 4
# This last share of a segment is taken to be like the last node.
_SHARE_WITHOUT_NODES = 2.0**-18
# The segments of a period, those that are walked one by one, and those of whole periods.
_MOST_IN_A_PERIOD, _MOST_WALKED, _MOST_INTEGRATED = 100, 2000, 50_000
_PERIODS_AT_ONCE = 128
# A channel has settled once each phase has its long-run probability to this share of it, or to this
# absolute difference. Later periods cannot take it further away.
_SETTLED_SHARE, _SETTLED_DIFFERENCE = 1e-5, 1e-40


class _Nodes(NamedTuple):
    """The times since a segment began, and their weights under each of the _RULES (rows).

    The first `shared` times are the same in all longer segments.
    """

    times_s: list[float]
    weights_s: Floats
    shared: int


class _Regime:
    """One channel under one setting of the clocks.

    `origins` and `targets` have the moves between its states. `state_of_phase` numbers the states.
    """

    def __init__(self, rates_per_s: sparse.csr_array, state_of_phase: Ints, states: int) -> None:
        self.doublings = Doublings.of(rates_per_s)
        membership = np.eye(states)[state_of_phase]
        into_states_per_s = (rates_per_s @ membership) * (1 - membership)
        self.origins, self.targets = np.nonzero(membership.T @ into_states_per_s)
        moves_per_s = membership[:, self.origins] * into_states_per_s[:, self.targets]
        self._after = {0.0: np.hstack([membership, moves_per_s])}

    def at_nodes(self, nodes: _Nodes) -> Floats:
        """The probability of each state, and then the rate of each move, from each first phase.

        The axes are the first phase, the node, and the state or move.
        """
        by_node = [self._after[0.0]]
        for k, (earlier_s, time_s) in enumerate(pairwise(nodes.times_s), start=1):
            if (values := self._after.get(time_s)) is None:
                values = self.doublings.backward(by_node[-1], time_s - earlier_s)
                if k < nodes.shared:
                    self._after[time_s] = values
            by_node.append(values)
        return np.stack(by_node, axis=1)


class _Channel:
    """The `members` of a channel, as a chain of their phases under each setting of the `clocks`."""

    def __init__(self, product: Product, clocks: Sequence[int], members: Sequence[int]) -> None:
        self._product, self._clocks, self._members = product, clocks, members
        self._phases, self.initial = all_combinations(product, members)
        shape = [len(product.components[c].states) for c in members]
        self.size = math.prod(shape)
        states = product.states_in(self._phases, members)
        self._state_of_phase = np.ravel_multi_index(tuple(states.values()), shape)
        read = set().union(*map(product.read_by_guards, members))
        self._clocks_read = [k for k, clock in enumerate(clocks) if clock in read]
        self._regimes: dict[Setting, _Regime] = {}

    def under(self, setting: Setting) -> _Regime:
        key = tuple(setting[k] for k in self._clocks_read)
        if key not in self._regimes:
            rows = np.hstack([np.tile(setting, (len(self._phases), 1)), self._phases])
            columns = [*self._clocks, *self._members]
            chain = explore(self._product, columns, start=Start(rows, self.initial))
            self._regimes[key] = _Regime(chain.rates_per_s, self._state_of_phase, self.size)
        return self._regimes[key]

    def after(self, starts: Floats, segments: Iterable[Segment]) -> Floats:
        """The probabilities of the phases after `segments`, from each row of `starts`."""
        for segment in segments:
            starts = self.under(segment.setting).doublings.forward(starts, segment.length_s)
        return starts

    def by_state(self, by_phase: Floats) -> Floats:
        """The sums of each row of `by_phase` by the channel's states."""
        return np.asarray(by_phase @ np.eye(self.size)[self._state_of_phase])


class _Tally:
    """Sums over segments, by joint state of the channels, with a first axis for the _RULES.

    `moves` has a setting and a channel as its key, and that channel's moves in place of its states.
    """

    def __init__(self) -> None:
        self.times_s = defaultdict[Setting, Any](float)
        self.moves = defaultdict[tuple[Setting, int], Any](float)
        self.switches = defaultdict[tuple[Setting, Setting], Any](float)


class ChannelsGroup(Group):
    """The `clocks`, and `channels` whose guards read only the clocks and their own members.

    The group's states come in blocks, one for each setting of the clocks. A block has all
    combinations of the other components' states, and not of their phases.
    """

    def __init__(
        self, product: Product, clocks: Mapping[int, Schedule], channels: Sequence[Sequence[int]]
    ) -> None:
        self._timetable = timetable = Timetable(list(clocks.values()))
        held = with_clocks_held(product, clocks)
        self._channels = [_Channel(held, list(clocks), members) for members in channels]
        others = [c for members in channels for c in members]
        counts = [len(product.components[c].states) for c in others]
        in_block = np.indices(counts).reshape(len(counts), -1)
        size = in_block.shape[1]
        of_clocks = np.repeat(timetable.settings, size, axis=0).T
        columns = [*of_clocks, *np.tile(in_block, len(timetable.settings))]
        super().__init__(product, dict(zip([*clocks, *others], columns, strict=True)))
        self._block = {s: np.arange(size) + k * size for k, s in enumerate(timetable.settings)}
        self._tallies: dict[float | None, _Tally | None] = {}

    def period_s(self, time_s: float | None) -> float:
        return float(self._timetable.period_s or math.inf)

    def _solve(self, time_s: float | None) -> Floats:
        if time_s is None:
            if (tally := self._tally_until(None)) is None:
                return np.full(self.size, np.nan)
            by_rule = (self._times_s(tally, rule) for rule in range(len(_RULES)))
            return _where_rules_agree(*by_rule) / self.period_s(None)
        if not (course := self._course_until(time_s)):
            return np.full(self.size, np.nan)
        first, periods, last = course
        by_channel = []
        for c, channel in enumerate(self._channels):
            probabilities = channel.after(channel.initial[None], first)
            if periods:
                probabilities, _ = in_steps(self._period_matrices[c], probabilities, periods)
            by_channel.append(channel.by_state(channel.after(probabilities, last))[0])
        walked = [*first, *(self._period if periods else ()), *last]
        joint = np.zeros(self.size)
        setting = walked[-1].following if walked else self._timetable.first
        joint[self._block[setting]] = outer_flat(by_channel)
        return joint

    def averages(self, time_s: float | None, classes: Ints) -> ByClass:
        if (tally := self._tally_until(time_s)) is None:
            return unknown_by_class(classes)
        length_s = time_s or self.period_s(None)
        by_rule = (
            by_class(self._times_s(tally, rule), self._moves(tally, rule), classes)
            for rule in range(len(_RULES))
        )
        return ByClass(*(sums / length_s for sums in map(_where_rules_agree, *by_rule)))

    # Walking through the segments.

    @cached_property
    def _period(self) -> list[Segment]:
        """The segments of one period; none if there is no period, or if they are too many."""
        lead_in_s, period_s = self._timetable.lead_in_s, self._timetable.period_s
        segments = list(self._timetable.segments(lead_in_s, lead_in_s + (period_s or 0)))
        return segments if len(segments) <= _MOST_IN_A_PERIOD else []

    @cached_property
    def _period_matrices(self) -> list[Floats]:
        """For each channel, the transition matrix of its phases over one period."""
        return [c.after(np.eye(len(c.initial)), self._period) for c in self._channels]

    def _course_until(self, time_s: float) -> tuple[list[Segment], int, list[Segment]] | None:
        """The first segments, the number of whole periods, and the last segments up to a time.

        None if too many segments would have to be walked one by one.
        """
        timetable, end_s = self._timetable, as_fraction(time_s)
        lead_in_s = timetable.lead_in_s
        if self._period and timetable.period_s and end_s > lead_in_s:
            periods, rest_s = divmod(end_s - lead_in_s, timetable.period_s)
            last = timetable.segments(lead_in_s, lead_in_s + rest_s)
            return list(timetable.segments(Fraction(), lead_in_s)), periods, list(last)
        if timetable.most_segments(end_s) > _MOST_WALKED:
            return None
        return list(timetable.segments(Fraction(), end_s)), 0, []

    def _tally_until(self, time_s: float | None) -> _Tally | None:
        """The sums up to a time, or over one period of the long run; None if out of reach."""
        if time_s not in self._tallies:
            self._tallies[time_s] = self._long_run() if time_s is None else self._mission(time_s)
        return self._tallies[time_s]

    @cached_property
    def _steady_starts(self) -> list[Floats]:
        """For each channel, a row with the long-run probabilities at the start of a period."""
        lead_in = list(self._timetable.segments(Fraction(), self._timetable.lead_in_s))
        starts = []
        for channel, matrix in zip(self._channels, self._period_matrices, strict=True):
            (initial,) = channel.after(channel.initial[None], lead_in)
            # The chain whose rates are the entries off the diagonal has the same steady state.
            phases = np.arange(len(initial))
            rates = sparse.csr_array(matrix * (phases[:, None] != phases))
            starts.append(Chain(phases[:, None], initial, rates).long_run()[None])
        return starts

    def _have_settled(self, starts: Iterable[Floats]) -> bool:
        pairs = zip(starts, self._steady_starts, strict=True)
        return all(np.allclose(*pair, _SETTLED_SHARE, _SETTLED_DIFFERENCE) for pair in pairs)

    def _long_run(self) -> _Tally | None:
        if not self._period:
            return None
        tally = _Tally()
        self._walk(tally, self._steady_starts, self._period)
        return tally

    def _mission(self, time_s: float) -> _Tally | None:
        if not (course := self._course_until(time_s)):
            return None
        first, periods, last = course
        tally = _Tally()
        starts = self._walk(tally, [channel.initial[None] for channel in self._channels], first)
        if periods * len(self._period) > _MOST_INTEGRATED:
            most = repeat(_MOST_INTEGRATED // len(self._period))
            passages = map(in_steps, self._period_matrices, starts, most)
            if not self._have_settled(passage.probabilities for passage in passages):
                return None
        for done in range(0, periods, _PERIODS_AT_ONCE):
            if done:
                report_progress("Solving", done / periods)
                if self._have_settled(starts):
                    self._walk(tally, starts, self._period, repeats=periods - done)
                    break
            count = min(_PERIODS_AT_ONCE, periods - done)
            of_periods = map(_starts_of_periods, starts, self._period_matrices, repeat(count))
            starts = [ends[-1:] for ends in self._walk(tally, list(of_periods), self._period)]
        self._walk(tally, starts, last)
        return tally

    def _walk(
        self, tally: _Tally, starts: Sequence[Floats], segments: Iterable[Segment], repeats: int = 1
    ) -> Sequence[Floats]:
        """Add `segments` to `tally`, `repeats` times for each row of `starts`; give their ends."""
        channels = self._channels
        for segment in segments:
            setting, _, length_s, following = segment
            regimes = [channel.under(setting) for channel in channels]
            nodes = _nodes(length_s, max(regime.doublings.fastest_per_s for regime in regimes))
            states, moves = [], []
            for channel, regime, start in zip(channels, regimes, starts, strict=True):
                at_nodes = np.tensordot(start, regime.at_nodes(nodes), 1)
                at_nodes = at_nodes.reshape(-1, at_nodes.shape[-1]).T
                states.append(at_nodes[: channel.size])
                moves.append(at_nodes[channel.size :])
            weights_s = np.tile(float(repeats) * nodes.weights_s, len(starts[0]))
            tally.times_s[setting] += _sums_of_products([weights_s, *states])
            for c, of_channel in enumerate(moves):
                factors = [weights_s, *states[:c], of_channel, *states[c + 1 :]]
                tally.moves[setting, c] += _sums_of_products(factors)
            starts = [c.after(start, [segment]) for c, start in zip(channels, starts, strict=True)]
            if following != setting:
                ends = (c.by_state(start).T for c, start in zip(channels, starts, strict=True))
                counts = np.full((len(_RULES), len(starts[0])), float(repeats))
                tally.switches[setting, following] += _sums_of_products([counts, *ends])
        return starts

    # A tally by the group's states.

    def _times_s(self, tally: _Tally, rule: int) -> Floats:
        times_s = np.zeros(self.size)
        for setting, by_rule in tally.times_s.items():
            times_s[self._block[setting]] = by_rule[rule].ravel()
        return times_s

    def _moves(self, tally: _Tally, rule: int) -> sparse.coo_array:
        batches = [
            (self._block[before], self._block[after], counts[rule].ravel())
            for (before, after), counts in tally.switches.items()
        ]
        for (setting, c), counts in tally.moves.items():
            block = self._block[setting].reshape([channel.size for channel in self._channels])
            regime = self._channels[c].under(setting)
            origins, targets = (block.take(ends, c) for ends in (regime.origins, regime.targets))
            batches.append((origins.ravel(), targets.ravel(), counts[rule].ravel()))
        origins, targets, counts = map(np.concatenate, zip(*batches, strict=True))
        return sparse.coo_array((counts, (origins, targets)), (self.size, self.size))


def _nodes(length_s: float, fastest_per_s: float) -> _Nodes:
    """Panels of four steps that cover a segment. Each step is a power of two, in seconds."""
    first_step_s = min(_FIRST_STEP_SHARE / max(fastest_per_s, TINY), length_s * _STEP_SHARE**2)
    times_s, steps_s, shared = [0.0], [], 1
    while (left_s := length_s - times_s[-1]) > _SHARE_WITHOUT_NODES * length_s:
        usual_s = max(first_step_s, _STEP_SHARE * times_s[-1])
        step_s = 2.0 ** math.floor(math.log2(min(usual_s, left_s / 4)))
        if usual_s <= left_s / 4:
            shared += 4
        times_s += [times_s[-1] + k * step_s for k in range(1, 5)]
        steps_s.append(step_s)
    weights_s = np.zeros((len(_RULES), len(times_s)))
    for k in range(5):
        weights_s[:, k : k + 4 * len(steps_s) : 4] += np.outer(_RULES[:, k], steps_s)
    weights_s[:, -1] += left_s
    return _Nodes(times_s, weights_s, shared)


def _starts_of_periods(start: Floats, period_matrix: Floats, count: int) -> Floats:
    """The probabilities at the start of each of `count` periods, as rows."""
    starts = [start]
    while len(starts) < count:
        starts.append(starts[-1] @ period_matrix)
    return np.vstack(starts)


def _sums_of_products(factors: Sequence[Floats]) -> Floats:
    """∑ₓ a[i, x]·b[j, x]·… over the columns x of the `factors`, with an axis for each factor."""

    def by_column(first: Floats, second: Floats) -> Floats:
        return np.asarray(first[:, None] * second).reshape(-1, first.shape[1])

    # Multiplying two halves as matrices never holds all combinations for each column.
    half = len(factors) // 2
    sums = reduce(by_column, factors[:half]) @ reduce(by_column, factors[half:]).T
    return np.asarray(sums.reshape([len(factor) for factor in factors]))


def _where_rules_agree(by_boole: Floats, by_simpson: Floats) -> Floats:
    return np.where(np.abs(by_boole - by_simpson) <= _TOLERANCE * by_boole, by_boole, np.nan)
