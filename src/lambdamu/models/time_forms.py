"""The ways in which a model file gives a time, as forms to fill in, and the time that one gives."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from lambdamu.core.distributions.base import Distribution
from lambdamu.core.documents import Document, Path
from lambdamu.core.units import DIMENSIONLESS, RATE, TIME
from lambdamu.models.machine import TIME_VARIABLE
from lambdamu.models.parameters import Parameters
from lambdamu.models.schema import Timing, distribution_keys
from lambdamu.models.sketches import entries, timing_keys
from lambdamu.models.timings import UNIFORM_ENDS, read_timing

_EXAMPLES = {DIMENSIONLESS: "1.5", TIME: "10 s", RATE: "0.7/h"}


class Blank(NamedTuple):
    """One number of a form. `path` leads there from the form's key."""

    name: str
    path: Path
    example: str


class TimeForm(NamedTuple):
    """`empty` is what the file has before anything is filled in."""

    title: str
    blanks: tuple[Blank, ...]
    empty: Any = None


def time_forms() -> dict[str, TimeForm]:
    """By their keys, in the order of `Timing`."""
    ends = tuple(Blank(name, (i,), _EXAMPLES[TIME]) for i, name in enumerate(UNIFORM_ENDS))
    forms = {
        "rate": TimeForm("exponential", (Blank("rate", (), _EXAMPLES[RATE]),)),
        "after": TimeForm("fixed delay", (Blank("after", (), _EXAMPLES[TIME]),)),
        "erlang": _with_names("erlang", {"phases": "3", "mean": _EXAMPLES[TIME]}),
        "uniform": TimeForm("uniform", ends, [None, None]),
        "empirical": TimeForm("one of some times", (Blank("times", (), "3 s, 4 s, 9 s"),)),
        "fitted": TimeForm("a fit from the rates", (), {"event": None}),
    }
    for distribution, (key, names) in distribution_keys().items():
        examples = (_EXAMPLES[power] for power in distribution.PARAMETERS.values())
        forms[key] = _with_names(key, dict(zip(names, examples, strict=True)))
    return {key: forms[key] for key in Timing.model_fields}


def time_at(document: Document, path: Path) -> Distribution | None:
    """That of one transition, whatever the others lack. None if it is a rate that varies."""
    parameters, written = Parameters(document), document.get(path)
    for name, amount in entries(document.get(["parameters"])).items():
        parameters.define(str(name), "" if amount is None else amount)
    timing = Document({key: written[key] for key in timing_keys(written)}, "").checked(Timing)
    also = {} if TIME_VARIABLE in parameters.values({}) else {TIME_VARIABLE: TIME}
    duration = read_timing(timing, "", parameters, also)
    if any(name in also for formula in duration.formulas for name in formula.names):
        return None
    # The timing's literal amounts are parameters too, now that it has been read.
    return duration(parameters.values({}))


def _with_names(key: str, examples: Mapping[str, str]) -> TimeForm:
    blanks = tuple(Blank(name, (name,), example) for name, example in examples.items())
    return TimeForm(key, blanks, dict.fromkeys(examples))
