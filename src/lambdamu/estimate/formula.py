"""Formulas such as "rain + fog + C(geometry)": from conditions to covariates."""

import itertools
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from lambdamu.core.arrays import Floats
from lambdamu.core.errors import InputError, choose_from, quoted
from lambdamu.core.expressions import parse
from lambdamu.core.results import Condition, Label, show_label

MOST_COLUMNS = 40

# A product of factors, each an expression or "C(name)".
Term = tuple[str, ...]


def parse_formula(text: str) -> list[Term]:
    """Terms joined by +. `a:b` is an interaction, and `a*b` short for `a + b + a:b`."""
    terms: list[Term] = []
    for part in _split(text.strip().removeprefix("~"), "+"):
        groups = [tuple(_split(group, ":")) for group in _split(part, "*")]
        for size in range(1, min(len(groups), 6) + 1):
            terms += [sum(chosen, ()) for chosen in itertools.combinations(groups, size)]
    terms = [term for term in dict.fromkeys(terms) if term != ("1",)]
    try:
        sound = terms and all(variables_of([(factor,)]) for term in terms for factor in term)
    except InputError as error:
        raise error.at("--formula") from None
    # Elsewhere a minus drops a term; taking it for a difference would be a silent surprise.
    if not sound or any(len(_split(factor, "-")) > 1 for term in terms for factor in term):
        raise InputError(
            f"{quoted(text)} is not a sum of terms.",
            'Write it like "rain + log(1 + fog) + C(geometry) + rain:fog".',
            "--formula",
        )
    for factor in (f for term in terms for f in term if (f,) not in terms):
        raise InputError(
            f"{quoted(factor)} stands only in an interaction.",
            "Add it as a term too, or write a*b.",
            "--formula",
        )
    return terms


def variables_of(terms: Sequence[Term]) -> list[str]:
    """The columns that `terms` read."""
    return list(dict.fromkeys(n for term in terms for f in term for n in parse(_inner(f)).names))


def categorical(factor: str, conditions: Sequence[Condition]) -> str | None:
    """The column whose levels `factor` stands for: that in C(), or one that holds words."""
    names = variables_of([(factor,)])
    alone = _inner(factor).strip("`") == names[0]
    worded = any(isinstance(condition[names[0]], str) for condition in conditions)
    if factor.startswith("C(") and not alone:
        raise InputError(
            f"{quoted(factor)} needs a column's name in C().", "Correct it.", "--formula"
        )
    return names[0] if alone and (worded or factor.startswith("C(")) else None


@dataclass(frozen=True)
class Design:
    """Turns a condition into covariates, centred and scaled so that their units do not matter."""

    terms: Sequence[Sequence[str]]
    levels: Mapping[str, Sequence[Label]]
    ranges: Mapping[str, Sequence[float]]
    centres: Sequence[float] = ()
    scales: Sequence[float] = ()

    @property
    def variables(self) -> list[str]:
        """The columns that a condition must have."""
        return variables_of([tuple(term) for term in self.terms])

    def columns(self, condition: Condition) -> list[tuple[str, str, float]]:
        """Each covariate's term, name and raw value."""
        return [
            (":".join(term), ":".join(name for name, _ in parts), math.prod(x for _, x in parts))
            for term in self.terms
            for parts in itertools.product(*(self._factor(factor, condition) for factor in term))
        ]

    def covariates(self, condition: Condition) -> Floats:
        """1, and then the scaled covariates."""
        if set(condition) != set(self.variables):
            remedy = f"Give a value for each of: {', '.join(self.variables)}."
            raise InputError("The condition does not match the formula's columns.", remedy)
        raw = np.array([value for _, _, value in self.columns(condition)])
        return np.append(1, (raw - self.centres) / self.scales)

    def outside(self, condition: Condition) -> str | None:
        """The caveat for a condition beyond the data."""
        beyond = [
            f"{name} ({low:g} to {high:g})"
            for name, (low, high) in self.ranges.items()
            if not low <= float(condition[name] or 0) <= high
        ]
        text = f"This lies outside the data's range of {', '.join(beyond)}."
        return (
            f"{text} It rests on the formula alone, and the interval does not allow for that."
            if beyond
            else None
        )

    def _factor(self, factor: str, condition: Condition) -> list[tuple[str, float]]:
        names = variables_of([(factor,)])
        if factor in self.levels:
            levels, value = self.levels[factor], condition[names[0]]
            if value not in levels:
                remedy = choose_from(str(value), map(show_label, levels), "levels that were fitted")
                raise InputError(f"{names[0]}={show_label(value)} is an unknown level.", remedy)
            return [(f"{names[0]}={show_label(x)}", float(value == x)) for x in levels[1:]]
        values: dict[str, Any] = {name: condition[name] for name in names}
        numeric = all(isinstance(value, int | float) for value in values.values())
        number = (
            float(parse(_inner(factor)).evaluate({n: float(v) for n, v in values.items()}))
            if numeric
            else math.nan
        )
        if not math.isfinite(number):
            given = ", ".join(f"{name}={show_label(value)}" for name, value in values.items())
            raise InputError(
                f"The term {quoted(factor)} has no value at {given}.",
                "Give it numbers, or use C().",
            )
        return [(factor, number)]


def make_design(terms: Sequence[Term], conditions: Sequence[Condition]) -> Design:
    """The design for the observed `conditions`, if every term can be told from the others."""
    factors = {factor: categorical(factor, conditions) for term in terms for factor in term}
    levels = {
        f: list(dict.fromkeys(c[name] for c in conditions)) for f, name in factors.items() if name
    }
    plain = Design([list(term) for term in terms], levels, {})
    columns = plain.columns(conditions[0])
    if len(columns) > MOST_COLUMNS:
        raise InputError(
            f"has over {MOST_COLUMNS} coefficients.", "Use fewer levels or terms.", "--formula"
        )
    raw = np.array([[value for _, _, value in plain.columns(c)] for c in conditions])
    constant = [f for f, found in levels.items() if len(found) < 2]
    constant += [name for (_, name, _), x in zip(columns, raw.T, strict=True) if np.ptp(x) == 0]
    if constant:
        raise InputError(
            f"The term {quoted(constant[0])} is constant in the data.", "Leave it out.", "--formula"
        )
    scaled = (raw - raw.mean(axis=0)) / raw.std(axis=0)
    for count, (_, name, _) in enumerate(columns, 1):
        if np.linalg.matrix_rank(scaled[:, :count], tol=1e-7 * len(raw) ** 0.5) < count:
            raise InputError(
                f"The term {quoted(name)} is collinear with those before it, so its effect cannot "
                f"be told apart.",
                "Leave it out, or add conditions in which it varies by itself.",
                "--formula",
            )
    numeric = variables_of([(factor,) for factor, name in factors.items() if not name])
    ranges = {n: [f(float(c[n] or 0) for c in conditions) for f in (min, max)] for n in numeric}
    return Design(plain.terms, levels, ranges, raw.mean(axis=0).tolist(), raw.std(axis=0).tolist())


def predicted(coefficients: Mapping[str, float], name: str, covariates: Floats) -> float:
    """The parameter `name`, whose logarithm has the coefficients `name@0`, `name@1` and so on."""
    return math.exp(
        min(sum(coefficients.get(f"{name}@{i}", 0) * x for i, x in enumerate(covariates)), 600)
    )


def _inner(factor: str) -> str:
    return factor[2:-1].strip() if re.fullmatch(r"[CI]\(.*\)", factor) else factor


def _split(text: str, mark: str) -> list[str]:
    """`text` cut at each `mark` outside brackets and backticks; ** is no cut."""
    parts, depth = [""], 0
    for token in re.findall(r"`[^`]*`|\*\*|.", text, re.S):
        depth += (token == "(") - (token == ")")
        if token == mark and depth == 0:
            parts.append("")
        else:
            parts[-1] += token
    return [part.strip() for part in parts]
