"""What an estimate says of redundant channels beyond their rates: how they fail together."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from lambdamu.core.arrays import group_starts
from lambdamu.core.labels import CHANNEL, FAILED, SYSTEM
from lambdamu.core.results import UNKNOWN, Condition, Label, make_row
from lambdamu.estimate.fitting.cluster_variance import ratio_influence
from lambdamu.estimate.fitting.time_blocks import TimeBlocks
from lambdamu.estimate.methods.dependence import ChannelPair
from lambdamu.estimate.sequences.channels import ChannelLog, relabelled
from lambdamu.estimate.sequences.common_clock import pair_timelines
from lambdamu.estimate.sequences.conditions import rows_of_conditions
from lambdamu.estimate.sequences.evidence import Episodes, observed_episodes
from lambdamu.estimate.sequences.timeline import Timeline
from lambdamu.fits.channels import SYSTEM_FAILED, Dependence, JointState, joint_state_name
from lambdamu.fits.names import BETA_FACTOR, DEPENDENCE, DEPENDENCE_FACTOR
from lambdamu.fits.table import RateTable
from lambdamu.ingest.columns.states import state_by_verdict

# With exact times a joint state may have no length, and yet a model needs a finite rate out of it.
_SHORTEST_S = 1e-9


def dependence_table(log: ChannelLog, by: Sequence[str], confidence: float) -> RateTable:
    """The dependence factor and the beta factor of each pair of channels, in each condition."""
    rows, dependences = [], []
    of_system = log.states[SYSTEM]
    for name, (first, second) in log.channels.pairs.items():
        states = state_by_verdict(
            log.verdicts[first] + 2 * log.verdicts[second], log.joint.spans.state
        )
        is_the_system = np.array_equal(log.states[name], of_system)
        for labels, episodes in _episodes_by_condition(relabelled(log.joint, states)):
            pair, condition = ChannelPair(episodes), dict(zip(by, labels, strict=True))
            intervals = {
                DEPENDENCE_FACTOR: pair.dependence_factor(confidence),
                BETA_FACTOR: pair.beta_factor(confidence),
            }
            of_pair = condition | {CHANNEL: name}
            rows += [
                make_row(quantity, interval, condition=of_pair, method=DEPENDENCE, recommended=True)
                for quantity, interval in intervals.items()
                if interval is not UNKNOWN
            ]
            channels = [condition | {CHANNEL: series} for series in (first, second)]
            together = [condition | {CHANNEL: s} for s in (name, SYSTEM)[: 1 + is_the_system]]
            dependences.append(Dependence(channels, pair.excess(), pair.contradiction(), together))
    return RateTable(rows, dependences=dependences)


def dependences_between_runs(timeline: Timeline, by: Sequence[str]) -> Iterator[Dependence]:
    """The dependence of any two conditions whose runs share a clock, as those of two sensors do.

    The clocks of separate logs may agree only by starting at 0. They can show a dependence, but not
    that there is none.
    """
    for column in range(len(by)):
        for joint in pair_timelines(timeline, column):
            for positions, episodes in _episodes_by_condition(joint):
                pair = ChannelPair(episodes)
                if (contradiction := pair.contradiction()) or not joint.spans.file.any():
                    labels = (timeline.conditions[int(position or 0)] for position in positions)
                    channels: list[Condition] = [dict(zip(by, x, strict=True)) for x in labels]
                    yield Dependence(channels, pair.excess(), contradiction)


def joint_state_table(log: ChannelLog, by: Sequence[str], confidence: float) -> RateTable:
    """For each condition, the combinations of failed channels that the system passes through."""
    names = list(log.verdicts)
    failed_bits = sum(2**i * verdict for i, verdict in enumerate(log.verdicts.values()))
    # All combinations in which the system is down are one state, with the bits of all channels.
    down = 2 ** len(names) - 1
    states = np.where(log.states[SYSTEM] == FAILED, down, np.nan_to_num(failed_bits, nan=-1))
    state_names = [
        joint_state_name([name for i, name in enumerate(names) if bits >> i & 1])
        for bits in range(down)
    ]
    by_condition = [
        (
            dict(zip(by, labels, strict=True)),
            _joint_states(e, [*state_names, SYSTEM_FAILED], confidence),
        )
        for labels, e in _episodes_by_condition(relabelled(log.joint, states.astype(np.int16)))
    ]
    return RateTable(joint_states=by_condition)


def _joint_states(episodes: Episodes, names: Sequence[str], confidence: float) -> list[JointState]:
    """The states of `episodes`, which have these `names`, with their times and their jumps.

    The episodes are laid end to end, and the last is followed by the first. Every state is then
    left as often as it is entered, so a chain of these jumps spends the observed time in each.
    """
    blocks, times_s = TimeBlocks(episodes), np.maximum(episodes.extended_s, _SHORTEST_S)
    time_by_cell = blocks.sum_spread_evenly(times_s)
    visited = episodes.state[group_starts(episodes.state)]
    origin, target = visited.astype(int), np.roll(visited, -1)
    moves, counts = np.unique((origin * len(names) + target)[origin != target], return_counts=True)
    jumps = defaultdict[int, Counter[str]](Counter)
    for move, count in zip(moves.tolist(), counts.tolist(), strict=True):
        jumps[move // len(names)][names[move % len(names)]] = count
    states = []
    for state in np.unique(visited).tolist():
        is_in = episodes.state == state
        influence = ratio_influence(blocks.sum_spread_evenly(times_s * is_in), time_by_cell)
        margins = blocks.margins(influence, max(jumps[state].total(), 1), confidence)
        time_s = margins.around(float(times_s[is_in].sum()))
        states.append(JointState(names[state], *time_s, dict(jumps[state])))
    return states


def _episodes_by_condition(timeline: Timeline) -> list[tuple[tuple[Label, ...], Episodes]]:
    """The labels and the episodes of each condition that was observed, in the order of results."""
    episodes, condition = observed_episodes(timeline)
    by_labels = rows_of_conditions(timeline, condition)
    return [(labels, episodes.take(rows)) for labels, rows in by_labels.items()]
