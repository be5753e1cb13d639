"""The design of a regression: from a condition to its covariates x, and to a prediction exp(xᵀβ).

A categorical factor has an indicator for each level but the first, and an interaction is the
product of its factors. Covariates are centred and scaled, so that their units do not matter.
"""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from lambdamu.core.arrays import Floats
from lambdamu.core.errors import InputError, choose_from, quoted
from lambdamu.core.results import Condition, Label, show_label
from lambdamu.core.uncertainty import Fit
from lambdamu.fits.formula import Term, categorical_column, expression_in, variables_of
from lambdamu.fits.names import RENEWAL_REGRESSION

_MOST_COEFFICIENTS = 40
# A covariate is collinear if less than this, in standard deviations, sets it apart from the others.
_COLLINEAR_BELOW = 1e-7
# A condition with more than this times the data's largest leverage lies outside the data.
_MOST_LEVERAGE = 1.05
# Keeps a prediction far outside the data finite.
_LARGEST_LOG = 600


class CovariateName(NamedTuple):
    """A covariate's term, such as 'C(road)', and its name, such as 'road=curved'."""

    term: str
    name: str


@dataclass(frozen=True)
class Design:
    """How a formula turns a condition into covariates, and where the data lie.

    `levels` has the levels of each categorical factor, and `ranges` the least and the largest value
    of each numeric column. `leverage` is a matrix L such that xᵀLx ≤ 1 for every condition in the
    data.
    """

    terms: Sequence[Sequence[str]]
    levels: Mapping[str, Sequence[Label]]
    ranges: Mapping[str, Sequence[float]]
    centres: Sequence[float] = ()
    scales: Sequence[float] = ()
    leverage: Sequence[Sequence[float]] = ()

    @classmethod
    def of(cls, fit: Fit) -> "Design":
        """The design that a regression's fit carries."""
        return cls(**(fit.design or {}))

    @property
    def variables(self) -> list[str]:
        """The columns that a condition must have."""
        return variables_of([tuple(term) for term in self.terms])

    def names(self) -> list[CovariateName]:
        """The names of the covariates after the intercept."""
        return [
            CovariateName(":".join(term), ":".join(parts))
            for term in self.terms
            for parts in itertools.product(*map(self._names_of, term))
        ]

    def unscaled(self, condition: Condition) -> list[float]:
        """The covariates after the intercept, before they are centred and scaled."""
        return [
            math.prod(parts)
            for term in self.terms
            for parts in itertools.product(*(self._values_of(f, condition) for f in term))
        ]

    def covariates(self, condition: Condition) -> Floats:
        """x for `condition`: 1 for the intercept, and then the scaled covariates."""
        if set(condition) != set(self.variables):
            remedy = f"Give a value for each of: {', '.join(self.variables)}."
            raise InputError("The condition does not match the formula's columns.", remedy)
        return np.append(1, (np.array(self.unscaled(condition)) - self.centres) / self.scales)

    def matrix(self, conditions: Sequence[Condition]) -> Floats:
        """The design matrix, with a row x for each of `conditions`."""
        return np.array([self.covariates(condition) for condition in conditions])

    def covers(self, condition: Condition) -> bool:
        """Whether `condition` has covariates: a value in each column, and only fitted levels."""
        try:
            self.covariates(condition)
        except InputError:
            return False
        return True

    def outside(self, condition: Condition) -> str | None:
        """The message of the caveat for a condition beyond the data; None for one within them."""
        beyond = [
            f"{name} ({low:g} to {high:g})"
            for name, (low, high) in self.ranges.items()
            if not low <= float(condition[name] or 0) <= high
        ]
        if not beyond and not self._is_far_corner(condition):
            return None
        where = f"range of {', '.join(beyond)}" if beyond else "combinations of these values"
        return (
            f"This lies outside the data's {where}. It rests on the formula alone, and the "
            "interval does not allow for that."
        )

    def _is_far_corner(self, condition: Condition) -> bool:
        """Whether the condition's leverage exceeds that of all the data, as ranges cannot show."""
        if not self.leverage or len(self.variables) == 1:
            return False
        covariates = self.covariates(condition)
        return bool(covariates @ self.leverage @ covariates > _MOST_LEVERAGE)

    def _names_of(self, factor: str) -> list[str]:
        if factor not in self.levels:
            return [factor]
        (column,), (_, *others) = variables_of([(factor,)]), self.levels[factor]
        return [f"{column}={show_label(level)}" for level in others]

    def _values_of(self, factor: str, condition: Condition) -> list[float]:
        given: dict[str, Any] = {name: condition[name] for name in variables_of([(factor,)])}
        if factor in self.levels:
            ((column, value),), levels = given.items(), self.levels[factor]
            if value not in levels:
                remedy = choose_from(str(value), map(show_label, levels), "levels that were fitted")
                raise InputError(f"{column}={show_label(value)} is an unknown level.", remedy)
            return [float(value == level) for level in levels[1:]]
        number = math.nan
        if all(isinstance(value, int | float) for value in given.values()):
            number = float(expression_in(factor).evaluate({n: float(v) for n, v in given.items()}))
        if not math.isfinite(number):
            shown = ", ".join(f"{name}={show_label(value)}" for name, value in given.items())
            cause = f"The term {quoted(factor)} has no value at {shown}."
            raise InputError(cause, "Give it numbers, or use C().")
        return [number]


def make_design(terms: Sequence[Term], conditions: Sequence[Condition]) -> Design:
    """The design for the observed `conditions`, if every term can be told from the others."""
    factors = (factor for term in terms for factor in term)
    column_of = {factor: categorical_column(factor, conditions) for factor in factors}
    levels = {
        factor: list(dict.fromkeys(condition[column] for condition in conditions))
        for factor, column in column_of.items()
        if column
    }
    design = Design([list(term) for term in terms], levels, {})
    if len(design.unscaled(conditions[0])) > _MOST_COEFFICIENTS:
        cause = f"has over {_MOST_COEFFICIENTS} coefficients."
        raise InputError(cause, "Use fewer levels or terms.", "--formula")
    matrix = np.array([design.unscaled(condition) for condition in conditions])
    _check_identifiable(design, matrix)
    ranges = {}
    for name in variables_of([(factor,) for factor, column in column_of.items() if not column]):
        values = [float(condition[name] or 0) for condition in conditions]
        ranges[name] = [min(values), max(values)]
    centres, scales = matrix.mean(axis=0).tolist(), matrix.std(axis=0).tolist()
    scaled = np.column_stack([np.ones(len(matrix)), (matrix - centres) / scales])
    inverse = np.linalg.pinv(scaled.T @ scaled)
    leverage = (inverse / ((scaled @ inverse) * scaled).sum(axis=1).max()).tolist()
    return replace(design, ranges=ranges, centres=centres, scales=scales, leverage=leverage)


def _check_identifiable(design: Design, matrix: Floats) -> None:
    names = [covariate.name for covariate in design.names()]
    constant = [factor for factor, levels in design.levels.items() if len(levels) < 2]
    constant += [name for name, x in zip(names, matrix.T, strict=True) if np.ptp(x) == 0]
    if constant:
        cause = f"The term {quoted(constant[0])} is constant in the data."
        raise InputError(cause, "Leave it out.", "--formula")
    scaled = (matrix - matrix.mean(axis=0)) / matrix.std(axis=0)
    tolerance = _COLLINEAR_BELOW * len(matrix) ** 0.5
    for count, name in enumerate(names, 1):
        if np.linalg.matrix_rank(scaled[:, :count], tol=tolerance) < count:
            raise InputError(
                f"The term {quoted(name)} is collinear with those before it, so its effect cannot "
                "be told apart.",
                "Leave it out, or add conditions in which it varies by itself.",
                "--formula",
            )


def coefficient_name(parameter: str, number: int = 0) -> str:
    """The name of a coefficient of ln `parameter`, such as 'failure_rate@2'; 0 is the intercept."""
    return f"{parameter}@{number}"


def predicted(coefficients: Mapping[str, float], parameter: str, covariates: Floats) -> float:
    """The value of `parameter` at `covariates`."""
    beta = (coefficients.get(coefficient_name(parameter, i), 0) for i in range(len(covariates)))
    log_value = sum(b * x for b, x in zip(beta, covariates, strict=True))
    return math.exp(min(log_value, _LARGEST_LOG))


def default_regression(fits: Sequence[Fit]) -> str:
    """The method that predicts rates unless one is named.

    The default is renewal_regression if that was fitted, which it is only where the log contradicts
    constant rates.
    """
    is_needed = any(fit.method == RENEWAL_REGRESSION for fit in fits)
    return RENEWAL_REGRESSION if is_needed else "regression"
