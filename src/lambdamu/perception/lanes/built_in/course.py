"""The exact course of a lane's edges, by Bayesian least squares on the marks near them.

To the circles of the vote it adds what real roads do. The i-th line of the road is

    y = offset_i · (1 + taper · x) + heading · x + bend · (x² + y²) + Σ change_k · max(x - x_k, 0)²,

where `taper` takes up what is left of a tilt, and each `change` lets a curve begin or end.
"""

import numpy as np

from lambdamu.core.arrays import Floats
from lambdamu.perception.lanes.built_in.paint import Paint
from lambdamu.perception.lanes.built_in.vote import Lane

# How far each term may be from what the vote found.
_OFFSET_SPREAD_M, _HEADING_SPREAD, _BEND_SPREAD_PER_M = 0.2, 0.04, 0.003
_TAPER_SPREAD_PER_M, _CHANGE_SPREAD_PER_M = 0.008, 0.003
_CHANGE_EVERY_M = 5.0
# The scatter of one metre of paint about its line. Neighbours need not be quite parallel.
_EDGE_SCATTER_M, _NEIGHBOUR_SCATTER_M = 0.04, 0.1
# A mark belongs to a line within so many standard errors of it, kept within these distances,
# if it also runs that way.
_STANDARD_ERRORS, _WITHIN_M, _SLOPE_WITHIN = 4.0, (0.3, 1.0), 0.35
_ROUNDS, _STEP_M = 8, 0.01


def fit_course(paint: Paint, lane: Lane, ahead_m: Floats) -> list[Floats]:
    """How far right each edge lies at `ahead_m`; NaN without paint, and once it has turned away."""
    edges = [np.full(len(ahead_m), np.nan), np.full(len(ahead_m), np.nan)]
    sides = np.flatnonzero(np.isfinite(lane.offsets_m))
    if not len(sides):
        return edges
    offsets_m = np.array([*lane.offsets_m[sides], *lane.neighbours_m])
    changes_m = np.arange(_CHANGE_EVERY_M, ahead_m[-1], _CHANGE_EVERY_M)

    def terms(line: int, x: Floats, y: Floats) -> Floats:
        is_this_line = np.tile(np.arange(len(offsets_m)) == line, (len(x), 1))
        after_m = np.maximum(x[:, None] - changes_m, 0)
        return np.column_stack([x**2 + y**2, x, offsets_m[line] * x, is_this_line, after_m**2])

    prior, spread = np.array(
        [
            (lane.bend_per_m, _BEND_SPREAD_PER_M),
            (lane.heading, _HEADING_SPREAD),
            (0, _TAPER_SPREAD_PER_M),
            *((offset_m, _OFFSET_SPREAD_M) for offset_m in offsets_m),
            *((0, _CHANGE_SPREAD_PER_M) for _ in changes_m),
        ]
    ).T
    # Each mark stands once for each line that it might belong to.
    lines, (x, y, slope, length_m) = range(len(offsets_m)), paint
    design = np.vstack([terms(line, x, y) for line in lines])
    onward = np.vstack([terms(line, x + _STEP_M, y + _STEP_M * slope) for line in lines])
    scatters_m = [_EDGE_SCATTER_M] * len(sides) + [_NEIGHBOUR_SCATTER_M] * len(lane.neighbours_m)
    precision = np.concatenate([length_m / scatter_m**2 for scatter_m in scatters_m])
    y, slope = np.tile(y, len(lines)), np.tile(slope, len(lines))

    fitted, error_m = prior, np.zeros(len(design))
    for _ in range(_ROUNDS):
        belongs = _biweight((y - design @ fitted) / np.clip(_STANDARD_ERRORS * error_m, *_WITHIN_M))
        belongs *= _biweight((slope - (onward - design) @ fitted / _STEP_M) / _SLOPE_WITHIN)
        weighted = design.T * (belongs * precision)
        covariance = np.linalg.inv(weighted @ design + np.diag(spread**-2))
        fitted = covariance @ (weighted @ y + prior / spread**2)
        error_m = np.sqrt(((design @ covariance) * design).sum(axis=1))

    for line, side in enumerate(sides):
        # The nearer root of  y = rest + bend · y².
        bend_per_m, rest_m = fitted[0], terms(line, ahead_m, 0 * ahead_m) @ fitted
        discriminant = 1 - 4 * bend_per_m * rest_m
        edges[side] = 2 * rest_m / (1 + np.sqrt(np.where(discriminant > 0, discriminant, np.nan)))
    return edges


def _biweight(ratio: Floats) -> Floats:
    """Tukey's weight, which falls to 0 at a `ratio` of 1."""
    return np.maximum(1 - ratio**2, 0) ** 2
