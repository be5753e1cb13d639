"""Whether a model may take its fitted channels to fail independently, as it always does.

Two fitted transitions are concurrent if their clocks can run at the same time: they are in
different components, or leave the same state. Their fits then stand for two channels, and

- if one log has both, it has been tested (`estimate/methods/dependence`). Where it contradicts
  independence nothing is met, unless the model also has a transition for their joint outages, and
  reads that wherever it reads both. Otherwise a verdict has the excess of joint failures in that
  log as a margin. Probabilities per encounter are of the same objects, and never give a pass;
- if two estimates of one log have them, the log could contradict independence, and was not asked.
  Nothing is met;
- in any other case, independence is listed as an assumption.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import combinations

from lambdamu.core.findings.bearing import Bearing
from lambdamu.core.labels import CHANNEL, channels_in
from lambdamu.core.results import Caveat, Condition, show_condition
from lambdamu.fits.channels import Dependence
from lambdamu.fits.names import ENCOUNTERS
from lambdamu.fits.table import ConditionKey, key_of
from lambdamu.models.fitted.feeds import Feed, FittedEdge
from lambdamu.models.fitted.sources import RATES_NAME, FittedRates
from lambdamu.models.kind import ModelKind

_ASSUMED = Bearing(Caveat("independence_assumed", ""))
_ENCOUNTERS_SHARED = (
    "The model gives each of two channels its own encounters, but they see the same objects. Its "
    "results may be far too favourable, and no requirement is met."
)


def independence_bearings(
    kind: ModelKind, feed: Feed, rates: FittedRates, condition: Condition
) -> Iterator[Bearing]:
    """The findings on the independence of the channels in `feed`, for the study of `condition`."""
    conditions = {key_of(edge.chosen.condition): edge.chosen.condition for edge in feed.edges}
    concurrent, tested = _concurrent_conditions(feed.edges), set[frozenset[ConditionKey]]()
    for dependence in rates.dependences:
        firsts, seconds = (
            [key for key, used in conditions.items() if _stands_for(used, channel)]
            for channel in dependence.channels
        )
        pairs = {frozenset({a, b}) for a in firsts for b in seconds if a != b}
        # The channels of --channel are concurrent by nature. Two conditions need not be.
        pairs = pairs if dependence.together else pairs & concurrent
        tested |= pairs
        joint = _edges_of(feed, map(key_of, dependence.together))
        for pair in pairs:
            channels = [_edges_of(feed, [key]) for key in pair]
            first, second = (edges[0].edge for edges in channels)
            if any(kind.stands_in_for(fitted.edge, first, second) for fitted in joint):
                continue
            if all(any(fitted.fit.method == ENCOUNTERS for fitted in own) for own in channels):
                yield Bearing(Caveat("encounters_shared", _ENCOUNTERS_SHARED, condition))
            else:
                yield _bearing_of(dependence, condition)
            break
    for pair in concurrent - tested:
        names = sorted({str(conditions[key].get(RATES_NAME)) for key in pair})
        if len(names) == 2 and rates.logs[names[0]] & rates.logs[names[1]]:
            message = (
                f"The rates {names[0]} and {names[1]} come from the same log, which may show that "
                "they fail together. Estimate both at once, with --channel or --by, and give that "
                "one file. Until then no requirement is met."
            )
            yield Bearing(Caveat("independence_untested", message, condition))
        else:
            yield _ASSUMED


def _edges_of(feed: Feed, conditions: Iterable[ConditionKey]) -> list[FittedEdge]:
    """The transitions that are fitted to any of these `conditions`."""
    wanted = set(conditions)
    return [fitted for fitted in feed.edges if key_of(fitted.chosen.condition) in wanted]


def _stands_for(used: Condition, channel: Condition) -> bool:
    """Whether the fit of the condition `used` is that of `channel`, or of a pair that has it."""
    shared = used.keys() & channel.keys()
    return bool(shared - {RATES_NAME}) and all(
        channel[name] in (channels_in(used[name]) if name == CHANNEL else [used[name]])
        for name in shared
    )


def _bearing_of(dependence: Dependence, condition: Condition) -> Bearing:
    first, second = dependence.channels
    differing = [
        {n: label for n, label in c.items() if first[n] != second[n]} for c in (first, second)
    ]
    start = f"The model takes {' and '.join(map(show_condition, differing))} as independent"
    if not dependence.contradiction:
        message = (
            f"{start}. Their log does not contradict that. A verdict has a margin of "
            f"{dependence.excess:.3g} times, by which they failed together more than by chance."
        )
        caveat = Caveat("independence_tested", message, condition)
        return Bearing(caveat, below=dependence.excess, above=dependence.excess)
    message = (
        f"{start}, but in their log {dependence.contradiction}. Its results may be far too "
        "favourable, and no requirement is met."
    )
    return Bearing(Caveat("channels_dependent", message, condition))


def _concurrent_conditions(edges: Sequence[FittedEdge]) -> set[frozenset[ConditionKey]]:
    """The conditions of each two concurrent channels. Two channels with one fit have just one."""
    by_state = defaultdict[object, list[FittedEdge]](list)
    by_machine: dict[object, FittedEdge] = {}
    for fitted in edges:
        if fitted.machine:
            by_state[id(fitted.machine), fitted.edge.origin].append(fitted)
        # A statechart's delays are in no machine, so each of its failures may be a channel's.
        if fitted.machine or fitted.is_failure:
            owner = id(fitted.machine or fitted)
            by_machine[owner, key_of(fitted.chosen.condition), fitted.edge.follows] = fitted
    pairs = [
        (a, b)
        for a, b in combinations(by_machine.values(), 2)
        if not a.machine or a.machine is not b.machine
    ]
    pairs += [
        (a, b)
        for of_state in by_state.values()
        for a, b in combinations(of_state, 2)
        # The exits of one logged state belong to one channel.
        if a.chosen.condition != b.chosen.condition
        or a.event == b.event
        or a.is_failure != b.is_failure
    ]
    return {
        frozenset(key_of(fitted.chosen.condition) for fitted in (a, b))
        for a, b in pairs
        if not _exclude_each_other(a.edge.follows, b.edge.follows)
    }


def _exclude_each_other(first: tuple[str, str] | None, second: tuple[str, str] | None) -> bool:
    """Whether two transitions follow different states of the same component."""
    return first is not None and second is not None and first[0] == second[0] and first != second
