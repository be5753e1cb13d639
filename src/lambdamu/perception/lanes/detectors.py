"""Which detector is judged, the built-in one or the user's `module:function`, and loading it."""

import importlib
import os
import sys
import traceback
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from importlib.machinery import PathFinder
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from lambdamu.core.arrays import Floats
from lambdamu.core.errors import InputError, listed, quoted
from lambdamu.ingest.vocabulary import BUILT_IN
from lambdamu.perception.lanes import built_in
from lambdamu.perception.lanes.camera import Camera, Lines
from lambdamu.perception.lanes.fingerprint import files_of, hash_of
from lambdamu.perception.lanes.verdict import Judging

Detect = Callable[[Any], Lines]
_BUILT_IN_AS_FUNCTION = "lambdamu.perception.carla.detector:detect_lanes"


class Detector(NamedTuple):
    """`function` is None for the built-in one. `code_hash` is of `files`, or empty without any."""

    function: str | None
    folders: Sequence[str]
    files: Sequence[str]
    code_hash: str

    @property
    def label(self) -> str:
        """Its value as a condition."""
        return f"{self.function or BUILT_IN}@{self.code_hash}"

    def describe(self) -> str:
        """What the hash of a user's detector covers, so that they can see what it lacks."""
        if not (self.function and self.files):
            return ""
        return f"The detector's hash covers {listed(map(os.path.basename, self.files), 8)}."


def find_detector(function: str | None, beside: Sequence[str] = ()) -> Detector:
    """The detector that lies in a folder of `beside`, in the current one, or is installed."""
    if function is None or function == _BUILT_IN_AS_FUNCTION:
        function, folders, files = None, [], sorted(Path(built_in.__file__).parent.glob("*.py"))
    else:
        module, near = function.partition(":")[0], map(os.path.abspath, (*beside, os.curdir))
        importlib.invalidate_caches()
        # Only a folder that holds the module goes onto the path, as its files hide Python's own.
        folders = [f for f in near if PathFinder.find_spec(module.partition(".")[0], [f])]
        files = files_of(module, [*folders, *map(os.path.abspath, sys.path)])
    names = list(map(str, files))
    return Detector(function, folders, names, hash_of(names))


def load_detector(detector: Detector, camera: Camera, judging: Judging) -> Detect:
    """For a child process, as this changes where Python looks for modules."""
    name = detector.function
    if hash_of(detector.files) != detector.code_hash:
        raise InputError(
            f"The detector {quoted(name or BUILT_IN)} was changed while it was being judged.",
            "Start the command again, and leave its code and weights as they are until it ends.",
        )
    if name is None:
        return partial(built_in.find_lane, camera=camera, far_m=judging.far_m)
    module, _, attribute = name.partition(":")
    sys.path[:0] = detector.folders
    # Python takes compiled code for current if an edit keeps the file's size and second.
    sys.dont_write_bytecode = True
    try:
        function = getattr(importlib.import_module(module), attribute)
    except Exception as error:
        raise InputError(
            f"The detector {quoted(name)} cannot be loaded: {error!r}",
            "Write module:function, with the module installed, in the current folder or beside "
            "the campaign file.",
        ) from None
    return partial(_checked, function, name)


def _checked(function: Callable[[Any], Any], name: str, image: Any) -> Lines:
    try:
        returned = function(image)
    except (Exception, SystemExit) as error:
        at = traceback.extract_tb(error.__traceback__)[-1]
        cause = f"raised {error!r} ({at.filename}:{at.lineno})"
    else:
        with suppress(Exception):
            left, right = returned
            return [_as_line(left), _as_line(right)]
        cause = f"returned {quoted(' '.join(repr(returned).split()), 100)}"
    raise InputError(
        f"The detector {quoted(name)} {cause}.",
        "That is not counted as a failure. It must take an RGB array and return (left, right), "
        "each None or a list of finite (u, v) pixels.",
    )


def _as_line(points: Any) -> Floats | None:
    if points is None or not len(points):
        return None
    line = np.asarray(points, float)
    # OpenCV puts each point into a list of its own.
    if line.shape[1:] not in ((2,), (1, 2)) or not np.isfinite(line).all():
        raise ValueError
    return line.reshape(-1, 2)
