"""Refusing arguments of the wrong type, by the annotations of a public function.

The test is of an argument's kind, as notebooks hand over all sorts of things that serve: any number
of NumPy's is a number, and an array, an Index or a set is a list. A validating library would refuse
these, or would turn whole numbers into floats and read numbers out of text.
"""

import functools
import inspect
import os
import re
from collections.abc import Callable, Collection, Iterable, Mapping
from numbers import Integral, Real
from types import NoneType, UnionType
from typing import Any, ParamSpec, TypeVar, Union, get_args, get_origin, get_type_hints

from lambdamu.core.errors import InputError, quoted

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

_NAMES = {
    str: "text",
    float: "a number",
    int: "a whole number",
    bool: "True or False",
    NoneType: "None",
    os.PathLike: "a path",
    Mapping: "a dictionary",
}


def checks_types(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Make `function` raise an InputError for an argument that its annotation does not allow."""
    signature = inspect.signature(function)

    @functools.wraps(function)
    def checked(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
        call = signature.bind(*arguments, **keywords)
        for name, value in call.arguments.items():
            parameter, annotation = signature.parameters[name], _annotations_of(function).get(name)
            if value is None and parameter.default in ((), ""):
                call.arguments[name] = parameter.default
            elif annotation and parameter.kind is not parameter.VAR_KEYWORD:
                call.arguments[name] = checked_argument(function, name, value, annotation)
        return function(*call.args, **call.kwargs)

    return checked


def checked_argument(function: Callable[..., Any], name: str, value: Any, annotation: Any) -> Any:
    """Return `value`, or its plain form, if `annotation` allows it."""
    if _suits(value, annotation):
        return value
    if _suits(plain := _in_plain_form(value), annotation):
        return plain
    cause = f"{name} is {quoted(repr(value))}, of the type {type(value).__name__}."
    remedy = f"Give {_in_words(annotation)}. {_description(function, name)}"
    raise InputError(cause, remedy.strip(), function.__qualname__)


def _description(function: Callable[..., Any], name: str) -> str:
    """What the NumPy docstring of `function` says of one parameter."""
    entry = re.search(rf"^{name}(?: :.*)?\n((?:    .*\n)+)", inspect.getdoc(function) or "", re.M)
    return " ".join(entry[1].split()) if entry else ""


def _in_plain_form(value: Any) -> Any:
    """A whole float as an int, a Series as a dictionary, and an array as a tuple."""
    if isinstance(value, float) and value.is_integer():
        return int(value)
    if getattr(value, "ndim", 0) == 1:
        return dict(value) if hasattr(value, "items") else tuple(value)
    return value


_annotations_of = functools.cache(get_type_hints)


def _suits(value: Any, annotation: Any) -> bool:
    kind, parts = get_origin(annotation) or annotation, get_args(annotation)
    if kind is Any:
        return True
    if kind in (Union, UnionType):
        return any(_suits(value, part) for part in parts)
    if kind is bool:
        # NumPy's booleans are neither bool nor Real.
        return getattr(value, "ndim", 0) == 0 and value in (True, False)
    if kind in (int, float):
        return isinstance(value, Integral if kind is int else Real) and not isinstance(value, bool)
    if kind is Mapping:
        return isinstance(value, Mapping) and all(
            _suits(key, parts[0]) and _suits(entry, parts[1]) for key, entry in value.items()
        )
    if not parts or kind is os.PathLike:
        return isinstance(value, kind)
    if isinstance(value, str | bytes | Mapping) or not isinstance(value, Iterable):
        return False
    if getattr(value, "ndim", 1) > 1:
        # A DataFrame would pass for the list of its columns.
        return False
    if kind is tuple:
        return (
            isinstance(value, tuple | list)
            and len(value) == len(parts)
            and all(map(_suits, value, parts))
        )
    # Looking into an iterator would use it up.
    return not isinstance(value, Collection) or all(_suits(entry, parts[0]) for entry in value)


def _in_words(annotation: Any) -> str:
    kind, parts = get_origin(annotation) or annotation, get_args(annotation)
    if kind in (Union, UnionType):
        *others, last = dict.fromkeys(map(_in_words, parts))
        return f"{', '.join(others)} or {last}" if others else last
    if kind is Mapping and parts[1] is not Any:
        return f"a dictionary that gives each name {_in_words(parts[1])}"
    if kind in _NAMES or not parts:
        return _NAMES.get(kind) or f"a {kind.__name__} object"
    if kind is tuple:
        return f"a tuple of {len(parts)} values"
    return "a list" if parts[0] is Any else "a list of these"
