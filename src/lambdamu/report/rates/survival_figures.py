"""Figures of the survival function S(t), the probability that a time lasts longer than t.

Each compares the Kaplan–Meier curve of the data with the fitted families. Outages and sojourn times
are drawn on logarithmic axes, on which a heavy tail shows. The lives of units that are not repaired
are drawn on linear axes, and in a Weibull probability plot.
"""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from lambdamu.core.arrays import Floats
from lambdamu.core.distributions import Distribution
from lambdamu.core.exposures import ExposureUnit, exposure_unit
from lambdamu.core.results import Condition, Results, show_condition
from lambdamu.core.uncertainty import Fit
from lambdamu.estimate.fitting.families import FAMILIES
from lambdamu.estimate.fitting.kaplan_meier import kaplan_meier
from lambdamu.estimate.methods.lives.families import LIFE_FAMILIES
from lambdamu.estimate.methods.lives.survival_limits import (
    given_survival_to,
    log_survival_given,
    survival_estimate,
    survival_limits,
)
from lambdamu.estimate.sequences.evidence import Evidence, split_by_condition
from lambdamu.estimate.sequences.timeline import Timeline
from lambdamu.fits.names import CHANGES, CURVES, REPAIR, Change
from lambdamu.fits.table import unit_of_ages
from lambdamu.ingest.unrepaired.lives import Lives
from lambdamu.report import drawing
from lambdamu.report.drawing import BLUE, COLOURS, GREY, Axes, Drawn, Figure
from lambdamu.report.rates.unrepaired import is_unrepaired
from lambdamu.report.sheets import joined

_MOST_CONDITIONS = 4
_MOST_OUTAGE_FIGURES = 12
_POINTS = 600
# The figure of outages extends by these factors past the longest outage, and below the last upper
# confidence limit.
_PAST_THE_LONGEST, _BELOW_THE_LIMIT = 3, 50
# The line styles of the families, in the order of `FAMILIES`; and those of `LIFE_FAMILIES`.
_DASHES = (":", "--", "-.", (0, (5, 1, 1, 1, 1, 1)))
_LIFE_DASHES = {"weibull": "--", "lognormal": "-.", "exponential": ":"}
_BAND = {"alpha": 0.18, "linewidth": 0}
# The midpoints of twenty equal parts of an inspection step, as shares of the step.
_SHARES_OF_A_STEP = np.linspace(0.025, 0.975, 20)
_PERCENT_TICKS = np.array([1e-4, 1e-3, 0.01, 0.1, 1, 3, 10, 30, 63.2, 90, 99, 99.9])


def outage_figures(fits: Sequence[Fit]) -> Drawn:
    """A figure of the outage lengths for each fit that holds a Kaplan–Meier curve."""
    figures: dict[str, Figure] = {}
    left_out = []
    for curve in (fit for fit in fits if fit.survival):
        # With more than two states, each state has a curve, whose parameters are named 'from:to'.
        state = "" if REPAIR.rate in curve.centre else next(iter(curve.centre)).partition(":")[0]
        subject = joined(state, show_condition(curve.condition))
        if len(figures) == _MOST_OUTAGE_FIGURES:
            left_out.append(subject)
        else:
            name = f"outage_tail {subject}" if figures else "outage_tail"
            title = joined("How long outages last", subject, separator=": ")
            figures[name] = Figure(title, partial(_draw_outages, curve, fits))
    return figures, [f"How long outages last: {'; '.join(left_out)}."] if left_out else []


def _draw_outages(curve: Fit, fits: Sequence[Fit], axes: Axes) -> None:
    """Draw a Kaplan–Meier `curve` with its confidence limits, and the fitted families over it.

    Past the longest outage, only the upper limit goes on.
    """
    # The first point is at time 0, which has no place on a logarithmic axis.
    table = {name: np.array(column[1:]) for name, column in (curve.survival or {}).items()}
    times_s = table["time_s"]
    grid_s = np.geomspace(times_s[0], _PAST_THE_LONGEST * times_s[-1], _POINTS)
    low, value, high = (np.interp(grid_s, times_s, table[name]) for name in CURVES)
    unit, unit_s = drawing.time_axis_unit(times_s[-1])
    grid = grid_s / unit_s
    bottom = table["high"][-1] / _BELOW_THE_LIMIT
    axes.plot(grid, np.where(value > 0, value, np.nan), color=BLUE, label="Kaplan-Meier")
    low = np.maximum(low, bottom)
    axes.fill_between(grid, low, high, color=BLUE, label="confidence limits", **_BAND)
    if REPAIR.rate in curve.centre:
        for i, family, time in _fitted_families(fits, curve.condition, REPAIR):
            survival = _survival_given_seen(time, curve.step_s or 0, grid_s)
            style = {"color": COLOURS[1 + i % 6], "linestyle": _DASHES[i % len(_DASHES)]}
            axes.plot(grid, survival, linewidth=1.2, label=family, **style)
    _set_log_axes(axes, grid, bottom, f"length ({unit})", "share of outages that last longer")


def sojourn_figures(rates: Results, fits: Sequence[Fit], timeline: Timeline) -> Drawn:
    """The figures of the time to failure and the time to repair, for a log of two states.

    The sentence that is returned names the conditions whose outages have no confidence limits.
    """
    evidence = split_by_condition(timeline, rates.settings["by"], "new_at_start" in rates.settings)
    shown = evidence[:_MOST_CONDITIONS]
    selection = drawing.selection_note(_MOST_CONDITIONS, len(evidence), "first")
    figures = {}
    for change in CHANGES:
        if any((of_condition.sojourns.state == change.origin).any() for of_condition in shown):
            draw = partial(_draw_sojourns, shown, fits, change)
            figures[f"time_to_{change.name}"] = Figure(f"Time to {change.name}{selection}", draw)
    with_curve = {show_condition(fit.condition) for fit in fits if fit.survival}
    with_outages = [show_condition(e.condition) for e in evidence if len(e.outages)]
    lacking = "; ".join(name or "this log" for name in with_outages if name not in with_curve)
    note = (
        f"The confidence limits of how long outages last, for {lacking}. They depend on the limits "
        "of λ, which these inspections do not give."
    )
    return figures, [note] if lacking else []


def _draw_sojourns(
    evidence: Sequence[Evidence], fits: Sequence[Fit], change: Change, axes: Axes
) -> None:
    """Draw the times until a `change` in each condition: Kaplan–Meier, exponential and Weibull."""
    samples = [of_condition.sojourns.in_state(change.origin) for of_condition in evidence]
    curves = list(map(kaplan_meier, samples))
    lengths_s = np.concatenate([times_s[times_s > 0] for times_s, _ in curves])
    first_s, last_s = (lengths_s.min() / 2, 2 * lengths_s.max()) if len(lengths_s) else (1, 10)
    grid_s = np.geomspace(first_s, last_s, _POINTS)
    unit, unit_s = drawing.time_axis_unit(last_s / 2)
    grid = grid_s / unit_s
    bottom = 0.2 / max(1, *map(len, samples))
    for i, (sojourns, (times_s, survival)) in enumerate(zip(samples, curves, strict=True)):
        condition, colour = evidence[i].condition, COLOURS[i]
        # A curve that falls to 0 leaves the axes at the bottom, and ends at the longest sojourn.
        steps = np.maximum(_step_function(times_s, survival, grid_s), bottom / 2)
        longest_s = (sojourns.held_s + sojourns.lead_s + sojourns.tail_s).max(initial=0)
        steps[grid_s > longest_s] = np.nan
        axes.plot(grid, steps, color=colour, linewidth=1, label=_legend_label(condition))
        step_s = float(sojourns.lead_s.mean()) if len(sojourns) else 0.0
        for position, family, time in _fitted_families(fits, condition, change):
            if family in ("exponential", "weibull"):
                fitted = _survival_given_seen(time, step_s, grid_s)
                axes.plot(grid, fitted, linestyle=_DASHES[position], color=colour)
    for dashes, name in (("-", "Kaplan-Meier"), (":", "exponential"), ("--", "Weibull")):
        axes.plot([], [], dashes, color=GREY, label=name)
    _set_log_axes(axes, grid, bottom, f"sojourn time ({unit})", "probability of lasting longer")


def _fitted_families(
    fits: Sequence[Fit], condition: Condition, change: Change
) -> Iterator[tuple[int, str, Distribution]]:
    """Each family with an estimate for the `change`: its index in `FAMILIES`, name and fit."""
    by_method = {fit.method: fit for fit in fits if fit.condition == condition}
    for index, (name, family) in enumerate(FAMILIES.items()):
        fit = by_method.get(name)
        keys = [f"{change.name}_{parameter}" for parameter in family.powers]
        if fit and set(keys) <= set(fit.centre) and not fit.only_bounds(keys[0]):
            yield index, name, family.distribution(*(fit.centre[key] for key in keys))


def _survival_given_seen(time: Distribution, step_s: float, times_s: Floats) -> Floats:
    """S(t) / P(seen): the survival function of the sojourns that last until an inspection.

    A log holds no others. A sojourn begins anywhere in an inspection step of length Δ = `step_s`,
    so P(seen) is the mean of S(uΔ) over 0 < u < 1.
    """
    p_seen = np.exp(time.log_survival(step_s * _SHARES_OF_A_STEP)).mean() if step_s else 1.0
    survival: Floats = np.minimum(np.exp(time.log_survival(times_s)) / p_seen, 1)
    return survival


def _step_function(step_times: Floats, values: Floats, times: Floats) -> Floats:
    """The value at each of the `times` of a function that jumps to `values` at `step_times`."""
    return values[np.searchsorted(step_times, times, side="right") - 1]


def _legend_label(condition: Condition) -> str:
    return drawing.legend_label(show_condition(condition) or "all")


def _set_log_axes(axes: Axes, grid: Floats, bottom: float, x_label: str, y_label: str) -> None:
    axes.set(xlim=grid[[0, -1]], ylim=(bottom, 1.3), xlabel=x_label, ylabel=y_label)
    drawing.log_scale(axes, "xy")
    axes.grid(True)
    axes.legend(loc="lower left")


class _Cohort(NamedTuple):
    """The lives of one condition, and the distribution of each family that was fitted to them.

    No unit was observed before the age `first_entry`, so all is conditional on survival until then.
    """

    label: str
    lives: Lives
    fitted: dict[str, Distribution]
    first_entry: float


def life_figures(
    rates: Results, fits: Sequence[Fit], lives: Sequence[tuple[Condition, Lives]]
) -> dict[str, Figure]:
    """The Kaplan–Meier curve and the probability plot of the `lives`, which a rates file lacks."""
    # In a log with repairs, the families were fitted to all sojourns, and not to the first lives.
    life_fits = [f for f in fits if f.method in LIFE_FAMILIES] if is_unrepaired(rates) else []
    unit = exposure_unit(unit_of_ages(rates.rows, "s"))
    cohorts = [_cohort(*of_condition, life_fits, unit) for of_condition in lives[:_MOST_CONDITIONS]]
    selection = drawing.selection_note(_MOST_CONDITIONS, len(lives), "first")
    figures = {}
    if cohorts:
        title = f"Kaplan-Meier curve, with its confidence limits{selection}"
        draw = partial(_draw_lives, cohorts, unit, rates.settings["confidence"])
        figures["kaplan_meier"] = Figure(title, draw)
    if any(cohort.lives.failures for cohort in cohorts):
        draw = partial(_draw_probability_plot, cohorts, unit)
        figures["probability_plot"] = Figure(f"Weibull probability plot{selection}", draw)
    return figures


def _cohort(condition: Condition, lives: Lives, fits: Sequence[Fit], unit: ExposureUnit) -> _Cohort:
    label = _legend_label(condition)
    if first_entry := float(lives.entry.min()):
        label += f", given survival to {first_entry / unit.size:.4g} {unit.name}"
    fitted = {
        fit.method: FAMILIES[fit.method].distribution(*fit.centre.values())
        for fit in fits
        if fit.condition == condition and not fit.only_bounds("failure_rate")
    }
    return _Cohort(label, given_survival_to(lives, first_entry), fitted, first_entry)


def _draw_lives(
    cohorts: Sequence[_Cohort], unit: ExposureUnit, confidence: float, axes: Axes
) -> None:
    """Draw each Kaplan–Meier curve in its confidence band. A single one also has the families."""
    bottom = 1.0
    for colour, (label, lives, fitted, first_entry) in zip(COLOURS, cohorts, strict=False):
        ages = np.linspace(first_entry, lives.last_age.max(), _POINTS)
        limits = survival_limits(lives, confidence)
        low, high = (np.interp(ages, limits.age, limit) for limit in (limits.low, limits.high))
        axes.fill_between(ages / unit.size, low, high, color=colour, **_BAND)
        steps = _step_function(*survival_estimate(lives), ages)
        axes.step(ages / unit.size, steps, where="post", color=colour, label=label)
        if len(cohorts) == 1:
            for family, life in fitted.items():
                survival = np.exp(log_survival_given(life, first_entry, ages))
                axes.plot(ages / unit.size, survival, _LIFE_DASHES[family], c=GREY, label=family)
        bottom = min(bottom, float(low.min()))
    axes.set(xlabel=f"age ({unit.name})", ylabel="probability of lasting longer", xlim=0)
    axes.set_ylim(bottom, 1 + 0.03 * (1 - bottom))
    axes.legend(loc="lower left")


def _draw_probability_plot(cohorts: Sequence[_Cohort], unit: ExposureUnit, axes: Axes) -> None:
    """Draw ln(−ln S) against ln(age). A Weibull life is a straight line, of slope its shape."""
    heights: list[float] = []
    families_drawn: set[str] = set()
    for colour, (label, lives, fitted, first_entry) in zip(COLOURS, cohorts, strict=False):
        ages, survival = _plotting_positions(lives)
        if not len(ages):
            continue
        log_hazards = np.log(-np.log(survival))
        heights += log_hazards.tolist()
        axes.plot(ages / unit.size, log_hazards, "o", color=colour, markersize=3, label=label)
        grid = np.geomspace(ages[0] / 1.5, 1.2 * lives.last_age.max(), 100)
        for family, life in fitted.items():
            with np.errstate(divide="ignore"):
                line = np.log(-log_survival_given(life, first_entry, grid))
            axes.plot(grid / unit.size, line, _LIFE_DASHES[family], color=colour, linewidth=1)
        families_drawn.update(fitted)
    for family, dashes in _LIFE_DASHES.items():
        if family in families_drawn:
            axes.plot([], [], dashes, color=GREY, label=family)
    drawing.log_scale(axes, "x")
    axes.set_yticks(np.log(-np.log1p(-_PERCENT_TICKS / 100)), [f"{p:g}%" for p in _PERCENT_TICKS])
    axes.set(xlabel=f"age ({unit.name})", ylabel="share failed")
    axes.set_ylim(min(heights, default=0) - 1, max(heights, default=0) + 0.7)
    axes.grid(True)
    axes.legend(loc="upper left")


def _plotting_positions(lives: Lives) -> tuple[Floats, Floats]:
    """The age of each step of the estimated S, and the value of S that is plotted there.

    A failure at an exact age is plotted in the middle of its step, and one that was found at an
    inspection at the bottom of its step. Steps of under a tenth of one unit are left out.
    """
    ages, survival = survival_estimate(lives)
    step_ages, before, after = ages[1:], survival[:-1], survival[1:]
    is_exact = np.isin(step_ages, lives.longest[lives.shortest == lives.longest])
    plotted = np.where(is_exact, (before + after) / 2, after)
    steps = np.flatnonzero((before - after > 0.1 / lives.count.sum()) & (plotted > 0))
    if len(steps) > _POINTS:
        # The first failures matter most, and so are thinned out least.
        ranks = np.unique(np.geomspace(1, len(steps), 4 * _POINTS).round().astype(int))
        steps = steps[ranks - 1]
    return step_ages[steps], plotted[steps]
