"""Where there is paint on the road, from a bird's-eye view of the image.

Paint is a narrow ridge, brighter or more yellow than the ground on both its sides, which the edge
of a shadow is not. A ridge counts by how far it stands out from the grain beside it, so no contrast
is fixed. It counts less if its sides differ, as a kerb's do, if they are not the road's colour, or
if it does not go on.
"""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from lambdamu.core.arrays import Flags, Floats, Ints
from lambdamu.perception.lanes.camera import Camera

# The view from above: bands across the road, each of a few rows, and cells along each band.
_NEAREST_M, _SHORTEST_BAND_M, _ROWS_PER_BAND = 2.5, 0.25, 3
_CELL_M, _HALF_WIDTH_M = 0.04, 11.0
_LINE_M, _WIDEST_MARK_M, _PIXELS_ACROSS_A_LINE = 0.12, 0.6, 1.5
# The grain is taken from a strip on either side: of this width, with its middle so far away.
_STRIP_M, _STRIP_AWAY_M = 0.8, 0.7
# In grey levels: rounding and compression leave this much on the smoothest ground.
_LEAST_GRAIN = 0.8
# A ridge of so many times the grain begins to count, and counts fully.
_FAINTEST, _CLEAREST = 2.0, 5.0
# A mark counts half where its sides differ by this share of their brightness, or of its height.
_SIDES_AWAY_M, _STEP_OF_BRIGHTNESS, _STEP_OF_HEIGHT = 0.3, 0.1, 0.03
# And where their tint differs so much from the road's, or they are so many times brighter.
_OTHER_TINT, _BRIGHTER_BY = 0.15, 1.5
# In grey levels; the tint of what is nearly black is noise.
_TINTLESS_BELOW = 10
_ROAD_SAMPLE_BANDS, _ROAD_SAMPLE_M = 24, 1.2
# The second sample may be of a car ahead.
_TRUST_IN_SAMPLES = (1.0, 0.5)
# A line is followed so many bands each way, at these slopes.
_FOLLOWED_BANDS, _SLOPES = 2, np.linspace(-1, 1, 41)
_TRUSTED_WITHIN_M = 10.0
_LEAST_CREDIT, _LONGEST_EVIDENCE_M, _MOST_MARKS = 0.08, 0.4, 350


class Paint(NamedTuple):
    """Marks on the ground. `length_m` is the line that each stands for, less if it is doubtful."""

    ahead_m: Floats
    right_m: Floats
    slope: Floats
    length_m: Floats


class _View(NamedTuple):
    """The pixel of each row and cell, and the place of each band and cell."""

    u: Any
    v: Any
    is_seen: Flags
    ahead_m: Floats
    band_m: Floats
    right_m: Floats


def find_paint(image: Any, camera: Camera, reach_m: float) -> Paint:
    """The marks in an RGB image, up to `reach_m` ahead."""
    import cv2

    view = _view(camera, reach_m)
    if not view.is_seen.any():
        return Paint(*np.empty((4, 0)))
    rows = cv2.remap(image, view.u, view.v, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)
    bands = cv2.resize(
        rows.astype(np.float32), view.is_seen.shape[::-1], interpolation=cv2.INTER_AREA
    )
    red, green, blue = cv2.split(cv2.blur(bands, (_cells(_LINE_M), 1)))
    brightness = (red + green) / 2
    ground, white, white_clearness = _ridges(brightness)
    ground_yellowness, yellow, yellow_clearness = _ridges(brightness - blue)
    clearness = np.maximum(white_clearness, yellow_clearness) * view.is_seen
    height = cv2.GaussianBlur(np.maximum(white, yellow), (5, 1), 1)
    is_crest = height >= cv2.dilate(height, _across(3 * _LINE_M))
    band, cell = np.nonzero(is_crest & (clearness > _LEAST_CREDIT))

    away = _cells(_SIDES_AWAY_M)
    sides = band, np.clip([cell - away, cell + away], 0, len(view.right_m) - 1)
    credit = _on_one_surface(ground[sides], height[band, cell])
    credit *= _like_the_road(ground, ground_yellowness, sides, view)
    on_road = credit > _LEAST_CREDIT
    band, cell, credit = band[on_road], cell[on_road], credit[on_road]
    slope, going_on = _followed(clearness, band, cell, view)
    credit *= np.minimum(clearness[band, cell], going_on)
    length_m = credit * np.minimum(view.band_m[band], _LONGEST_EVIDENCE_M)
    # Far away a few pixels cover metres, and whatever stands upright is stretched into a line.
    length_m *= np.minimum(_TRUSTED_WITHIN_M / view.ahead_m[band], 2)
    credible = np.flatnonzero(credit > _LEAST_CREDIT)
    best = credible[np.argsort(-length_m[credible], kind="stable")[:_MOST_MARKS]]
    return Paint(view.ahead_m[band][best], view.right_m[cell][best], slope[best], length_m[best])


def shrunk(image: Any, camera: Camera, reach_m: float) -> Any:
    """`image` with no more pixels than it takes to see a line at `reach_m`. That smooths grain."""
    import cv2

    times = int(camera.focal_px * _LINE_M / reach_m / _PIXELS_ACROSS_A_LINE)
    if not 2 <= times <= min(image.shape[:2]):
        return image
    return cv2.resize(image, None, fx=1 / times, fy=1 / times, interpolation=cv2.INTER_AREA)


def _ridges(level: Any) -> tuple[Any, Any, Any]:
    """`level` without its ridges; their height; and how clear they are, from 0 to 1."""
    import cv2

    ground = cv2.morphologyEx(level, cv2.MORPH_OPEN, _across(_WIDEST_MARK_M))
    height, away = level - ground, _cells(_STRIP_AWAY_M)
    strips = np.pad(cv2.blur(height, (_cells(_STRIP_M), 1)), ((0, 0), (away, away)), "edge")
    left, right = (
        np.clip((height / (grain + _LEAST_GRAIN) - _FAINTEST) / (_CLEAREST - _FAINTEST), 0, 1)
        for grain in (strips[:, : -2 * away], strips[:, 2 * away :])
    )
    return ground, height, (left + right) / 2


def _halved_at(ratio: Floats) -> Floats:
    """Near 1 up to a `ratio` of 1, and near 0 above it."""
    return 1 / (1 + ratio**4)


def _on_one_surface(sides: Floats, height: Floats) -> Floats:
    allowed = _STEP_OF_BRIGHTNESS * sides.max(axis=0) + _STEP_OF_HEIGHT * height + _LEAST_GRAIN
    return _halved_at((sides[0] - sides[1]) / allowed)


def _like_the_road(ground: Any, yellowness: Any, sides: tuple[Ints, Ints], view: _View) -> Floats:
    """The road is what lies right in front of the camera, or beyond that if it is a bonnet."""

    def brightness_and_tint(cells: Any) -> tuple[Floats, Floats]:
        brightness = ground[cells] + _TINTLESS_BELOW
        return brightness, yellowness[cells] / brightness

    beside, tint = (own.mean(axis=0) for own in brightness_and_tint(sides))
    in_front = view.is_seen & (np.abs(view.right_m) < _ROAD_SAMPLE_M)
    stretch = (np.cumsum(in_front.any(axis=1)) - 1) // _ROAD_SAMPLE_BANDS
    likeness = np.zeros(len(beside))
    for number, trust in enumerate(_TRUST_IN_SAMPLES):
        if (sample := in_front & (stretch == number)[:, None]).any():
            road, road_tint = brightness_and_tint(sample)
            shade, sun = np.quantile(road, [0.1, 0.9])
            own = _halved_at((tint - np.median(road_tint)) / _OTHER_TINT)
            own *= np.minimum(beside / shade, 1) * _halved_at(beside / sun / _BRIGHTER_BY)
            likeness = np.maximum(likeness, trust * own)
    return likeness


def _followed(clearness: Any, band: Ints, cell: Ints, view: _View) -> tuple[Floats, Floats]:
    """The slope at which each ridge goes on best, and its clearness in the bands that follow."""
    before_and_after = []
    for direction in (-1, 1):
        bands = band[:, None, None] + direction * np.arange(1, _FOLLOWED_BANDS + 1)
        exists = (bands >= 0) & (bands < len(view.ahead_m))
        bands = np.where(exists, bands, 0)
        aside_m = _SLOPES[:, None] * (view.ahead_m[bands] - view.ahead_m[band, None, None])
        cells = cell[:, None, None] + np.rint(aside_m / _CELL_M).astype(np.intp)
        along = clearness[bands, np.clip(cells, 0, len(view.right_m) - 1)] * exists
        before_and_after.append(along.mean(axis=2))
    both = np.add(*before_and_after)
    best = both.max(axis=1, keepdims=True, initial=0)
    is_best = both >= 0.9 * best
    # The end of a dash goes on one way only.
    return is_best @ _SLOPES / is_best.sum(axis=1), np.minimum(best[:, 0] / 1.25, 1) ** 2


def _cells(width_m: float) -> int:
    """An odd number, so that there is a middle one."""
    return round(width_m / _CELL_M) | 1


def _across(width_m: float) -> Any:
    return np.ones((1, _cells(width_m)), np.uint8)


@lru_cache(maxsize=32)
def _view(camera: Camera, reach_m: float) -> _View:
    borders_m = [_NEAREST_M]
    while borders_m[-1] < reach_m:
        # A band is no shorter than a row of pixels, or one mark would count several times.
        row_m = borders_m[-1] ** 2 / (camera.focal_px * camera.height_m)
        borders_m.append(borders_m[-1] + max(_SHORTEST_BAND_M, row_m))
    band_m = np.diff(borders_m)
    ahead_m = borders_m[:-1] + band_m / 2
    within = (np.arange(_ROWS_PER_BAND) + 0.5) / _ROWS_PER_BAND - 0.5
    rows_m = (ahead_m[:, None] + band_m[:, None] * within).reshape(-1, 1)
    right_m = np.arange(-_HALF_WIDTH_M, _HALF_WIDTH_M, _CELL_M)
    u, v = np.broadcast_arrays(*camera.ground_to_pixels(rows_m, right_m))
    is_seen = camera.sees(*camera.ground_to_pixels(ahead_m[:, None], right_m))
    return _View(u.astype(np.float32), v.astype(np.float32), is_seen, ahead_m, band_m, right_m)
