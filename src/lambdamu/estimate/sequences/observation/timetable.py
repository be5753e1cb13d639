"""A test of whether the rows into a state keep to the timetable of the inspections.

The longer a step that is blind to the state, the likelier it holds a change. So the steps from one
state into another are short no more often than those that stay in the first. A row that is written
at the moment of the change cuts its step short.

A step is short below 0.9 times a low quantile of the staying steps. Fisher's exact test compares
the two shares of short steps, with Bonferroni's correction. The shares must also differ tenfold, as
a timetable may be denser where changes are likelier. Visits at wholly random times have no
timetable, so nothing shows there.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy

from lambdamu.core.errors import InputError, listed
from lambdamu.estimate.sequences.steps import Steps, find_steps
from lambdamu.estimate.sequences.timeline import Timeline

_QUANTILES, _SHORT_SHARE = (0.0, 0.01, 0.05), 0.9
_LEVEL, _LEAST_RATIO = 1e-4, 10
# An inspection that is made early now and then, on a suspicion, hardly moves a rate.
_LEAST_SHARE_OF_ENTRIES = 0.05
AS_CHANGES = "Give --layout changes, by which each state holds until the next row."


class EarlyEntries(NamedTuple):
    """Of so many `entries` into the state `target`, the `early` ones end a short step."""

    target: int
    early: int
    entries: int


def refuse_entries_off_the_timetable(timeline: Timeline, names: Sequence[str]) -> None:
    """Raise an InputError if the rows into some state seem to date its entry exactly."""
    if not (found := entries_off_the_timetable(find_steps(timeline)[0].pooled())):
        return
    states = list(dict.fromkeys(names[own.target] for own in found))
    early, entries = sum(own.early for own in found), sum(own.entries for own in found)
    if_exact = AS_CHANGES if len(names) == 2 else f"Give --exact-states {','.join(states)}."
    raise InputError(
        f"The rows into {listed(states)} seem to have the exact time of the change: {early:,} of "
        f"{entries:,} come before the next inspection is due.",
        f"{if_exact} If they are ordinary inspections, give --exact-states none.",
    )


def entries_off_the_timetable(steps: Steps) -> list[EarlyEntries]:
    """One for each pair of states that fails the test."""
    steps, found = steps.take(~steps.exact), []
    pairs = {(i, j) for i, j in zip(steps.origin.tolist(), steps.target.tolist(), strict=True)}
    changes = sorted((i, j) for i, j in pairs if i != j and (i, i) in pairs)
    for origin, target in changes:
        staying, entering = (
            steps.take((steps.origin == origin) & (steps.target == to)) for to in (origin, target)
        )
        if early := _too_many_short(entering, staying, _LEVEL / len(changes) / len(_QUANTILES)):
            found.append(EarlyEntries(target, early, round(entering.count.sum())))
    return found


def _too_many_short(entering: Steps, staying: Steps, level: float) -> int:
    """The short steps among `entering`, if they are too many for chance; and else 0."""
    entries, stays = round(entering.count.sum()), round(staying.count.sum())
    order = np.argsort(staying.length_s)
    so_far = np.cumsum(staying.count[order]) / stays
    for usual_s in staying.length_s[order][np.searchsorted(so_far, _QUANTILES)][::-1]:
        early, by_chance = (
            round(own.count @ (own.length_s < _SHORT_SHARE * usual_s))
            for own in (entering, staying)
        )
        if early / entries < max(_LEAST_RATIO * by_chance / stays, _LEAST_SHARE_OF_ENTRIES):
            continue
        if scipy.stats.hypergeom.sf(early - 1, entries + stays, early + by_chance, entries) < level:
            return int(early)
    return 0
