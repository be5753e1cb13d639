"""A classical lane detector for a level camera, and loading the user's own."""

import importlib
import sys
import traceback
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from lambdamu.core.arrays import Floats
from lambdamu.core.errors import InputError, quoted

Lines = list[Floats | None]
# On the ground, in heights of the camera, for a field of view of about 90 degrees.
_NEAREST, _FURTHEST, _WIDEST, _BIN = 2.0, 15.0, 2.0, 0.125
_HEADINGS, _BENDS = np.linspace(-0.3, 0.3, 31), np.linspace(-0.03, 0.03, 41)
_LEAST_CONTRAST, _MOST_POINTS, _FEWEST_POINTS = 25, 300, 8


def detect_lanes(image: Any) -> Lines:
    """Find thin bright marks, view them from above, and vote on the bend that lines them up."""
    import cv2

    height, width = image.shape[:2]
    grey = cv2.cvtColor(image, cv2.COLOR_RGB2GRAY)
    marks = cv2.morphologyEx(grey, cv2.MORPH_TOPHAT, np.ones((1, width // 16 | 1), np.uint8))
    v, u = np.nonzero(marks[height // 2 + 1 :] > _LEAST_CONTRAST)
    ahead, aside = width / 2 / (v + 1.0), (u - width / 2) / (v + 1.0)
    near = np.flatnonzero((ahead > _NEAREST) & (ahead < _FURTHEST))
    if len(near) < _FEWEST_POINTS:
        return [None, None]
    # Near marks fill more pixels; weighing by distance gives far ones their say.
    weights = np.cumsum(ahead[near] ** 2)
    picked = near[np.unique(np.searchsorted(weights, np.linspace(0, weights[-1], _MOST_POINTS)))]
    ahead, aside = ahead[picked], aside[picked]
    headings, bends = (grid.reshape(-1, 1) for grid in np.meshgrid(_HEADINGS, _BENDS))
    offsets = aside - headings * ahead - bends * ahead**2
    bins = round(2 * _WIDEST / _BIN) + 2
    slots = np.clip((offsets + _WIDEST) // _BIN + 1, 0, bins - 1).astype(int)
    votes = np.bincount(
        (slots + bins * np.arange(len(slots))[:, None]).ravel(), minlength=bins * len(slots)
    )
    votes = votes.reshape(-1, bins)[:, 1:-1]
    pairs = votes[:, 1:] + votes[:, :-1]
    best = int((pairs**2).sum(axis=1).argmax())
    centres = _BIN * np.arange(1, bins - 2) - _WIDEST
    rows = np.linspace(width / 2 / _FURTHEST, height / 2, 30)
    far = width / 2 / rows
    lines: Lines = []
    for side in (centres < 0, centres > 0):
        own = np.abs(offsets[best] - centres[np.argmax(pairs[best] * side)]) < 1.5 * _BIN
        if own.sum() < _FEWEST_POINTS or (pairs[best] * side).max() < _FEWEST_POINTS:
            lines.append(None)
            continue
        course = offsets[best][own].mean() + headings[best] * far + bends[best] * far**2
        lines.append(np.column_stack([width / 2 + course * rows, height // 2 + rows]))
    return lines


def load_detector(name: str | None, folders: Sequence[str]) -> Callable[[Any], Lines]:
    """The function `module:function`, looked for in `folders` too; or the built-in one."""
    if name is None:
        return detect_lanes
    module, _, attribute = name.partition(":")
    sys.path[:0] = folders
    try:
        function = getattr(importlib.import_module(module), attribute)
    except Exception as error:
        raise InputError(
            f"The detector {quoted(name)} cannot be loaded: {error!r}",
            "Write module:function, with the module installed or beside the campaign file.",
        ) from None

    def detect(image: Any) -> Lines:
        try:
            left, right = function(image)
            lines = [
                None if x is None or not len(x) else np.asarray(x, float) for x in (left, right)
            ]
            if any(
                x is not None and (x.shape[1:] != (2,) or not np.isfinite(x).all()) for x in lines
            ):
                raise ValueError("a line is not a list of finite (u, v) points")
        except Exception as error:
            at = traceback.extract_tb(error.__traceback__)[-1]
            raise InputError(
                f"The detector {quoted(name)} raised {error!r} ({at.filename}:{at.lineno}).",
                "That is not counted as a failure. It must take an RGB array and return (left, "
                "right), each None or a list of (u, v) pixels.",
            ) from None
        return lines

    return detect
