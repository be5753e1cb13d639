"""Setting a model up with its rates and the user's options, as one study for each condition.

This is also where the findings on the model and on its rates are attached to each study.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from lambdamu.core.arrays import Floats
from lambdamu.core.errors import InputError, listed, placed, quoted
from lambdamu.core.exposures import DEMANDS
from lambdamu.core.findings import Doubt
from lambdamu.core.findings.bearing import TYPICAL_DATA, Bearing, caveats_on
from lambdamu.core.labels import as_condition
from lambdamu.core.results import Caveat, for_condition, show_condition
from lambdamu.models.definition import Definition
from lambdamu.models.fitted.feeds import Feed, find_feeds
from lambdamu.models.fitted.sources import RATES_NAME, UNNAMED, FittedRates
from lambdamu.models.fitted.times import with_split_limits
from lambdamu.models.kind import ModelKind, SolverOptions
from lambdamu.models.parameters import Parameters
from lambdamu.safety.doubts import RateDoubt, doubt_on_rate, doubts_from_rates
from lambdamu.safety.independence import independence_bearings
from lambdamu.safety.study import Study
from lambdamu.safety.tails import TailCheck, TailFinding

_MIXTURE = (
    "The mixture weighs each condition's results by its share of time ({shares}), and its MTTF by "
    "their failure rates, as if conditions lasted long. The unfavourable limits also hold if they "
    "alternate within a mission, or if the shares are of the time of operation. A result that "
    "depends much on either has no value."
)
_RATES_UNUSED = Caveat(
    "rates_unused",
    "No transition of the model is fitted, so the rates are not used, and no requirement is met.",
)
_ONLY_A_BOUND = (
    "A fitted rate is only a bound{where}, so the results that depend on it have limits and no "
    "value."
)


def make_studies(
    definition: Definition,
    rates: FittedRates | None,
    options: SolverOptions,
    parameters: Mapping[str, str | float],
    mix: Mapping[str, float],
    given_not: Sequence[str],
    longer_than_s: float | None = None,
) -> tuple[list[Study], list[Caveat]]:
    """The studies of a model, and the caveats that they take over from the model and its rates.

    There is one study for each condition that the model leaves open, or a single one for a `mix`.
    `parameters` are the values of --set. With `longer_than_s`, they are for that long-outage rate.
    """
    kind = definition.kind.with_options(options)
    caveats = [Caveat("from_the_model", message) for message in definition.caveats]
    caveats += definition.parameters.caveats
    changes = {}
    for name, amount in parameters.items():
        with placed("--set"):
            changes[name], unit_caveats = definition.parameters.setting(name, amount)
        caveats += unit_caveats
    if given_not and not kind.has_loss:
        cause = "applies to the risk, and no state has a loss."
        raise InputError(cause, "Leave it out.", "--given-not")
    if longer_than_s is not None and not kind.has_long_outages:
        cause = "needs a model of states or components that is down at times, and has a long run."
        raise InputError(cause, "Mark a state with down: true, or leave it out.", "--longer-than")
    feeds = find_feeds(kind, rates.fits if rates else None, longer_than_s)
    if mix:
        shares = "; ".join(f"{condition}: {share:g}" for condition, share in mix.items() if share)
        caveats.append(Caveat("mixture", _MIXTURE.format(shares=shares)))
    caveats += _structure_caveats(kind)
    if rates and not feeds[0].edges:
        caveats.append(_RATES_UNUSED)
    elif rates:
        caveats += _unused_rates_caveats(feeds[0], rates)
        caveats += _unused_demands_caveats(feeds[0], definition.parameters)

    # Every pass lists the assumption that the model is right as written.
    bearings = tuple(map(Bearing, [Caveat("model_as_written", ""), *caveats]))
    fits = rates.fits if rates else ()
    make_study = partial(Study, kind, definition.parameters, fits, changes, given_not, bearings)
    if mix:
        studies = [make_study(*_mixture(feeds, mix))]
    else:
        studies = [make_study([feed], np.ones(1), feed.condition) for feed in feeds]
    if rates:
        caveats += [caveat for study in studies for caveat in _caveats_of_rates(study, rates)]
        for i, study in enumerate(studies):
            studies[i], new_caveats = _checked_against_data(study, rates)
            caveats += new_caveats
    return studies, caveats


def parts_of_mixture(mixture: Study) -> Iterator[Study]:
    """The study of each condition in a `mixture` by itself, for its values but no verdict."""
    for feed in mixture.feeds:
        part = replace(
            mixture, feeds=[feed], shares=np.ones(1), condition=feed.condition, doubts=()
        )
        bounded = {i: label for i, label in mixture.only_bounded.items() if i in part.fits_used}
        yield replace(part, only_bounded=bounded)


def _mixture(feeds: Sequence[Feed], mix: Mapping[str, float]) -> tuple[list[Feed], Floats]:
    """The feeds to which --mix gives a share of time above 0, and those shares."""
    if not feeds[0].condition:
        cause = "The model leaves no condition open, so there is nothing to mix."
        raise InputError(cause, "Take the key where out of its fitted transitions.", "--mix")
    total = math.fsum(mix.values())
    if not abs(total - 1) < 1e-6 or min(mix.values()) < 0:
        remedy = "Make them 0 or more, with a sum of 1."
        raise InputError(f"The shares sum to {total:g}.", remedy, "--mix")
    mixed_feeds, shares = [], []
    for text, share in mix.items():
        condition = as_condition(text, "--mix")
        feed = next((feed for feed in feeds if feed.condition == condition), None)
        if feed is None:
            cause = f"The rates have nothing for {quoted(text)}."
            known = "; ".join(show_condition(feed.condition) for feed in feeds[:12])
            raise InputError(cause, f"They have: {known}.", "--mix")
        if share:
            mixed_feeds.append(feed)
            shares.append(share / total)
    return mixed_feeds, np.array(shares)


def _structure_caveats(kind: ModelKind) -> Iterator[Caveat]:
    if states := kind.forgotten_states():
        message = (
            f"No transition leads to {listed(states)}, from where the model could go down or have "
            "a loss. No requirement is met until one does."
        )
        yield Caveat("down_unreachable", message)
    if kind.not_operating:
        message = (
            "The risk, the unavailability and the failure frequency are per time of operation, "
            f"which leaves out {listed(kind.not_operating)}. The states' probabilities are of all "
            "the time."
        )
        yield Caveat("out_of_operation", message)


def _unused_rates_caveats(feed: Feed, rates: FittedRates) -> Iterator[Caveat]:
    """A caveat if some of several rates files feed no transition."""
    used = {fitted.fit.condition.get(RATES_NAME, UNNAMED) for fitted in feed.edges}
    if unused := [name for name in rates.logs if name not in used]:
        message = f"No transition takes the rates {listed(unused)}, so no requirement is met."
        yield Caveat("rates_unused", message)


def _unused_demands_caveats(feed: Feed, parameters: Parameters) -> Iterator[Caveat]:
    """A caveat if the model has a demand rate that nothing uses, as its rates are per time."""
    is_offered = any(DEMANDS in fitted.edge.duration.exposure_rates for fitted in feed.edges)
    is_taken = any(fitted.fit.exposure == DEMANDS for fitted in feed.edges)
    if is_offered and not is_taken and "demand_rate" not in parameters.read_names:
        message = "Nothing uses demand_rate, as the fits are not per demand. No requirement is met."
        yield Caveat("demand_rate_unused", message)


def _caveats_of_rates(study: Study, rates: FittedRates) -> Iterator[Caveat]:
    """The caveats of the fits that a study uses, reworded as caveats of the study."""
    used = [study.fits[position] for position in study.fits_used]
    for caveat in caveats_on(used, rates.caveats):
        is_studied = caveat.condition.items() <= study.condition.items()
        condition = "" if is_studied else for_condition(caveat.condition)
        message = f"In the rates{condition}: {caveat.message}"
        yield Caveat(caveat.code, message, study.condition, caveat.limits)


def _checked_against_data(study: Study, rates: FittedRates) -> tuple[Study, list[Caveat]]:
    """The study with all findings on its fitted transitions, and the caveats that arise here.

    Each Kaplan–Meier curve that the study uses also gets confidence limits that are split at the
    times of the competing transitions; see `with_split_limits`.
    """
    doubts: list[Bearing | RateDoubt] = []
    caveats, events_by_feed, only_bounded = [], [], {}
    fits = list(study.fits)
    splits_s = defaultdict[int, list[float]](list)
    for feed in study.feeds:
        numbers = study.central_numbers(feed)
        event_counts = []
        # The caveats of a mixture are on all its results, so only their text can name a condition.
        is_mixed = study.condition != feed.condition
        where = f"For {show_condition(feed.condition)}: " if is_mixed else ""
        for fitted in feed.edges:
            doubts += doubts_from_rates(feed, fitted, [TYPICAL_DATA, *rates.caveats])
            check = TailCheck(fitted, numbers)
            findings = list(check.findings())
            if fitted.chosen.extrapolation:
                findings.append(TailFinding("extrapolation", fitted.chosen.extrapolation))
            for finding in findings:
                caveats.append(Caveat(finding.code, where + finding.message, study.condition))
                doubts.append(doubt_on_rate(feed, fitted, caveats[-1], Doubt("either")))
            if curve := fitted.used_kaplan_meier:
                if len(curve.fit.spreads) > 1:
                    fits[curve.position] = curve.fit
                splits_s[curve.position] += check.competitor_times_s()
                if any(finding.only_bound for finding in findings):
                    only_bounded[curve.position] = fitted.edge.label
            event_counts.append(check.observed_events())
        on_independence = list(independence_bearings(study.kind, feed, rates, study.condition))
        doubts += on_independence
        caveats += [bearing.caveat for bearing in on_independence if bearing.caveat.message]
        events_by_feed.append(min((n for n in event_counts if n is not None), default=None))
    if study.uses_bounds:
        parts = () if study.condition else parts_of_mixture(study)
        where = " and".join(for_condition(part.condition) for part in parts if part.uses_bounds)
        caveats.append(Caveat("only_a_bound", _ONLY_A_BOUND.format(where=where), study.condition))
        doubts.append(Bearing(caveats[-1]))
    for position, times_s in splits_s.items():
        fits[position] = with_split_limits(fits[position], times_s)
    checked = replace(
        study,
        fits=fits,
        bearings=(*study.bearings, *(doubt for doubt in doubts if isinstance(doubt, Bearing))),
        doubts=[doubt for doubt in doubts if isinstance(doubt, RateDoubt)],
        only_bounded=only_bounded,
        events=None if None in events_by_feed else sum(filter(None, events_by_feed)),
    )
    return checked, caveats
