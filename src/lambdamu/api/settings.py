"""Options in YAML files: one loader for `--settings`, `settings=` and batch files.

A file's keys are the options of `api/options.py`. Its values are brought into the form that they
would have on a command line, so that a file gives exactly what typing gives.
"""

import dataclasses
import functools
import inspect
import os
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import Annotated, Any

from pydantic import BeforeValidator, Field, create_model

from lambdamu.api.arguments import Arguments, Result, checked_argument
from lambdamu.api.options import COMMAND_OPTIONS, Argument, Option
from lambdamu.api.results import Answer, several
from lambdamu.core.documents import Schema, as_document, with_underscores
from lambdamu.core.files import PathLike
from lambdamu.ingest.options import ReadingOptions, as_several, as_typed_text, as_words

OUTPUT_KEYS = ("output", "report", "json")
# One settings file can serve all commands that take `--settings`.
_SETTINGS_OPTIONS = {
    key: option
    for options in COMMAND_OPTIONS.values()
    for key, option in options.items()
    if "settings" in options and key != "settings"
}
# The fields of a schema carry this prefix, because pydantic reserves some keys, such as `json`.
_FIELD_PREFIX = "option_"
_JSON_TYPES = {bool: "boolean", int: "integer", float: "number", str: ["string", "number"]}


def read_settings(
    source: PathLike | Mapping[str, Any], accepted: Collection[str], given: Collection[str]
) -> tuple[dict[str, Any], list[str]]:
    """Return the options that a settings file adds to a call, and the keys that it passes over.

    `accepted` are the keys that the command or function takes. `given` are the keys that the user
    has typed, which override the file's. Requirements are the exception: they add up, so the file's
    are always returned.
    """
    document = as_document(source, "settings")
    with_underscores(document, ())
    values = option_values(document.checked(options_schema("Settings", _SETTINGS_OPTIONS.values())))
    passed_over = [key for key in values if key not in accepted]
    if passed_over:
        # The file was written for another command, whose output files must not be overwritten.
        passed_over += [key for key in values if key in accepted and key in OUTPUT_KEYS]
    overridden = set(given) - {"require"}
    left_out = {*passed_over, *overridden}
    added = {key: value for key, value in _values_set(values).items() if key not in left_out}
    # Checking the reading options here lets a refusal name the file's line.
    reading = {key: value for key, value in added.items() if key in ReadingOptions.model_fields}
    dataclasses.replace(document, data=reading).checked(ReadingOptions)
    return added, passed_over


def takes_settings(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Give `function` the keyword `settings`: a file with the arguments that a call leaves out."""
    parameters = list(inspect.signature(function).parameters)
    accepted = {*parameters, *ReadingOptions.model_fields}

    @functools.wraps(function)
    def with_settings(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
        source: Any = keywords.pop("settings", None)
        if source is None:
            return function(*arguments, **keywords)
        source = checked_argument(function, "settings", source, PathLike | Mapping[str, Any])
        given = parameters[: len(arguments)]
        given += [name for name, value in keywords.items() if not _is_left_out(value)]
        added, _ = read_settings(source, accepted, given)
        if "require" in added:
            added["require"] += several(keywords.get("require"))
        keywords.update(added)
        result = function(*arguments, **keywords)
        if isinstance(result, Answer) and isinstance(source, str | os.PathLike):
            # The result must know the file, so that it is never saved over it.
            return dataclasses.replace(result, _settings_file=os.fspath(source))
        return result

    return with_settings


def options_schema(name: str, options: Iterable[Option], /, **more_fields: Any) -> type[Schema]:
    """Make the schema of a file in which each of `options` is a key that may be left out."""
    fields: dict[str, Any] = {_FIELD_PREFIX + option.key: _field(option) for option in options}
    return create_model(name, __base__=Schema, **fields, **more_fields)


def option_values(checked: Schema) -> dict[str, Any]:
    """Return the options that a file gives, by key. A value of None takes an option back."""
    return {
        name.removeprefix(_FIELD_PREFIX): value
        for name, value in checked
        if name.startswith(_FIELD_PREFIX) and name in checked.model_fields_set
    }


def command_words(command: str, values: Mapping[str, Any]) -> list[str]:
    """Return the words that give `command` these option `values` when typed after its name."""
    flagged = _values_set(values)
    paths = []
    for key, option in COMMAND_OPTIONS[command].items():
        if isinstance(option, Argument):
            paths += as_several(flagged.pop(key, []))
    # The parser would take a path that begins with a dash for an option.
    return [f"./{path}" if path.startswith("-") else path for path in paths] + as_words(flagged)


def _values_set(values: Mapping[str, Any]) -> dict[str, Any]:
    """Leave out the values that add nothing to a command: null, false and empty lists."""
    return {
        key: value
        for key, value in values.items()
        if value is not False and not _is_left_out(value)
    }


def _is_left_out(value: object) -> bool:
    return value is None or (isinstance(value, list | tuple) and not value)


def _field(option: Option) -> tuple[Any, Any]:
    """Return the annotation and the default of the pydantic field for `option`."""
    value_type: Any = option.word_type
    if option.is_repeatable or option.word_count > 1:
        value_type = list[value_type]
    annotation = Annotated[value_type | None, BeforeValidator(functools.partial(_as_typed, option))]
    describe = functools.partial(_describe_forms, option)
    return annotation, Field(None, alias=option.key, json_schema_extra=describe)


def _as_typed(option: Option, value: Any) -> Any:
    """Bring a value from a file into the form that it has on a command line.

    Numbers and dates become text where the option takes text. One value of a repeatable option
    becomes a list of one, a mapping becomes NAME=VALUE entries, and a list for an option like
    `--states A,B,C` is joined by commas. For `predict`, each mapping is one condition.
    """
    if option.key == "predict" and value is not None:
        return [_as_word(option, _as_condition_text(entry)) for entry in as_several(value)]
    if isinstance(value, dict) and (separator := _name_separator(option)):
        return [f"{name}{separator}{_with_commas(entry)}" for name, entry in value.items()]
    if value is None or isinstance(value, dict):
        return value
    is_list = isinstance(value, list | tuple)
    if option.word_count > 1 and not (is_list and len(value) == option.word_count):
        raise ValueError(f"It takes a list of {option.word_count}: {option.metavar}")
    if option.is_repeatable or option.word_count > 1:
        return [_as_word(option, entry) for entry in as_several(value)]
    if is_list and "," not in option.metavar:
        raise ValueError("It takes one value, and not a list")
    return _with_commas(value) if is_list else _as_word(option, value)


def _describe_forms(option: Option, json_schema: dict[str, Any]) -> None:
    """Make `json_schema` list the forms that the option takes: one value, a list, or a mapping."""
    single: dict[str, Any] = {"type": _JSON_TYPES[option.word_type]}
    array = {"type": "array", "items": single}
    if option.word_count > 1:
        forms = [array | {"minItems": option.word_count, "maxItems": option.word_count}]
    elif option.is_repeatable or "," in option.metavar:
        forms = [single, array]
    else:
        forms = [single]
    if _name_separator(option):
        forms.append({"type": "object"})
    json_schema.clear()
    json_schema.update(description=option.help, anyOf=[*forms, {"type": "null"}])


def _name_separator(option: Option) -> str | None:
    """Return the `=` of NAME=VALUE or the `:` of CONDITION:SHARE, if the option has that form."""
    return next((mark for mark in "=:" if option.is_repeatable and mark in option.metavar), None)


def _as_condition_text(condition: Any) -> Any:
    """Write a mapping like rain=25,fog=0. Any other value stays as it is."""
    if not isinstance(condition, dict):
        return condition
    return ",".join(f"{name}={level}" for name, level in condition.items())


def _as_word(option: Option, value: Any) -> Any:
    return as_typed_text(value) if option.word_type is str else value


def _with_commas(value: Any) -> str:
    return ",".join(map(str, as_several(value)))
