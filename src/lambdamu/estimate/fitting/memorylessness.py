"""A test of constant rates that names no alternative: is a stay's end as likely at every age?

Ages are put into bins that end at quantiles of the exponential distribution. The likelihood ratio
of a hazard for each bin against one for all is taken as chi-square. With exact times the counts are
Poisson. Inspected stays have their age in steps, and binomial counts: a Markov chain has geometric
sequences however long its step, also where changes fall between inspections. Conditions, and runs
with different steps, are tested apart, and their statistics added.

One stay may also hold too much of the time, which few stays can show. Among n + 1 exponential stays
the longest has a share above g with a chance of at most (n + 1)(1 − g)ⁿ (Fisher, Tests of
Significance in Harmonic Analysis). Bonferroni's correction joins the two tests.

A memoryless stay may be watched from any age on, so every piece counts from its own start. One
whose entry is dated exactly counts from its first inspection, as the step up to that is partial.
"""

import math
from dataclasses import replace

import numpy as np
from scipy import special

from lambdamu.core.arrays import Flags, Floats, group_rows, rows_by
from lambdamu.estimate.sequences.evidence import Pieces
from lambdamu.estimate.sequences.log_bins import bins_of

# The chances of outlasting each edge of a bin.
_LEVELS = np.array([0.95, 0.8, 0.55, 0.3, 0.12, 0.04, 0.01])
_FEWEST_IN_A_BIN = 3
# Usual steps within an eighth of an octave are alike.
_STEP_BITS = 3


def memoryless_p(*by_condition: Pieces) -> float:
    """The p-value for the pieces of one state."""
    groups = []
    for pieces in map(_from_the_first_inspection, by_condition):
        group, first = group_rows(pieces.exact, bins_of(pieces.usual_step_s, _STEP_BITS))
        groups += [pieces.take(rows) for rows in rows_by(group, len(first))]
    deviance, freedom = np.sum([(0, 0), *map(_deviance, groups)], axis=0)
    by_age = float(special.chdtrc(freedom, deviance)) if freedom else 1.0
    by_longest = min((len(groups) * _longest_stay_p(own) for own in groups), default=1.0)
    return min(2 * by_age, 2 * by_longest, 1.0)


def _from_the_first_inspection(pieces: Pieces) -> Pieces:
    inspected = replace(pieces, inspections=pieces.inspections - pieces.dated)
    return inspected.take(inspected.inspections > 0) if pieces.dated.any() else pieces


def _ages(pieces: Pieces) -> Floats:
    return pieces.held_s if pieces.exact.all() else pieces.steps.astype(float)


def _longest_stay_p(pieces: Pieces) -> float:
    ages = _ages(pieces)
    others = int(np.delete(pieces.ended, ages.argmax()).sum())
    # Exact stays of no length would make any other look endless.
    if not others or not 0 < ages.max() < ages.sum():
        return 1.0
    return float((others + 1) * (1 - ages.max() / ages.sum()) ** others)


def _deviance(pieces: Pieces) -> tuple[float, int]:
    """Twice the log of the likelihood ratio, and its degrees of freedom."""
    exact, ended, ages = bool(pieces.exact.all()), pieces.ended, _ages(pieces)
    events, exposure = int(ended.sum()), ages.sum()
    levels = _LEVELS[events * np.minimum(_LEVELS, 1 - _LEVELS) >= _FEWEST_IN_A_BIN]
    if not len(levels) or not exposure or (not exact and events == exposure):
        return 0.0, 0
    if exact:
        edges = -np.log(levels) * exposure / events
    else:
        edges = np.unique(np.ceil(np.log(levels) / math.log1p(-events / exposure)))
    ends, at_risk = _by_bin(ages, ended, edges)
    used = at_risk > 0
    by_bin = _log_likelihood(ends[used], at_risk[used], exact)
    pooled = _log_likelihood(ends[used].sum(keepdims=True), at_risk.sum(keepdims=True), exact)
    return 2 * (by_bin - pooled), int(used.sum()) - 1


def _by_bin(ages: Floats, ended: Flags, edges: Floats) -> tuple[Floats, Floats]:
    """The ends, and the time or steps at risk, up to each edge and beyond the last."""
    ends = np.bincount(np.searchsorted(edges, ages[ended]), minlength=len(edges) + 1)
    at_risk_until = [np.minimum(ages, edge).sum() for edge in (*edges, math.inf)]
    return ends.astype(float), np.diff(at_risk_until, prepend=0)


def _log_likelihood(ends: Floats, at_risk: Floats, exact: bool) -> float:
    """At the best hazard for each entry, without the terms that cancel."""
    of_ends = special.xlogy(ends, ends / at_risk)
    return float(
        (of_ends if exact else of_ends + special.xlog1py(at_risk - ends, -ends / at_risk)).sum()
    )
