"""The estimates that feed a model: one, or several under names, as in --rates camera=camera.json.

Several estimates are joined into one list of fits. Each fit and each caveat then has the name of
its estimate as one more condition, so that a caveat still applies only to the fits of its own.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from lambdamu.core.errors import InputError, choose_from, listed, quoted
from lambdamu.core.results import Caveat, Condition, Input
from lambdamu.core.uncertainty import Fit
from lambdamu.fits.channels import Dependence
from lambdamu.fits.table import within

RATES_NAME = "rates file"
# The name of rates that were given without one, beside others.
UNNAMED = "(unnamed)"


class FittedRates(NamedTuple):
    """What a model takes from estimated rates.

    `inputs` are the files that they came from. `logs` has the hashes of the logs behind each
    estimate, by its name, if there are several.
    """

    fits: Sequence[Fit]
    caveats: Sequence[Caveat]
    inputs: Sequence[Input]
    confidence: float | None
    dependences: Sequence[Dependence] = ()
    logs: Mapping[str, frozenset[str]] = {}


def joined_rates(by_name: Mapping[str, FittedRates]) -> FittedRates | None:
    """The estimates as one; None if there are none."""
    if by_name.keys() <= {UNNAMED}:
        return by_name.get(UNNAMED)
    if len({rates.confidence for rates in by_name.values()} - {None}) > 1:
        cause = "The estimates differ in their confidence."
        raise InputError(cause, "Estimate all with the same confidence.")
    fits, caveats, dependences = [], [], []
    for name, rates in by_name.items():
        label = {RATES_NAME: name}
        fits += within(rates.fits, label)
        caveats += within(rates.caveats, label)
        for dependence in rates.dependences:
            channels = [{**condition, **label} for condition in dependence.channels]
            together = [{**condition, **label} for condition in dependence.together]
            dependences.append(replace(dependence, channels=channels, together=together))
    inputs = list(dict.fromkeys(source for rates in by_name.values() for source in rates.inputs))
    confidence = next((rates.confidence for rates in by_name.values() if rates.confidence), None)
    logs = {name: rates.logs.get(UNNAMED, frozenset()) for name, rates in by_name.items()}
    return FittedRates(fits, caveats, inputs, confidence, dependences, logs)


def condition_of_rates(name: str | None, fits: Sequence[Fit]) -> Condition:
    """The condition of all fits in the rates that a transition takes, by its key `rates`."""
    names = list(
        dict.fromkeys(str(f.condition[RATES_NAME]) for f in fits if RATES_NAME in f.condition)
    )
    given = [known for known in names if known != UNNAMED]
    if name is None:
        if len(names) > 1 and UNNAMED not in names:
            cause = "the transition does not say which rates it takes."
            raise InputError(cause, f"Add rates: NAME to fitted. The names are: {listed(given)}.")
        return {RATES_NAME: UNNAMED if UNNAMED in names else names[0]} if names else {}
    if name not in given:
        remedy = f"Add --rates {name}=FILE. {choose_from(name, given, 'names') if given else ''}"
        raise InputError(f"no rates with a fit are called {quoted(name)}.", remedy.strip())
    return {RATES_NAME: name}
