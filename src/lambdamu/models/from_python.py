"""The ways in which Python gives a time, as a model file would write them."""

from collections.abc import Mapping
from datetime import timedelta
from typing import Any

from lambdamu.core.errors import InputError, listed, quoted
from lambdamu.core.units import RATE, TIME, parse_quantity, seconds_per

# By SciPy's names: the key in a model file, and the names of its shape and scale there.
_OF_SCIPY = {
    "weibull_min": ("weibull", "shape", "scale"),
    "lognorm": ("lognormal", "sigma", "median"),
    "gamma": ("gamma", "shape", "scale"),
    "erlang": ("gamma", "shape", "scale"),
    "pareto": ("pareto", "shape", "scale"),
    "lomax": ("lomax", "shape", "scale"),
}
_WAYS = (
    'Give a rate like "2/h", a delay like "10 s", a frozen distribution of scipy.stats, a fit, or '
    "a dictionary as in a model file."
)


def as_timing(time: Any, unit: str | None) -> Mapping[str, Any]:
    """The keys of a transition that say how long it takes. SciPy's numbers are in `unit`."""
    if isinstance(time, Mapping):
        return time
    if isinstance(time, str) and (power := parse_quantity(time)[1]) in (RATE, TIME):
        return {"rate" if power == RATE else "after": time}
    if isinstance(time, timedelta):
        return {"after": f"{time.total_seconds()!r} s"}
    if hasattr(time, "dist") and hasattr(time, "kwds"):
        return _of_scipy(time, unit)
    raise InputError(f"{quoted(time)} does not say how long it takes.", _WAYS)


def _of_scipy(frozen: Any, unit: str | None) -> Mapping[str, Any]:
    name, known = frozen.dist.name, ["expon", "uniform", *_OF_SCIPY]
    if name not in known:
        raise InputError(f"has SciPy's {name}.", f"Use one of: {listed(known)}.")
    if unit is None:
        raise InputError("has a distribution without a unit of time.", 'Add unit="h", say.')
    seconds_per(unit)
    shapes = frozen.dist.shapes.split(", ") if frozen.dist.shapes else []
    given = dict(zip([*shapes, "loc", "scale"], frozen.args, strict=False)) | frozen.kwds
    try:
        values = {key: float(x) for key, x in ({"loc": 0, "scale": 1} | given).items()}
    except TypeError:
        raise InputError("has an array for a parameter.", "Give single numbers.") from None
    shift, scale = values["loc"], values["scale"]
    if name == "uniform":
        return {"uniform": [f"{shift!r} {unit}", f"{shift + scale!r} {unit}"]}
    if shift:
        remedy = "Name the scale, as in scale=5. For a delay first, add a state."
        raise InputError(f"has a {name} that is shifted by loc={shift:g}.", remedy)
    if name == "expon":
        return {"rate": f"1 / ({scale!r} {unit})"}
    key, shape_name, scale_name = _OF_SCIPY[name]
    return {key: {shape_name: values[shapes[0]], scale_name: f"{scale!r} {unit}"}}
