"""How long outages and the times between them last, on log axes, where a tail shows."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np

from lambdamu.core.arrays import Floats
from lambdamu.core.distributions.base import Distribution
from lambdamu.core.results import Condition, show_condition
from lambdamu.core.uncertainty import Fit
from lambdamu.estimate.fitting.families import FAMILIES
from lambdamu.estimate.fitting.kaplan_meier import kaplan_meier
from lambdamu.estimate.sequences.evidence import Evidence
from lambdamu.fits.names import CURVES, REPAIR, Change
from lambdamu.report.drawing import (
    BLUE,
    COLOURS,
    GREY,
    Axes,
    Drawn,
    Figure,
    log_scale,
    short,
    time_axis_unit,
)

MOST_CURVES, MOST_TAILS = 4, 12
_POINTS, _PAST_THE_LONGEST, _BELOW_THE_BOUND = 600, 3, 50
_DASHES = (":", "--", "-.", (0, (5, 1, 1, 1, 1, 1)))
# Where in its step a stay may have begun.
_SHARES_OF_A_STEP = np.linspace(0.025, 0.975, 20)


def tail_figures(fits: Sequence[Fit]) -> Drawn:
    """One for each own distribution, with the families over it; and the titles of any more."""
    figures, left_out = dict[str, Figure](), []
    for tail in (fit for fit in fits if fit.survival):
        state = "" if REPAIR.rate in tail.centre else next(iter(tail.centre)).partition(":")[0]
        about = ", ".join(filter(None, [state, show_condition(tail.condition)]))
        title = "How long outages last" + f": {about}" * bool(about)
        if len(figures) == MOST_TAILS:
            left_out.append(about)
        else:
            name = f"outage_tail {about}" if figures else "outage_tail"
            figures[name] = Figure(title, partial(_tail, tail, fits))
    return figures, [f"How long outages last: {'; '.join(left_out)}."] if left_out else []


def _tail(tail: Fit, fits: Sequence[Fit], axes: Axes) -> None:
    """With the limits, and with the bound past the longest outage."""
    table = {name: np.array(own[1:]) for name, own in (tail.survival or {}).items()}
    times_s = np.geomspace(table["time_s"][0], _PAST_THE_LONGEST * table["time_s"][-1], _POINTS)
    low, value, high = (np.interp(times_s, table["time_s"], table[name]) for name in CURVES)
    unit, unit_s = time_axis_unit(table["time_s"][-1])
    times, least = times_s / unit_s, table["high"][-1] / _BELOW_THE_BOUND
    band = {"color": BLUE, "alpha": 0.18, "linewidth": 0, "label": "its limits"}
    axes.plot(times, np.where(value > 0, value, np.nan), color=BLUE, label="the log")
    axes.fill_between(times, np.maximum(low, least), high, **band)
    families = _families(fits, tail.condition, REPAIR) if REPAIR.rate in tail.centre else ()
    for number, name, time in families:
        lasting = _among_those_seen(time, tail.step_s or 0)(times_s)
        style = {"color": COLOURS[1 + number % 6], "linestyle": _DASHES[number % len(_DASHES)]}
        axes.plot(times, lasting, linewidth=1.2, label=name, **style)
    axes.set(xlim=times[[0, -1]], ylim=(least, 1.3))
    _log_axes(axes, f"length ({unit})", "share of outages that last longer")


def sojourn_curves(
    evidence: Sequence[Evidence], fits: Sequence[Fit], change: Change, axes: Axes
) -> None:
    """The times until `change` under a few conditions: Kaplan-Meier, exponential and Weibull."""
    stays = [own.sojourns.in_state(change.origin) for own in evidence]
    curves = list(map(kaplan_meier, stays))
    lengths_s = np.concatenate([times_s[times_s > 0] for times_s, _ in curves])
    first_s, last_s = (lengths_s.min() / 2, 2 * lengths_s.max()) if len(lengths_s) else (1, 10)
    grid_s, (unit, unit_s) = np.geomspace(first_s, last_s, _POINTS), time_axis_unit(last_s / 2)
    least = 0.2 / max(1, *map(len, stays))
    for colour, own, its_stays, (times_s, lasting) in zip(
        COLOURS, evidence, stays, curves, strict=False
    ):
        steps = lasting[np.searchsorted(times_s, grid_s, side="right") - 1]
        watched_s = (its_stays.held_s + its_stays.lead_s + its_stays.tail_s).max(initial=0)
        shown = np.where(grid_s <= watched_s, np.maximum(steps, least / 2), np.nan)
        name = short(" " + (show_condition(own.condition) or "all"))
        axes.plot(grid_s / unit_s, shown, color=colour, linewidth=1, label=name)
        step_s = float(its_stays.lead_s.mean()) if len(its_stays) else 0.0
        for number, family, time in _families(fits, own.condition, change):
            if family in ("exponential", "weibull"):
                fitted = _among_those_seen(time, step_s)(grid_s)
                axes.plot(grid_s / unit_s, fitted, linestyle=_DASHES[number], color=colour)
    for style, name in (("-", "Kaplan-Meier"), (":", "exponential"), ("--", "Weibull")):
        axes.plot([], [], style, color=GREY, label=name)
    axes.set(xlim=grid_s[[0, -1]] / unit_s, ylim=(least, 1.3))
    _log_axes(axes, f"time in the state ({unit})", "chance of lasting longer")


def _families(
    fits: Sequence[Fit], condition: Condition, change: Change
) -> Iterator[tuple[int, str, Distribution]]:
    """Those that have a fit, each with its number among all."""
    own = {fit.method: fit for fit in fits if fit.condition == condition}
    for number, (name, family) in enumerate(FAMILIES.items()):
        fit, keys = own.get(name), [f"{change.name}_{parameter}" for parameter in family.powers]
        if fit and set(keys) <= set(fit.centre) and not fit.only_bounds(keys[0]):
            make: Callable[..., Distribution] = family.distribution
            yield number, name, make(*(fit.centre[key] for key in keys))


def _among_those_seen(time: Distribution, step_s: float) -> Callable[[Floats], Floats]:
    """S(t)/P(seen), as a log holds only the stays that lasted until an inspection."""
    seen = np.exp(time.log_survival(step_s * _SHARES_OF_A_STEP)).mean() if step_s else 1.0
    return lambda times_s: np.minimum(np.exp(time.log_survival(times_s)) / seen, 1)


def _log_axes(axes: Axes, across: str, up: str) -> None:
    log_scale(axes, "x")
    log_scale(axes, "y")
    axes.set(xlabel=across, ylabel=up)
    axes.grid(True)
    axes.legend(loc="lower left")
