"""Parse regression formulas such as "rain + fog + C(geometry)", in the notation of R."""

import itertools
import re
from collections.abc import Sequence

from lambdamu.core.errors import InputError, placed, quoted
from lambdamu.core.expressions import Expression, parse
from lambdamu.core.results import Condition

# a*b*c… gives interactions of at most so many factors.
_MOST_CROSSED = 6

# A product of factors, each an expression or "C(name)".
Term = tuple[str, ...]


def parse_formula(text: str) -> list[Term]:
    """The terms of a formula. `a:b` is an interaction, and `a*b` short for `a + b + a:b`."""
    terms: list[Term] = []
    for part in _split(text.strip().removeprefix("~"), "+"):
        groups = [tuple(_split(group, ":")) for group in _split(part, "*")]
        for size in range(1, min(len(groups), _MOST_CROSSED) + 1):
            terms += [sum(chosen, ()) for chosen in itertools.combinations(groups, size)]
    terms = [term for term in dict.fromkeys(terms) if term != ("1",)]
    with placed("--formula"):
        is_sound = terms and all(variables_of([(factor,)]) for term in terms for factor in term)
    # In R a minus drops a term; taking it for a difference would be a silent surprise.
    if not is_sound or any(len(_split(factor, "-")) > 1 for term in terms for factor in term):
        remedy = 'Write it like "rain + log(1 + fog) + C(geometry) + rain:fog".'
        raise InputError(f"{quoted(text)} is not a sum of terms.", remedy, "--formula")
    if only_crossed := [factor for term in terms for factor in term if (factor,) not in terms]:
        cause = f"{quoted(only_crossed[0])} stands only in an interaction."
        raise InputError(cause, "Add it as a term too, or write a*b.", "--formula")
    return terms


def variables_of(terms: Sequence[Term]) -> list[str]:
    """The columns that `terms` read."""
    factors = (factor for term in terms for factor in term)
    return list(dict.fromkeys(name for factor in factors for name in expression_in(factor).names))


def expression_in(factor: str) -> Expression:
    """The expression that `factor` is, or that it wraps in C() or I()."""
    return parse(_inner(factor))


def categorical_column(factor: str, conditions: Sequence[Condition]) -> str | None:
    """The column whose levels `factor` stands for, if it is in C() or holds words; else None."""
    column, *_ = expression_in(factor).names
    is_bare_column, in_c = _inner(factor).strip("`") == column, factor.startswith("C(")
    if in_c and not is_bare_column:
        cause = f"{quoted(factor)} needs a column's name in C()."
        raise InputError(cause, "Correct it.", "--formula")
    holds_words = any(isinstance(condition[column], str) for condition in conditions)
    return column if is_bare_column and (in_c or holds_words) else None


def _inner(factor: str) -> str:
    wrapped = re.fullmatch(r"[CI]\((.*)\)", factor)
    return wrapped[1].strip() if wrapped else factor


def _split(text: str, mark: str) -> list[str]:
    """Split `text` at each `mark` outside brackets and backticks, but not within **."""
    parts, depth = [""], 0
    for token in re.findall(r"`[^`]*`|\*\*|.", text, re.S):
        depth += (token == "(") - (token == ")")
        if token == mark and depth == 0:
            parts.append("")
        else:
            parts[-1] += token
    return [part.strip() for part in parts]
