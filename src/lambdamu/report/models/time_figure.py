"""The time that a transition takes, as a figure."""

from collections.abc import Mapping
from functools import partial

import numpy as np

from lambdamu.core.distributions.base import Distribution
from lambdamu.core.units import show_time
from lambdamu.report.drawing import COLOURS, Axes, Figure, of_how_many, short, time_axis_unit

MOST_TIMES = 4
_SIZE_IN, _POINTS, _MARGIN = (3.1, 2.1), 400, 1.15
# The axis ends a little after this share has elapsed.
_SHARE_SHOWN = 0.98


def time_figure(times: Mapping[str, Distribution]) -> Figure | None:
    """P(T ≤ t) of each, over the shape of its density. None if none of them ever elapses."""
    shown = dict(list(times.items())[:MOST_TIMES])
    with np.errstate(divide="ignore"):
        ends_s = [own.time_at(-np.log1p([-_SHARE_SHOWN])).item() for own in shown.values()]
    if not (finite_s := [end_s for end_s in ends_s if np.isfinite(end_s)]):
        return None
    title = f"Chance of having elapsed{of_how_many(MOST_TIMES, len(times), 'first')}"
    return Figure(title, partial(_draw, shown, _MARGIN * max(finite_s) or 1), size_in=_SIZE_IN)


def _draw(times: Mapping[str, Distribution], last_s: float, axes: Axes) -> None:
    times_s, (unit, unit_s) = np.linspace(0, last_s, _POINTS), time_axis_unit(last_s)
    for colour, (name, time) in zip(COLOURS, times.items(), strict=False):
        mean = f"mean {show_time(time.mean_s, 3)}" if np.isfinite(time.mean_s) else "no mean"
        label = ", ".join(filter(None, [short(name, 18), mean]))
        with np.errstate(divide="ignore"):
            elapsed = -np.expm1(time.log_survival(times_s))
        axes.plot(times_s / unit_s, elapsed, color=colour, label=label)
        if len(times) == 1 and not time.has_atoms and (steps := np.diff(elapsed)).any():
            shade = {
                "color": colour,
                "alpha": 0.15,
                "linewidth": 0,
                "label": "density, scaled",
            }
            axes.fill_between(times_s[1:] / unit_s, steps / steps.max(), **shade)
    axes.set(xlabel=f"time ({unit})", xlim=(0, last_s / unit_s), ylim=(0, 1.03))
    axes.legend(loc="lower center", bbox_to_anchor=(0.45, 0.98), ncols=2 if len(times) == 1 else 1)
