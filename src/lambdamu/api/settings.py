"""The argument `settings`: further arguments from a YAML file, as the commands take it."""

import dataclasses
import functools
import inspect
import os
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

import lambdamu
from lambdamu.api.results import Answer, several
from lambdamu.core.documents import as_document, with_underscores
from lambdamu.core.errors import InputError, choose_from, quoted
from lambdamu.ingest.options import ReadingOptions

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

_SHARING_A_FILE = ("estimate_rates", "ingest_logs", "look_at")
# In Python, results are written by their own methods.
_OUTPUTS = ("output", "report", "json", "sequences", "model_out", "model_method")


def takes_settings(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """`function`, with the file's value for each of its arguments that the call leaves out."""
    signature = inspect.signature(function)

    @functools.wraps(function)
    def with_settings(*arguments: Arguments.args, **named: Arguments.kwargs) -> Result:
        if (path := named.pop("settings", None)) is None:
            return function(*arguments, **named)
        saved = _saved_in(path)
        given = {name for name, value in named.items() if not _is_left_out(value)}
        given |= set(list(signature.parameters)[: len(arguments)])
        own = {*signature.parameters, *ReadingOptions.model_fields} - given
        added = {name: value for name, value in saved.items() if name in own}
        if "require" in given and "require" in saved:
            added["require"] = several(saved["require"]) + several(named["require"])
        both: Any = named | added
        result = function(*arguments, **both)
        if isinstance(result, Answer) and isinstance(path, str | os.PathLike):
            return dataclasses.replace(result, _settings_file=os.fspath(path))
        return result

    return with_settings


def _is_left_out(value: object) -> bool:
    return value is None or (isinstance(value, list | tuple) and not value)


def _saved_in(path: Any) -> dict[str, Any]:
    document = as_document(path, "settings")
    with_underscores(document, ())
    peers = (inspect.signature(getattr(lambdamu, name)).parameters for name in _SHARING_A_FILE)
    others = [*(name for own in peers for name in own if name != "reading"), *_OUTPUTS]
    data = document.data if isinstance(document.data, dict) else {}
    for key in (key for key in data if key not in (*others, *ReadingOptions.model_fields)):
        remedy = choose_from(key, dict.fromkeys([*ReadingOptions.model_fields, *others]), "keys")
        raise InputError(f"{quoted(key)} is not a key.", remedy, document.place([key]))
    saved = {key: data.pop(key) for key in list(data) if key in others}
    given = document.checked(ReadingOptions).given()
    return {key: value for key, value in saved.items() if value is not None} | given
