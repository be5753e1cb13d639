"""The course of a model's results over time, from time 0 on, for a plot.

A transient can be over within seconds of a mission of hours, and its peak can be far above all that
follows. So the times are not evenly spaced. The first ones fall by factors of ten, down to below
the mean time of the fastest transition, and include one shortly before each fixed delay ends. More
are then added wherever a straight line between neighbours is furthest from a curve, which happens
around its peaks and corners. The last moment before a delay ends can take a hundred times as long
to solve as another time, and so is added only if a curve turns there.

A peak that is narrower than the gaps between the times can be missed.
"""

import math
import time
from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from lambdamu.core.arrays import Floats
from lambdamu.core.errors import NoTrustworthyAnswer
from lambdamu.core.numerics import TINY
from lambdamu.core.parallel import report_progress
from lambdamu.core.results import Row, show_condition
from lambdamu.core.units import show_time
from lambdamu.models.machine import Edge
from lambdamu.models.measures import AVERAGES, Measure
from lambdamu.safety.requirements import ModelResult
from lambdamu.safety.study import Study

# A quantity, and its state unless it is a total.
Subject = tuple[str, str | None]

_MOST_STUDIES = 7
_TIME_LIMIT_S = 20
_MOST_TIMES = 100
_MOST_DECADES = 9
_MOST_DELAYS, _MOST_PERIODS = 6, 30
# A moment before or after a fixed delay, and a short while before it, as shares of that delay.
_MOMENT, _SHORTLY = 0.001, 0.05
# Later times, as shares of the last. They are uneven, so that they miss no phase of a period.
_LATER_SHARES = (0.47, 0.23, 0.71, 0.87, 0.59, 0.35)
# A curve is close enough if no point is further from the line between its neighbours than this
# share of the curve's span, from its lowest to its highest point.
_TOLERANCE = 0.03
# A smaller span, as a share of the curve's height, is rounding.
_LEAST_SPAN = 1e-12
# A gap is not divided if its ends differ by less than this factor. That ends the search at a jump.
_NARROWEST_GAP = 1.02


class Course(NamedTuple):
    """The `rows` of some subjects at many times, and a sentence on each thing that is left out."""

    rows: list[Row]
    left_out: list[str]


class _TimeScales(NamedTuple):
    """A model's shortest mean time, its longest few fixed delays, and what may be its period."""

    shortest_s: float
    delays_s: list[float]
    period_s: float


def plotted_subjects(study: Study, last_s: float, required: Sequence[Subject]) -> list[Subject]:
    """The `required` subjects that have a course, and then the totals, beginning with the risk."""
    timed = [(m.quantity, m.state) for m in study.measures([last_s]) if m.time_s is not None]
    totals = [(name, state) for name, state in timed if state is None and name not in AVERAGES]
    totals.sort(key=lambda subject: subject[0] != "risk")
    return [subject for subject in dict.fromkeys([*required, *totals]) if subject in timed]


def solve_course(
    studies: Sequence[Study], subjects: Collection[Subject], last_s: float, unit: str
) -> Course:
    """The `subjects` from time 0 to `last_s`, under the first few `studies`.

    The studies take turns, so that all have their most telling times if solving takes too long.
    """
    curves = [_Curves(study, subjects, last_s) for study in studies[:_MOST_STUDIES]]
    unfinished, began_s = list(curves), time.monotonic()
    for done in range(_MOST_TIMES):
        share_of_limit = (time.monotonic() - began_s) / _TIME_LIMIT_S
        if not unfinished or share_of_limit >= 1:
            break
        report_progress("Solving over time", max(done / _MOST_TIMES, share_of_limit))
        unfinished = [each for each in unfinished if each.add_time()]
    left_out = []
    if unfinished:
        count = min(len(each.results) for each in unfinished)
        left_out.append(f"Only {count} times were solved, and a peak between them may be missed.")
    if unresolved_s := sorted({time_s for each in curves for time_s in each.unresolved_s}):
        ends = dict.fromkeys(show_time(time_s, 3) for time_s in (unresolved_s[0], unresolved_s[-1]))
        where = " to ".join(ends) if len(ends) == 1 else f"some times from {' to '.join(ends)}"
        left_out.append(f"The values at {where} cannot be computed to 1e-4, and are left out.")
    if others := "; ".join(show_condition(study.condition) for study in studies[_MOST_STUDIES:]):
        left_out.append(f"Not drawn: {others}.")
    return Course([row for each in curves for row in each.rows(unit)], left_out)


class _Curves:
    """The curves of one study, which grow by one time after another.

    `results` are those of the subjects, by time. The solver has refused the times `unresolved_s`.
    """

    def __init__(self, study: Study, subjects: Collection[Subject], last_s: float) -> None:
        self._study, self._subjects = study, subjects
        self.results: dict[float, list[ModelResult]] = {}
        self.unresolved_s: list[float] = []
        self._scales = _time_scales(study, last_s)
        self._first_times_s = _first_times_s(self._scales, last_s)

    def add_time(self) -> bool:
        """Solve at the next time. Returns False if the curves need no more."""
        candidates = map(self._on_a_step, self._candidates_s())
        untried = (t for t in candidates if t not in self.results and t not in self.unresolved_s)
        if (time_s := next(untried, None)) is None:
            return False
        # An average has no value at time 0.
        subjects = [s for s in self._subjects if time_s or s[0] not in AVERAGES]
        try:
            self.results[time_s] = self._study.results([Measure(*s, time_s) for s in subjects])
        except NoTrustworthyAnswer:
            self.unresolved_s.append(time_s)
        return True

    def rows(self, unit: str) -> list[Row]:
        return [result.row(unit) for t in sorted(self.results) for result in self.results[t]]

    def _candidates_s(self) -> Iterator[float]:
        """The first times, the ends of delays at which a curve turns, and the least sure gaps."""
        yield from self._first_times_s
        times_s = np.array(sorted(filter(None, self.results)))
        if len(times_s) < 3:
            return
        # A column for the value and for both confidence limits of each subject.
        table = np.array([[result.interval for result in self.results[t]] for t in times_s])
        heights = np.nan_to_num(table.reshape(len(times_s), -1), posinf=0)
        # The span, and not the height, as a dip of a probability near 1 matters as a peak does.
        heights /= np.maximum(np.ptp(heights, axis=0), _LEAST_SPAN * heights.max(axis=0) + TINY)
        slopes = np.diff(heights, axis=0)
        turns = np.pad((slopes[:-1] * slopes[1:] < 0).any(axis=1), 1, constant_values=True)
        for delay_s in self._scales.delays_s:
            if turns[np.searchsorted(times_s, delay_s) - 1]:
                yield (1 - _MOMENT) * delay_s
        errors = np.minimum(_bends(times_s, heights), _bends(np.log(times_s), heights))
        gap_errors = np.maximum(np.append(0, errors), np.append(errors, 0))
        widths = np.diff(np.log(times_s))
        for gap in np.argsort(-gap_errors * widths):
            if gap_errors[gap] > _TOLERANCE and widths[gap] > math.log(_NARROWEST_GAP):
                yield math.sqrt(times_s[gap] * times_s[gap + 1])

    def _on_a_step(self, time_s: float) -> float:
        """The time itself, or the end of its step if the model's time passes in steps."""
        step_s = self._study.kind.options.step_s
        return math.ceil(round(time_s / step_s, 9)) * step_s if step_s else time_s


def _time_scales(study: Study, last_s: float) -> _TimeScales:
    """The time scales of the transitions that take no longer than `last_s` on average."""
    numbers = study.central_numbers()

    def mean_s(edge: Edge) -> float:
        return math.inf if edge.varies else edge.bound(numbers).time.mean_s

    def is_deadline(delay: Edge) -> bool:
        """Whether the state of a fixed `delay` is mostly left before that ends."""
        return any(
            mean_s(edge) < mean_s(delay)
            for edge in study.kind.machine_of(delay)
            if edge.origin == delay.origin and delay.origin not in edge.targets and not edge.guard
        )

    edges = [edge for edge in study.kind.edges if 0 < mean_s(edge) <= last_s]
    delays = [edge for edge in edges if edge.duration.is_fixed]
    return _TimeScales(
        shortest_s=min(map(mean_s, edges), default=last_s),
        delays_s=sorted(set(map(mean_s, delays)))[-_MOST_DELAYS:],
        period_s=max((mean_s(edge) for edge in delays if not is_deadline(edge)), default=math.inf),
    )


def _first_times_s(scales: _TimeScales, last_s: float) -> list[float]:
    """The times at which every course is solved, the most telling ones first."""
    shortest_s, delays_s, period_s = scales
    decades = min(math.ceil(math.log10(last_s / shortest_s)) + 1, _MOST_DECADES)
    falling_s = [last_s / 10**decade for decade in range(1, decades + 1)]
    before_delays_s = [(1 - _SHORTLY) * delay_s for delay_s in delays_s]
    later_s = [share * last_s for share in _LATER_SHARES]
    # At the period of a test, a curve drops again and again.
    periods = range(1, int(last_s / period_s) + 1) if last_s < _MOST_PERIODS * period_s else ()
    around_s = [(period + side * _MOMENT) * period_s for period in periods for side in (-1, 1)]
    times_s = [last_s, 0.0, *falling_s, *before_delays_s, *later_s, *around_s]
    return [time_s for time_s in times_s if time_s <= last_s]


def _bends(x: Floats, heights: Floats) -> Floats:
    """How far each inner point is from the line between its neighbours, in the worst column."""
    share = ((x[1:-1] - x[:-2]) / (x[2:] - x[:-2]))[:, None]
    on_the_line = (1 - share) * heights[:-2] + share * heights[2:]
    return np.asarray(np.abs(heights[1:-1] - on_the_line).max(axis=1))
