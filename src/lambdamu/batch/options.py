"""A command's options as the keys of a YAML file, made from the command's own definitions."""

from collections.abc import Iterable, Mapping
from functools import partial
from typing import Annotated, Any, NamedTuple

from pydantic import BeforeValidator, Field, create_model

from lambdamu.core.documents import Schema
from lambdamu.ingest.options import as_several, as_typed_text, as_words

_JSON_TYPES = {bool: "boolean", int: "integer", float: "number", str: ["string", "number"]}


class Option(NamedTuple):
    """An option or argument. Its `key` is its long flag, with underscores."""

    key: str
    kind: type
    metavar: str
    help: str
    is_argument: bool
    is_repeatable: bool
    # The words that each use of it takes.
    words: int

    @property
    def names_files(self) -> bool:
        """Whether its values are paths, to read or to write."""
        return self.is_argument or self.metavar.startswith(("FILE", "OLD"))

    @property
    def between_name_and_value(self) -> str | None:
        """The = of NAME=VALUE, for an option that a file may give as a mapping."""
        marks = (mark for mark in "=:" if mark in self.metavar and self.is_repeatable)
        return next(marks, None)


Options = Mapping[str, Option]


def schema_of(name: str, options: Iterable[Option], /, **more: Any) -> type[Schema]:
    """Each of `options` as a key that may be left out, and the fields in `more`."""
    # The fields have other names than the keys, some of which pydantic has a use for.
    fields: dict[str, Any] = {f"option_{own.key}": _field(own) for own in options}
    return create_model(name, __base__=Schema, **fields, **more)


def values_in(checked: Schema) -> dict[str, Any]:
    """The options that a file gives, by key. None takes an option back."""
    names = (name for name in type(checked).model_fields if name in checked.model_fields_set)
    return {
        n.removeprefix("option_"): getattr(checked, n) for n in names if n.startswith("option_")
    }


def words_of(values: Mapping[str, Any], options: Options) -> list[str]:
    """As they would be typed after the command's name."""
    given = {key: v for key, v in values.items() if v is not None and v is not False}
    arguments = [given.pop(key) for key in list(given) if options[key].is_argument]
    paths = [path for own in arguments for path in as_several(own)]
    return [f"./{path}" if path.startswith("-") else path for path in paths] + as_words(given)


def _field(option: Option) -> tuple[Any, Any]:
    scalar: Any = option.kind
    kind: Any = list[scalar] if option.is_repeatable or option.words > 1 else scalar
    annotation: Any = Annotated[kind | None, BeforeValidator(partial(_as_typed, option))]
    described = partial(_describe, option, _JSON_TYPES[scalar])
    return annotation, Field(None, alias=option.key, json_schema_extra=described)


def _as_typed(option: Option, value: Any) -> Any:
    """Numbers and dates as text, one value as a list of one, and a mapping as NAME=VALUE."""
    if isinstance(value, dict) and (mark := option.between_name_and_value):
        return [f"{name}{mark}{_with_commas(own)}" for name, own in value.items()]
    if value is None or isinstance(value, dict):
        return value
    as_one = as_typed_text if option.kind is str else lambda own: own
    if option.words > 1 and not (isinstance(value, list) and len(value) == option.words):
        raise ValueError(f"It takes a list of {option.words}: {option.metavar}")
    if option.is_repeatable or option.words > 1:
        return [as_one(own) for own in as_several(value)]
    if isinstance(value, list) and "," not in option.metavar:
        raise ValueError("It takes one value, and not a list")
    return _with_commas(value) if isinstance(value, list) else as_one(value)


def _with_commas(value: Any) -> str:
    return ",".join(map(str, value)) if isinstance(value, list) else str(value)


def _describe(option: Option, json_type: Any, schema: dict[str, Any]) -> None:
    """In the JSON schema, all the forms that `_as_typed` takes."""
    one: dict[str, Any] = {"type": json_type}
    many = {"type": "array", "items": one}
    forms = [one, many] if option.is_repeatable or "," in option.metavar else [one]
    if option.words > 1:
        forms = [many | {"minItems": option.words, "maxItems": option.words}]
    forms += [{"type": "object"}] * bool(option.between_name_and_value)
    schema.clear()
    schema |= {"description": option.help, "anyOf": [*forms, {"type": "null"}]}
