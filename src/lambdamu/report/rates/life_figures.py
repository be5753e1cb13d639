"""The figures of lives: a Weibull probability plot, and the Kaplan-Meier curve with its limits."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from lambdamu.core.arrays import Floats
from lambdamu.core.distributions.base import Distribution
from lambdamu.core.exposures import ExposureUnit, exposure_unit
from lambdamu.core.results import Condition, Results, show_condition
from lambdamu.core.uncertainty import Fit
from lambdamu.estimate.fitting.families import FAMILIES
from lambdamu.estimate.methods.lives.families import LIFE_FAMILIES
from lambdamu.estimate.methods.lives.late_entry import given_survival_to, log_survival_given
from lambdamu.estimate.methods.lives.survival_limits import survival_estimate, survival_limits
from lambdamu.fits.table import unit_of_ages
from lambdamu.ingest.unrepaired.lives import Lives
from lambdamu.report.drawing import COLOURS, GREY, Axes, Figure, log_scale, of_how_many, short
from lambdamu.report.rates.length_figures import MOST_CURVES
from lambdamu.report.rates.unrepaired_sheets import is_unrepaired

_LINES = {"weibull": "--", "lognormal": "-.", "exponential": ":"}
_MOST_POINTS = 600
_PERCENTS = (1e-4, 1e-3, 0.01, 0.1, 1, 3, 10, 30, 63.2, 90, 99, 99.9)


class _Group(NamedTuple):
    """The lives of one condition, and each family that was fitted to them.

    All is shown given survival to the age `first_entry`, as nobody was watched before it.
    """

    name: str
    lives: Lives
    fitted: dict[str, Distribution]
    first_entry: float

    def log_survival(self, family: str, ages: Floats) -> Floats:
        """ln S(t)/S(first entry) by one of the `fitted`."""
        return log_survival_given(self.fitted[family], self.first_entry, ages)


def life_figures(
    rates: Results, fits: Sequence[Fit], lives: Sequence[tuple[Condition, Lives]]
) -> dict[str, Figure]:
    """By name. They need the `lives`, which a rates file does not have."""
    # The families of a log with repairs are those of all its sequences.
    fits = fits if is_unrepaired(rates) else ()
    unit, figures = exposure_unit(unit_of_ages(rates.rows, "s")), {}
    groups = [_group(condition, own, fits, unit) for condition, own in lives[:MOST_CURVES]]
    which = of_how_many(MOST_CURVES, len(lives), "first")
    if groups:
        draw = partial(_kaplan_meier, groups, unit, rates.settings["confidence"])
        figures["kaplan_meier"] = Figure(f"Kaplan-Meier curve, with its limits{which}", draw)
    if any(group.lives.failures for group in groups):
        draw = partial(_probability_plot, groups, unit)
        figures["probability_plot"] = Figure(f"Weibull probability plot{which}", draw)
    return figures


def _group(condition: Condition, lives: Lives, fits: Sequence[Fit], unit: ExposureUnit) -> _Group:
    name, entry = short(" " + (show_condition(condition) or "all")), float(lives.entry.min())
    if entry:
        name += f", given survival to {entry / unit.size:.4g} {unit.name}"
    return _Group(name, given_survival_to(lives, entry), _fitted(fits, condition), entry)


def _fitted(fits: Sequence[Fit], condition: Condition) -> dict[str, Distribution]:
    own = (fit for fit in fits if fit.condition == condition and fit.method in LIFE_FAMILIES)
    return {
        fit.method: FAMILIES[fit.method].distribution(*fit.centre.values())
        for fit in own
        if not fit.only_bounds("failure_rate")
    }


def _kaplan_meier(
    groups: Sequence[_Group], unit: ExposureUnit, confidence: float, axes: Axes
) -> None:
    least = 1.0
    for colour, group in zip(COLOURS, groups, strict=False):
        oldest = group.lives.last_age.max()
        ages, survival = survival_estimate(group.lives)
        limits = survival_limits(group.lives, confidence)
        grid = np.linspace(group.first_entry, oldest, _MOST_POINTS)
        low, high = (np.interp(grid, limits.age, own) for own in (limits.low, limits.high))
        axes.fill_between(grid / unit.size, low, high, color=colour, alpha=0.18, linewidth=0)
        steps = survival[np.searchsorted(ages, grid, side="right") - 1]
        axes.step(grid / unit.size, steps, where="post", color=colour, label=group.name)
        for family in group.fitted if len(groups) == 1 else ():
            lasting = np.exp(group.log_survival(family, grid))
            axes.plot(grid / unit.size, lasting, _LINES[family], color=GREY, label=family)
        least = min(least, float(low.min()))
    axes.set(xlabel=f"age ({unit.name})", ylabel="chance of lasting longer", xlim=0)
    axes.set_ylim(least, 1 + 0.03 * (1 - least))
    axes.legend(loc="lower left")


def _probability_plot(groups: Sequence[_Group], unit: ExposureUnit, axes: Axes) -> None:
    """ln(−ln S) against ln age, on which a Weibull life is a straight line of slope its shape."""
    heights, families = [], set[str]()
    for colour, group in zip(COLOURS, groups, strict=False):
        ages, hazards = _plotting_positions(group.lives)
        if not len(ages):
            continue
        heights += np.log(hazards).tolist()
        axes.plot(
            ages / unit.size, np.log(hazards), "o", color=colour, markersize=3, label=group.name
        )
        grid = np.geomspace(ages[0] / 1.5, 1.2 * group.lives.last_age.max(), 100)
        for family in group.fitted:
            with np.errstate(divide="ignore"):
                line = np.log(-group.log_survival(family, grid))
            axes.plot(grid / unit.size, line, _LINES[family], color=colour, linewidth=1)
            families.add(family)
    for family in (family for family in _LINES if family in families):
        axes.plot([], [], _LINES[family], color=GREY, label=family)
    log_scale(axes, "x")
    axes.set_yticks(np.log(-np.log1p(-np.array(_PERCENTS) / 100)), [f"{p:g}%" for p in _PERCENTS])
    axes.set(xlabel=f"age ({unit.name})", ylabel="share failed")
    axes.set_ylim(min(heights, default=0) - 1, max(heights, default=0) + 0.7)
    axes.grid(True)
    axes.legend(loc="upper left")


def _plotting_positions(lives: Lives) -> tuple[Floats, Floats]:
    """The age of each step of S, and −ln S there: in its middle, or at an inspection its end."""
    ages, survival = survival_estimate(lives)
    before, after = survival[:-1], survival[1:]
    is_exact = np.isin(ages[1:], lives.longest[lives.shortest == lives.longest])
    level = np.where(is_exact, (before + after) / 2, after)
    steps = np.flatnonzero((before - after > 0.1 / lives.count.sum()) & (level > 0))
    # The first failures matter most, and are thinned out least.
    shown = np.unique(np.geomspace(1, max(len(steps), 1), 4 * _MOST_POINTS).round().astype(int)) - 1
    steps = steps[shown] if len(steps) > _MOST_POINTS else steps
    return ages[1:][steps], -np.log(level[steps])
