"""Rates and Weibull scales as log-linear functions of the conditions."""

from collections.abc import Sequence
from dataclasses import replace

from lambdamu.core.errors import InputError
from lambdamu.core.results import Label, show_label
from lambdamu.estimate.methods.regression.design import make_design
from lambdamu.estimate.methods.regression.formula import Term, categorical_column
from lambdamu.estimate.methods.regression.rates import rate_regression
from lambdamu.estimate.methods.regression.weibull import weibull_regression
from lambdamu.estimate.methods.result import CHANGES, MethodResult
from lambdamu.estimate.sequences.evidence import Evidence


def regress(
    evidence: Sequence[Evidence], terms: Sequence[Term], confidence: float
) -> list[MethodResult]:
    """The panel and the Weibull regression. `evidence` is split by the formula's columns."""
    usable, caveats = _usable(evidence, terms)
    design = make_design(terms, [own.condition for own in usable])
    of_rates = rate_regression(usable, design, confidence)
    return [
        replace(of_rates, caveats={**caveats, **of_rates.caveats}),
        weibull_regression(usable, design, confidence),
    ]


def _usable(
    evidence: Sequence[Evidence], terms: Sequence[Term]
) -> tuple[list[Evidence], dict[str, str]]:
    """Without conditions that lack a value and levels whose rate would be 0; and the caveats."""
    complete = [own for own in evidence if None not in own.condition.values()]
    usable, caveats = [own for own in complete if len(own.steps)], {}
    if len(complete) < len(evidence):
        caveats["empty_covariate"] = (
            "Rows with an empty value in a column of the formula are left out of it."
        )
    barren = _levels_without_events(usable, terms) if usable else []
    usable = [e for e in usable if not any(e.condition[name] == level for name, level in barren)]
    if barren:
        named = ", ".join(f"{name}={show_label(level)}" for name, level in barren)
        caveats["level_without_failures"] = (
            f"No failure or no repair was seen at {named}, so no finite rate ratio exists and "
            "those rows are left out of the formula. --by gives their bound."
        )
    if not usable or any(len({e.condition[name] for e in usable}) < 2 for name, _ in barren):
        raise InputError(
            f"Too little is left to fit. {' '.join(caveats.values())}",
            "Use --by instead.",
            "--formula",
        )
    return usable, caveats


def _levels_without_events(
    evidence: Sequence[Evidence], terms: Sequence[Term]
) -> list[tuple[str, Label]]:
    """Each column and level at which no failure, or no repair, was seen."""
    conditions = [own.condition for own in evidence]
    columns = [categorical_column(factor, conditions) for term in terms for factor in term]
    barren = []
    for name in dict.fromkeys(filter(None, columns)):
        for level in dict.fromkeys(condition[name] for condition in conditions):
            steps = [own.steps for own in evidence if own.condition[name] == level]
            if not all(any(s.moves(change.origin) for s in steps) for change in CHANGES):
                barren.append((name, level))
    return barren
