"""The figures of a model's results over time, with their peaks and the requirements on them."""

import math
import textwrap
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from lambdamu.core.arrays import Floats
from lambdamu.core.results import Row, Verdict, for_condition, show_condition
from lambdamu.core.units import DAY_S, HOUR_S, seconds_per, show_time
from lambdamu.report import drawing
from lambdamu.report.drawing import COLOURS, Axes, Figure, short_label
from lambdamu.report.sheets import group_by, joined, show_number
from lambdamu.report.solution_figures import subject_name
from lambdamu.report.verdicts import subject_of
from lambdamu.safety.course import Course, Subject
from lambdamu.safety.requirements import show_subject, split_requirement

# The vertical axis is logarithmic if peaks and requirements differ by more than this factor.
_WIDEST_LINEAR_RATIO = 50
# The time axis is logarithmic if a curve makes half of its change within this share of the time.
_EARLY_SHARE = 0.03
# A peak or a dip is marked if it is beyond the curve's end by this share of the curve's span.
_LEAST_PEAK = 0.02
_TICKS_S = (
    *(10.0**power for power in range(-6, 2)),
    *(60, 600, HOUR_S, 10 * HOUR_S),
    *(DAY_S * 10**power for power in range(1, 7)),
)
_MOST_TICKS = 6
_NOTE_WIDTH = 130


@dataclass(frozen=True)
class CoursePlot:
    """One `subject` over time, under each condition.

    `course` solves the model at many times, and is called only when they are needed. Of the
    `verdicts`, those on the subject are drawn. `settings` are those of the solution.
    """

    subject: Subject
    course: Callable[[], Course]
    verdicts: Sequence[Verdict]
    settings: Mapping[str, Any]

    @property
    def name(self) -> str:
        quantity, state = self.subject
        return subject_name(Row(quantity=quantity, value=None, state=state), self.settings)

    def breaches(self) -> list[str]:
        """A sentence on each requirement that is not kept at some time, with the worst time."""
        sentences = []
        for verdict, limit in self._limits():
            sign, side = (-1, "low") if _is_lower_limit(verdict) else (1, "high")
            for what, key in (("The", "value"), ("A confidence limit of the", side)):
                known = [row for row in self._rows() if row.get(key) is not None]
                worst = max(known, key=lambda row: sign * row.get(key), default=None)
                if worst and sign * worst.get(key) > sign * limit:
                    sentences.append(
                        f"{what} {self.name} reaches {self._show(worst.get(key))} at "
                        f"{self._when(worst)}{for_condition(worst.condition)}, which breaks "
                        f"{verdict.requirement}."
                    )
                    break
        return sentences

    def draw(self, axes: Axes, notes: Sequence[str] = (), legend_columns: int = 2) -> None:
        """Draw a curve for each condition in the band of its confidence limits, and the `notes`.

        A curve that has no value at any time is drawn as its upper bound, with a dotted line.
        """
        rows, curves = self._rows(), []
        sign, extreme = (-1, "lowest") if self._must_stay_high() else (1, "peak")
        by_condition = group_by(rows, lambda row: show_condition(row.condition))
        for colour, (condition, points) in zip(COLOURS, by_condition.items(), strict=False):
            points.sort(key=lambda row: row.time or 0)
            # None becomes NaN, which is not drawn.
            time, value, low, high = np.array(
                [(r.time, r.value, r.low, r.high) for r in points], float
            ).T
            is_bound = bool(np.isnan(value[time > 0]).all())
            height = high if is_bound else value
            label = joined(short_label(condition, 36), "upper bound" if is_bound else "")
            if (sign * (height - height[-1]) > _LEAST_PEAK * _span(height)).any():
                peak = int(np.nanargmax(sign * height))
                axes.plot(time[peak], height[peak], "o", color=colour, markersize=5)
                when = self._when(points[peak])
                label = joined(label, f"{extreme} {self._show(height[peak])} at {when}")
            style = {"color": colour, "marker": ".", "markersize": 3}
            axes.plot(
                time, height, ":" if is_bound else "-", label=f" {label or self.name}", **style
            )
            axes.fill_between(time, low, high, color=colour, alpha=0.15, linewidth=0)
            curves.append((time, height))
        if any(row.high for row in rows):
            level = self.settings.get("confidence")
            label = f" {100 * level:g}% confidence limits" if level else " numerical error"
            axes.fill_between([], [], color=drawing.GREY, alpha=0.3, linewidth=0, label=label)
        for verdict, limit in self._limits():
            drawing.draw_requirement(axes, verdict.requirement, limit)
        self._scale_time(axes, curves)
        self._scale_heights(axes, [float(np.fmax.reduce(height)) for _, height in curves])
        axes.set_ylabel(short_label(subject_name(rows[0], self.settings) if rows else "", 40))
        axes.grid(True)
        title = "\n".join(textwrap.wrap(" ".join(notes), _NOTE_WIDTH))
        place = {"loc": "upper left", "bbox_to_anchor": (0, -0.2), "alignment": "left"}
        axes.legend(ncols=legend_columns, title=title or None, title_fontsize=8, **place)

    def _rows(self) -> list[Row]:
        return [row for row in self.course().rows if (row.quantity, row.state) == self.subject]

    def _limits(self) -> list[tuple[Verdict, float]]:
        """Each verdict on the subject, with the limit that its requirement sets."""
        on_subject = (v for v in self.verdicts if subject_of(v) == self.subject)
        return [(v, v.limit) for v in on_subject if isinstance(v.limit, float)]

    def _must_stay_high(self) -> bool:
        """Whether the requirements make low values the unfavourable ones."""
        return {_is_lower_limit(verdict) for verdict, _ in self._limits()} == {True}

    def _show(self, value: float) -> str:
        """A value, with the further digits that one near 1 needs under a lower limit."""
        nines = -math.log10(1 - value) if self._must_stay_high() and 0 < value < 1 else 0
        return show_number(float(value), 3 + int(nines))

    def _when(self, row: Row) -> str:
        return show_time((row.time or 0) * seconds_per(self.settings["unit"]), 3)

    def _scale_time(self, axes: Axes, curves: Sequence[tuple[Floats, Floats]]) -> None:
        """Begin the time axis at 0, and make it logarithmic if a curve changes very early."""
        unit, unit_s = self.settings["unit"], seconds_per(self.settings["unit"])
        last = max(self.settings["at"])
        axes.set(xlabel=f"time ({unit})", xlim=(0, last))
        if any(_changes_early(time, height) for time, height in curves):
            first = min(time[time > 0].min() for time, _ in curves)
            axes.set_xscale("symlog", linthresh=first, linscale=0.6)
            ticks_s = [tick for tick in _TICKS_S if 0.999 * first <= tick / unit_s <= 1.001 * last]
            ticks_s = ticks_s[::-1][:: math.ceil(len(ticks_s) / _MOST_TICKS) or 1]
            labels = map(show_time, ticks_s)
            axes.set_xticks([0, *(tick / unit_s for tick in ticks_s)], ["0", *labels])
            axes.set_xticks([], minor=True)
            axes.set(xlabel="time, on a logarithmic scale", xlim=(0, last))

    def _scale_heights(self, axes: Axes, peaks: Sequence[float]) -> None:
        """Begin the vertical axis at 0, unless that would flatten a curve or a requirement."""
        heights = [x for x in (*peaks, *(limit for _, limit in self._limits())) if x > 0]
        if heights and max(heights) > _WIDEST_LINEAR_RATIO * min(heights):
            for line in axes.lines:
                # A value of 0 has no place on this axis, and must not pull its curve down.
                line.set_ydata([height or np.nan for height in line.get_ydata()])
            drawing.log_scale(axes, "y")
            axes.set_ylim(bottom=max(axes.get_ylim()[0], min(heights) / _WIDEST_LINEAR_RATIO**2))
        else:
            if not self._must_stay_high():
                axes.set_ylim(bottom=0)
            axes.yaxis.set_major_formatter(lambda x, _: show_number(float(x), 12))


def course_figures(plots: Sequence[CoursePlot]) -> dict[str, Figure]:
    """A figure for each plot, by name. Its notes are part of it, as they need the course solved."""

    def figure(plot: CoursePlot) -> Figure:
        def draw(axes: Axes) -> None:
            plot.draw(axes, [*plot.breaches(), *plot.course().left_out], legend_columns=3)

        return Figure(f"Over time: {plot.name}", draw, wide=True)

    names = ["over_time", *(f"over_time {show_subject(*plot.subject)}" for plot in plots[1:])]
    return dict(zip(names, map(figure, plots), strict=False))


def _is_lower_limit(verdict: Verdict) -> bool:
    return split_requirement(verdict.requirement).comparison.startswith(">")


def _span(height: Floats) -> float:
    """The distance from a curve's lowest to its highest point, leaving out unknown ones."""
    return float(np.fmax.reduce(height) - np.fmin.reduce(height))


def _changes_early(time: Floats, height: Floats) -> bool:
    early = height[time <= _EARLY_SHARE * time[-1]]
    return len(early) > 0 and _span(early) > _span(height) / 2
