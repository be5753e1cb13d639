"""One condition's times as a fitter of lifelines, for those who go on with its tools."""

from collections.abc import Mapping, Sequence
from typing import Any

from lambdamu.core.errors import InputError, NoTrustworthyAnswer, choose_from, listed, quoted
from lambdamu.core.exposures import exposure_unit
from lambdamu.core.results import Condition, show_condition
from lambdamu.estimate.fitting.lifelines_adapter import FITTERS, lifelines_fitter, midpoint_times
from lambdamu.estimate.fitting.sojourn_fit import NoFit, fit_sojourns
from lambdamu.estimate.methods.lives.families import LIFE_FAMILIES, as_stays
from lambdamu.estimate.sequences.evidence import split_by_condition
from lambdamu.estimate.sequences.sojourns import Sojourns
from lambdamu.estimate.sequences.timeline import Timeline
from lambdamu.fits.names import CHANGES, FAILURE
from lambdamu.ingest.unrepaired.lives import Lives


def stays_of(
    lives: Sequence[tuple[Condition, Lives]],
    timeline: Timeline | None,
    settings: Mapping[str, Any],
    event: str,
    condition: Condition,
) -> Sojourns:
    """Those that `event` ends. Where there are lives, they are the times to failure."""
    changes = {change.name: change for change in CHANGES}
    if event not in changes:
        raise InputError(f"{quoted(event)} is no event.", choose_from(event, changes, "events"))
    if len(settings["states"]) > 2 or settings.get("misjudged"):
        cause = "lifelines has no fit for more than two states, or for wrong verdicts."
        raise InputError(cause, "Estimate without states and misjudged.")
    if timeline is None or (lives and event == FAILURE.name):
        each = [(own, as_stays(units)) for own, units in lives]
    else:
        evidence = split_by_condition(timeline, settings["by"], "new_at_start" in settings)
        each = [(own.condition, own.sojourns.in_state(changes[event].origin)) for own in evidence]
    found = [stays for own, stays in each if condition.items() <= own.items()]
    if len(found) != 1:
        known = listed(f"({show_condition(own)})" for own, _ in each)
        raise InputError(f"{len(found)} conditions fit.", f"Name one of: {known}.")
    return found[0].grouped()


def fitter_of(stays: Sojourns, family: str, unit: str) -> Any:
    """lifelines would return numbers where no estimate exists, so our own fit goes first."""
    if family not in FITTERS:
        raise InputError(
            f"{quoted(family)} is no family.", choose_from(family, FITTERS, "families")
        )
    fit = fit_sojourns(stays, LIFE_FAMILIES[family]) if family in LIFE_FAMILIES else None
    if isinstance(fit, NoFit) or not len(stays):
        reason = fit.value if isinstance(fit, NoFit) else NoFit.TOO_FEW.value
        raise NoTrustworthyAnswer(f"These times have no {family} fit: {reason}.", "Record more.")
    times = midpoint_times(stays, int(stays.target.max(initial=0)))
    return lifelines_fitter(family, times, exposure_unit(unit).size, fit.values if fit else ())
