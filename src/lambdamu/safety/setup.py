"""Setting a model up with its rates and the user's options: one study for each condition."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace

from lambdamu.core.errors import InputError, LambdamuError, listed
from lambdamu.core.findings.bearing import TYPICAL_DATA, Bearing, caveats_on
from lambdamu.core.findings.effects import Doubt
from lambdamu.core.results import Caveat, for_condition
from lambdamu.models.definition import Definition
from lambdamu.models.fitted.feeds import FittedRates, find_feeds
from lambdamu.models.fitted.own_distribution import split_at
from lambdamu.models.kind import ModelKind, SolverOptions
from lambdamu.safety.doubts import RateDoubt, from_the_rates, through_rate
from lambdamu.safety.mixture import mixed
from lambdamu.safety.study import Study
from lambdamu.safety.tails import TailFinding, events_behind, rival_times_s, tail_findings

_MIXTURE = Caveat(
    "mixture",
    "The mixture weighs each condition's results by its share of time, and its MTTF by their "
    "failure rates, as if conditions lasted long. The unfavourable limits also hold if they "
    "alternate within a mission, and a result that depends much on that has no value.",
)
_RATES_UNUSED = Caveat(
    "rates_unused",
    "No transition of the model is fitted, so the rates are not used, and no requirement is met.",
)
_AS_WRITTEN = Caveat("model_as_written", "")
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
    caveats += [_MIXTURE] * bool(mix) + _unreachable(kind) + _out_of_operation(kind)
    caveats += [_RATES_UNUSED] * bool(rates and not studies[0].fits_used)
    bearings = tuple(map(Bearing, [_AS_WRITTEN, *caveats]))
    studies = [replace(study, bearings=bearings) for study in studies]
    if rates:
        caveats += [caveat for study in studies for caveat in _inherited(study, rates)]
        checked = [_held_against_the_log(study, rates) for study in studies]
        studies = [_split_at_rivals(study) for study, _ in checked]
        caveats += [caveat for _, own in checked for caveat in own]
    return studies, caveats


def _out_of_operation(kind: ModelKind) -> list[Caveat]:
    message = (
        "The risk, the unavailability and the failure frequency are per time of operation, which "
        f"leaves out {listed(kind.not_operating)}. The states' probabilities are of all the time."
    )
    return [Caveat("out_of_operation", message)] if kind.not_operating else []


def _unreachable(kind: ModelKind) -> list[Caveat]:
    message = (
        f"No transition leads to {listed(states := kind.forgotten_states())}, from where the model "
        "could go down or have a loss. No requirement is met until one does."
    )
    return [Caveat("down_unreachable", message)] if states else []


def _held_against_the_log(study: Study, rates: FittedRates) -> tuple[Study, list[Caveat]]:
    """`study` with all that bears on its fitted transitions; and the caveats that are new."""
    found, only_bounded, caveats, events = list[Bearing | RateDoubt](), {}, [], []
    for feed, _ in study.feeds:
        numbers, in_this_feed = study.central_numbers(feed), []
        for fitted in feed.edges:
            found += from_the_rates(feed, fitted, [TYPICAL_DATA, *rates.caveats])
            findings = list(tail_findings(fitted, numbers))
            if outside := feed.extrapolated.get(fitted.edge.label):
                findings.append(TailFinding("extrapolation", outside))
            for code, message, only_bound in findings:
                caveats.append(Caveat(code, message, study.condition))
                found.append(through_rate(feed, fitted, caveats[-1], Doubt("either")))
                if only_bound:
                    only_bounded[feed.fit_of_tail(fitted.edge)] = fitted.edge.label
            in_this_feed.append(events_behind(fitted, numbers))
        events.append(min((count for count in in_this_feed if count is not None), default=None))
    if study.uses_bounds:
        caveats.append(Caveat("only_a_bound", _ONLY_A_BOUND, study.condition))
        found.append(Bearing(caveats[-1]))
    checked = replace(
        study,
        bearings=(*study.bearings, *(own for own in found if isinstance(own, Bearing))),
        doubts=[own for own in found if isinstance(own, RateDoubt)],
        only_bounded=only_bounded,
        events=None if None in events else sum(filter(None, events)),
    )
    return checked, caveats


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
    caveats = []
    for caveat in caveats_on(used, rates.caveats):
        is_own = caveat.condition.items() <= study.condition.items()
        message = (
            f"In the rates{'' if is_own else for_condition(caveat.condition)}: {caveat.message}"
        )
        caveats.append(Caveat(caveat.code, message, study.condition, caveat.limits))
    return caveats
