"""Find marks of paint on the road, in a bird's-eye view of the image.

Paint is a narrow ridge that is brighter or more yellow than the ground on both its sides, which the
edge of a shadow is not. A ridge is measured against the grain of the road beside it, so no contrast
is fixed. Each crest of a ridge is a mark, with a credibility from 0 to 1:

    credibility = same surface · like the road · min(clarity, continuation).

- Clarity is how far the ridge stands out from the grain.
- Same surface is low if the ridge's two sides differ in brightness, as a kerb's do.
- Like the road is low if its sides do not have the road's colour.
- Continuation is low if the ridge does not go on in front of the mark or behind it.

The bird's-eye view is a grid on flat ground. Its bands run across the road, one behind the other,
and each band is divided into cells from left to right.
"""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from lambdamu.core.arrays import Flags, Floats, Ints
from lambdamu.perception.lanes.camera import Camera

# The grid. A band is the mean of a few rows of samples.
_NEAREST_BAND_M, _SHORTEST_BAND_M, _ROWS_PER_BAND = 2.5, 0.25, 3
_CELL_M, _GRID_HALF_WIDTH_M = 0.04, 11.0
_LINE_WIDTH_M, _WIDEST_MARK_M = 0.12, 0.6
# The pixels across a line that are needed to see it.
_PIXELS_ACROSS_A_LINE = 1.5
# The grain is measured in a strip on either side: of this width, with its middle so far away.
_STRIP_WIDTH_M, _STRIP_DISTANCE_M = 0.8, 0.7
# In grey levels: rounding and compression leave this much grain on the smoothest ground.
_LEAST_GRAIN = 0.8
# Clarity rises from 0 to 1 between these ratios of a ridge's height to the grain.
_FAINTEST_RATIO, _CLEAREST_RATIO = 2.0, 5.0
# The ground on a mark's two sides is sampled this far from it.
_SIDE_DISTANCE_M = 0.3
# A mark counts half where its sides differ by this share of their brightness plus this share of
# the ridge's height.
_SHARE_OF_BRIGHTNESS, _SHARE_OF_HEIGHT = 0.1, 0.03
# A mark also counts half where the tint of its sides differs by this much from the road's, or
# where they are this many times brighter than the road.
_HALVING_TINT, _HALVING_BRIGHTNESS = 0.15, 1.5
# In grey levels, added to the brightness, because the tint of nearly black ground is noise.
_BRIGHTNESS_FLOOR = 10
# A sample of the road has this many bands, and reaches this far to either side.
_ROAD_SAMPLE_BANDS, _ROAD_SAMPLE_HALF_WIDTH_M = 24, 1.2
# The second sample of the road is trusted less, as it may show a car ahead.
_TRUST_IN_ROAD_SAMPLES = (1.0, 0.5)
# A ridge is followed for this many bands each way, at each of these slopes.
_FOLLOWED_BANDS, _SLOPES = 2, np.linspace(-1, 1, 41)
_LEAST_CREDIBILITY = 0.08
# A mark stands for at most this length of line, and has its plain weight at this distance.
_LONGEST_MARK_M, _REFERENCE_DISTANCE_M = 0.4, 10.0
_MOST_MARKS = 350


class Paint(NamedTuple):
    """Marks on the ground, each with its place, its slope (right per ahead) and its weight.

    `weight_m` is the length of line that a mark stands for, reduced if the mark is doubtful.
    """

    ahead_m: Floats
    right_m: Floats
    slope: Floats
    weight_m: Floats


class _Grid(NamedTuple):
    """The bird's-eye view: the pixels (u, v) to sample, and the places of its bands and cells."""

    u: Any
    v: Any
    is_seen: Flags
    ahead_m: Floats
    band_length_m: Floats
    right_m: Floats


def find_paint(image: Any, camera: Camera, reach_m: float) -> Paint:
    """The weightiest marks in an RGB image, up to `reach_m` ahead."""
    import cv2

    grid = _grid(camera, reach_m)
    if not grid.is_seen.any():
        return Paint(*np.empty((4, 0)))
    rows = cv2.remap(image, grid.u, grid.v, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)
    size = grid.is_seen.shape[::-1]
    bands = cv2.resize(rows.astype(np.float32), size, interpolation=cv2.INTER_AREA)
    red, green, blue = cv2.split(cv2.blur(bands, (_odd_cell_count(_LINE_WIDTH_M), 1)))

    # Find the crests of white and yellow ridges.
    brightness = (red + green) / 2
    ground, white_height, white_clarity = _split_ridges(brightness)
    ground_yellowness, yellow_height, yellow_clarity = _split_ridges(brightness - blue)
    clarity = np.maximum(white_clarity, yellow_clarity) * grid.is_seen
    height = cv2.GaussianBlur(np.maximum(white_height, yellow_height), (5, 1), 1)
    is_crest = height >= cv2.dilate(height, _kernel_across(3 * _LINE_WIDTH_M))
    band, cell = np.nonzero(is_crest & (clarity > _LEAST_CREDIBILITY))

    # Rate each crest by the ground beside it, and then follow those that are left.
    to_side = _odd_cell_count(_SIDE_DISTANCE_M)
    sides = band, np.clip([cell - to_side, cell + to_side], 0, len(grid.right_m) - 1)
    credibility = _same_surface(ground[sides], height[band, cell])
    credibility *= _likeness_to_road(ground, ground_yellowness, sides, grid)
    on_road = credibility > _LEAST_CREDIBILITY
    band, cell, credibility = band[on_road], cell[on_road], credibility[on_road]
    slope, continuation = _slope_and_continuation(clarity, band, cell, grid)
    credibility *= np.minimum(clarity[band, cell], continuation)

    weight_m = credibility * np.minimum(grid.band_length_m[band], _LONGEST_MARK_M)
    # Far marks weigh less: there a few pixels cover metres, and anything upright looks like a line.
    weight_m *= np.minimum(_REFERENCE_DISTANCE_M / grid.ahead_m[band], 2)
    credible = np.flatnonzero(credibility > _LEAST_CREDIBILITY)
    kept = credible[np.argsort(-weight_m[credible], kind="stable")[:_MOST_MARKS]]
    return Paint(grid.ahead_m[band][kept], grid.right_m[cell][kept], slope[kept], weight_m[kept])


def downsampled(image: Any, camera: Camera, reach_m: float) -> Any:
    """The image with no more pixels than it takes to see a line at `reach_m`, to smooth grain."""
    import cv2

    factor = int(camera.focal_px * _LINE_WIDTH_M / reach_m / _PIXELS_ACROSS_A_LINE)
    if not 2 <= factor <= min(image.shape[:2]):
        return image
    return cv2.resize(image, None, fx=1 / factor, fy=1 / factor, interpolation=cv2.INTER_AREA)


def _split_ridges(level: Any) -> tuple[Any, Any, Any]:
    """Split a grid of grey levels into the ground, the ridges' height above it, and their clarity.

    The ground is the morphological opening, which removes all that is narrower than a mark. The
    grain is the mean height in a strip beside the cell, and clarity the mean over both strips.
    """
    import cv2

    ground = cv2.morphologyEx(level, cv2.MORPH_OPEN, _kernel_across(_WIDEST_MARK_M))
    height = level - ground
    to_strip = _odd_cell_count(_STRIP_DISTANCE_M)
    grain = cv2.blur(height, (_odd_cell_count(_STRIP_WIDTH_M), 1))
    grain = np.pad(grain, ((0, 0), (to_strip, to_strip)), "edge")

    def clarity_against(strip_grain: Any) -> Any:
        ratio = height / (strip_grain + _LEAST_GRAIN)
        return np.clip((ratio - _FAINTEST_RATIO) / (_CLEAREST_RATIO - _FAINTEST_RATIO), 0, 1)

    left_grain, right_grain = grain[:, : -2 * to_strip], grain[:, 2 * to_strip :]
    return ground, height, (clarity_against(left_grain) + clarity_against(right_grain)) / 2


def _soft_cutoff(ratio: Floats) -> Floats:
    """A weight that is near 1 for a small `ratio`, a half at ±1, and near 0 beyond."""
    return 1 / (1 + ratio**4)


def _same_surface(sides: Floats, height: Floats) -> Floats:
    """A weight from 0 to 1 for how alike in brightness the two sides of each mark are."""
    allowed = _SHARE_OF_BRIGHTNESS * sides.max(axis=0) + _SHARE_OF_HEIGHT * height + _LEAST_GRAIN
    return _soft_cutoff((sides[0] - sides[1]) / allowed)


def _likeness_to_road(
    ground: Any, yellowness: Any, sides: tuple[Ints, Ints], grid: _Grid
) -> Floats:
    """A weight from 0 to 1 for how like the road the ground beside each mark is, in colour.

    The road is sampled right in front of the camera, and again beyond that, in case the first
    sample shows the car's bonnet. The better match counts.
    """

    def brightness_and_tint(cells: Any) -> tuple[Floats, Floats]:
        brightness = ground[cells] + _BRIGHTNESS_FLOOR
        return brightness, yellowness[cells] / brightness

    brightness, tint = (both_sides.mean(axis=0) for both_sides in brightness_and_tint(sides))
    in_front = grid.is_seen & (np.abs(grid.right_m) < _ROAD_SAMPLE_HALF_WIDTH_M)
    sample_of_band = (np.cumsum(in_front.any(axis=1)) - 1) // _ROAD_SAMPLE_BANDS
    likeness = np.zeros(len(brightness))
    for sample, trust in enumerate(_TRUST_IN_ROAD_SAMPLES):
        in_sample = in_front & (sample_of_band == sample)[:, None]
        if in_sample.any():
            road_brightness, road_tint = brightness_and_tint(in_sample)
            in_shade, in_sun = np.quantile(road_brightness, [0.1, 0.9])
            not_darker = np.minimum(brightness / in_shade, 1)
            not_brighter = _soft_cutoff(brightness / in_sun / _HALVING_BRIGHTNESS)
            match = _soft_cutoff((tint - np.median(road_tint)) / _HALVING_TINT)
            match *= not_darker * not_brighter
            likeness = np.maximum(likeness, trust * match)
    return likeness


def _slope_and_continuation(
    clarity: Any, band: Ints, cell: Ints, grid: _Grid
) -> tuple[Floats, Floats]:
    """The slope along which each ridge goes on best, and from 0 to 1 how clearly it does.

    A slope's support is the mean clarity along it behind the mark, plus that in front of it. The
    slopes within 10% of the best support are averaged.
    """
    behind_and_in_front = []
    for direction in (-1, 1):
        # The axes are the mark, the slope and the band that is followed.
        bands = band[:, None, None] + direction * np.arange(1, _FOLLOWED_BANDS + 1)
        exists = (bands >= 0) & (bands < len(grid.ahead_m))
        bands = np.where(exists, bands, 0)
        aside_m = _SLOPES[:, None] * (grid.ahead_m[bands] - grid.ahead_m[band, None, None])
        cells = cell[:, None, None] + np.rint(aside_m / _CELL_M).astype(np.intp)
        along = clarity[bands, np.clip(cells, 0, len(grid.right_m) - 1)] * exists
        behind_and_in_front.append(along.mean(axis=2))
    support = np.add(*behind_and_in_front)
    best_support = support.max(axis=1, keepdims=True, initial=0)
    is_near_best = support >= 0.9 * best_support
    slope = is_near_best @ _SLOPES / is_near_best.sum(axis=1)
    # A support of 1.25 out of 2 counts fully, as the end of a dash goes on one way only.
    return slope, np.minimum(best_support[:, 0] / 1.25, 1) ** 2


def _odd_cell_count(width_m: float) -> int:
    """A width in cells, made odd so that there is a middle cell."""
    return round(width_m / _CELL_M) | 1


def _kernel_across(width_m: float) -> Any:
    """A structuring element for OpenCV that spans `width_m` within one band."""
    return np.ones((1, _odd_cell_count(width_m)), np.uint8)


@lru_cache(maxsize=32)
def _grid(camera: Camera, reach_m: float) -> _Grid:
    borders_m = [_NEAREST_BAND_M]
    while borders_m[-1] < reach_m:
        # A band is no shorter than a row of pixels, or one mark would count several times.
        pixel_row_m = borders_m[-1] ** 2 / (camera.focal_px * camera.height_m)
        borders_m.append(borders_m[-1] + max(_SHORTEST_BAND_M, pixel_row_m))
    length_m = np.diff(borders_m)
    ahead_m = borders_m[:-1] + length_m / 2
    row_shares = (np.arange(_ROWS_PER_BAND) + 0.5) / _ROWS_PER_BAND - 0.5
    rows_m = (ahead_m[:, None] + length_m[:, None] * row_shares).reshape(-1, 1)
    right_m = np.arange(-_GRID_HALF_WIDTH_M, _GRID_HALF_WIDTH_M, _CELL_M)
    u, v = np.broadcast_arrays(*camera.ground_to_pixels(rows_m, right_m))
    is_seen = camera.sees(*camera.ground_to_pixels(ahead_m[:, None], right_m))
    return _Grid(u.astype(np.float32), v.astype(np.float32), is_seen, ahead_m, length_m, right_m)
