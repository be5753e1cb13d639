"""Setting a model up with its rates and the user's options: one study for each condition."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace

from lambdamu.core.errors import InputError, LambdamuError
from lambdamu.core.results import Caveat, for_condition
from lambdamu.estimate.caveats import caveats_on
from lambdamu.models.definition import Definition
from lambdamu.models.fitted.feeds import FittedRates, find_feeds
from lambdamu.models.fitted.own_distribution import split_at
from lambdamu.models.kind import SolverOptions
from lambdamu.safety.mixture import mixed
from lambdamu.safety.study import Study
from lambdamu.safety.tails import rival_times_s, tail_findings

_MIXTURE = Caveat(
    "mixture",
    "The mixture weighs each condition's results by its share of time, and its MTTF by their "
    "failure rates. That holds if conditions last much longer than the model takes to settle.",
)
_RATES_UNUSED = Caveat(
    "rates_unused", "No transition of the model is fitted, so the rates are not used."
)
_ONLY_A_BOUND = (
    "A fitted rate is only a bound, so the results that depend on it have limits and no value."
)


def make_studies(
    definition: Definition,
    rates: FittedRates | None,
    options: SolverOptions,
    parameters: Mapping[str, str | float],
    mix: Mapping[str, float],
    given_not: Sequence[str],
) -> tuple[list[Study], list[Caveat]]:
    """The studies, and the caveats that they take over from the model and the rates."""
    kind, fits = definition.kind.with_options(options), rates.fits if rates else ()
    try:
        settings = {name: definition.parameters.setting(name, x) for name, x in parameters.items()}
    except LambdamuError as error:
        raise error.at("--set") from None
    changes = {name: value for name, (value, _) in settings.items()}
    if given_not and not kind.has_loss:
        raise InputError(
            "applies to the risk, and no state has a loss.", "Leave it out.", "--given-not"
        )
    feeds = find_feeds(kind, fits if rates else None)
    groups = [(mixed(feeds, mix), {})] if mix else [([(f, 1.0)], f.condition) for f in feeds]
    studies = [
        Study(kind, definition.parameters, own, fits, changes, given_not, condition)
        for own, condition in groups
    ]
    caveats = [Caveat("from_the_model", message) for message in definition.caveats]
    caveats += definition.parameters.caveats
    caveats += [caveat for _, own in settings.values() for caveat in own]
    if rates:
        caveats += [caveat for study in studies for caveat in _inherited(study, rates)]
        checked = [_held_against_the_log(study) for study in studies]
        studies = [_split_at_rivals(study) for study, _ in checked]
        caveats += [caveat for _, own in checked for caveat in own]
    return studies, [*caveats, _MIXTURE] if mix else caveats


def _held_against_the_log(study: Study) -> tuple[Study, list[Caveat]]:
    """`study` with the fitted rates whose limits the log does not vouch for, and why."""
    unproven, only_bounded, caveats = dict[str, str](), {}, []
    for feed, _ in study.feeds:
        for fitted in feed.edges:
            rate = feed.scales[fitted.edge.label]
            if side := fitted.unproven_limit:
                unproven.setdefault(rate, side)
            for finding in tail_findings(fitted, study.central_numbers(feed)):
                caveats.append(Caveat(finding.code, finding.message, study.condition))
                if finding.unproven:
                    unproven[rate] = "either"
                if finding.only_bound:
                    only_bounded[feed.fit_of_tail(fitted.edge)] = fitted.edge.label
    return replace(study, unproven=unproven, only_bounded=only_bounded), caveats


def _split_at_rivals(study: Study) -> Study:
    """`study`, whose own distributions also move on either side of the clocks that they race."""
    times_s = defaultdict[int, list[float]](list)
    for feed, _ in study.feeds:
        for fitted in (fitted for fitted in feed.edges if fitted.takes_own):
            position = feed.fit_of_tail(fitted.edge)
            times_s[position] += rival_times_s(fitted, study.central_numbers(feed))
    fits = [split_at(fit, times_s[p]) if p in times_s else fit for p, fit in enumerate(study.fits)]
    return replace(study, fits=fits)


def _inherited(study: Study, rates: FittedRates) -> list[Caveat]:
    """The caveats of the fits that a study uses."""
    used = [study.fits[position] for position in study.fits_used]
    if not used:
        return [_RATES_UNUSED]
    caveats = []
    for caveat in caveats_on(used, rates.caveats):
        is_own = caveat.condition.items() <= study.condition.items()
        message = (
            f"In the rates{'' if is_own else for_condition(caveat.condition)}: {caveat.message}"
        )
        caveats.append(Caveat(caveat.code, message, study.condition))
    caveats += [
        Caveat("extrapolation", message, study.condition)
        for feed, _ in study.feeds
        for message in dict.fromkeys(feed.extrapolated)
    ]
    if study.uses_bounds:
        caveats.append(Caveat("only_a_bound", _ONLY_A_BOUND, study.condition))
    return caveats
