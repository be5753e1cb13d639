"""Fits by lifelines that are asked for after an estimate: its fitters, and its methods' rows."""

from collections.abc import Mapping, Sequence
from typing import Any

from lambdamu.core.errors import InputError, NoTrustworthyAnswer, choose_from, listed, quoted
from lambdamu.core.exposures import exposure_unit
from lambdamu.core.results import Condition, Row, show_condition
from lambdamu.estimate.fitting.lifelines_adapter import FITTERS, lifelines_fitter, midpoint_times
from lambdamu.estimate.fitting.sojourn_fit import NoFit, fit_sojourns
from lambdamu.estimate.methods.lifelines_fits import lifelines_fits
from lambdamu.estimate.methods.lives.families import LIFE_FAMILIES, as_sojourns
from lambdamu.estimate.methods.result import Questions
from lambdamu.estimate.sequences.evidence import split_by_condition
from lambdamu.estimate.sequences.sojourns import Sojourns
from lambdamu.estimate.sequences.timeline import Timeline
from lambdamu.estimate.table import result_rows
from lambdamu.fits.names import CHANGES, FAILURE
from lambdamu.ingest.unrepaired.lives import Lives


def sojourns_until(
    lives: Sequence[tuple[Condition, Lives]],
    timeline: Timeline | None,
    settings: Mapping[str, Any],
    event: str,
    condition: Condition,
) -> Sojourns:
    """The sojourn times that end with the `event`, "failure" or "repair", under one condition.

    `lives`, `timeline` and `settings` are those of an estimate. If it has lives, these are its
    times to failure. `condition` needs only enough variables to single out one condition.
    """
    changes = {change.name: change for change in CHANGES}
    if event not in changes:
        raise InputError(f"{quoted(event)} is no event.", choose_from(event, changes, "events"))
    _refuse_what_lifelines_lacks(settings)
    if timeline is None or (lives and event == FAILURE.name):
        candidates = [(known, as_sojourns(cohort)) for known, cohort in lives]
    else:
        evidence = split_by_condition(timeline, settings["by"], "new_at_start" in settings)
        candidates = [(e.condition, e.sojourns.in_state(changes[event].origin)) for e in evidence]
    matching = [sojourns for known, sojourns in candidates if condition.items() <= known.items()]
    if len(matching) != 1:
        names = listed(f"({show_condition(known)})" for known, _ in candidates)
        raise InputError(f"{len(matching)} conditions fit.", f"Name one of: {names}.")
    return matching[0].grouped()


def lifelines_rows(timeline: Timeline | None, settings: Mapping[str, Any]) -> list[Row]:
    """The rows of lifelines' methods, for an estimate that was made without them."""
    if timeline is None:
        cause = "These rates have no fits by lifelines, and no log of inspections to make them of."
        raise InputError(cause, "Estimate from the log with --details, or details=True.")
    _refuse_what_lifelines_lacks(settings)
    questions = Questions(settings["confidence"], with_lifelines=True)
    return [
        row
        for evidence in split_by_condition(timeline, settings["by"], "new_at_start" in settings)
        for result in lifelines_fits(evidence, questions)
        for row in result_rows(result, evidence.condition, settings["unit"])
    ]


def _refuse_what_lifelines_lacks(settings: Mapping[str, Any]) -> None:
    if len(settings["states"]) > 2 or settings.get("misjudged"):
        cause = "lifelines has no fit for more than two states, or for wrong verdicts."
        raise InputError(cause, "Estimate without states and misjudged.")


def fitter_of(sojourns: Sojourns, family: str, unit: str) -> Any:
    """The lifelines fitter of a `family`, fitted to the sojourn times in `unit`.

    lifelines would return numbers even where no estimate exists. So a parametric family is first
    fitted by lambdamu, which refuses such data, and whose estimate is handed on to lifelines.
    """
    if family not in FITTERS:
        remedy = choose_from(family, FITTERS, "families")
        raise InputError(f"{quoted(family)} is no family.", remedy)
    fit = fit_sojourns(sojourns, LIFE_FAMILIES[family]) if family in LIFE_FAMILIES else None
    if isinstance(fit, NoFit) or not len(sojourns):
        reason = fit.value if isinstance(fit, NoFit) else NoFit.TOO_FEW.value
        raise NoTrustworthyAnswer(f"These times have no {family} fit: {reason}.", "Record more.")
    times = midpoint_times(sojourns, int(sojourns.target.max(initial=0)))
    return lifelines_fitter(family, times, exposure_unit(unit).size, fit.values if fit else ())
