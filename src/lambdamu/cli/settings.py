"""A command's options from a YAML file, as if they had been typed."""

import inspect
from collections.abc import Collection
from typing import Any, get_args

from lambdamu.batch.options import Option, Options, schema_of, values_in, words_of
from lambdamu.core.documents import load_yaml, with_underscores

SETTINGS = "settings"
_OUTPUTS = ("output", "report", "json")


def options_of(command: Any) -> Options:
    """By key, from the parser's own definitions."""
    declared = inspect.signature(command.callback).parameters
    options = [
        Option(
            key=key_of(own),
            kind=_scalar_in(declared[own.name].annotation),
            metavar=own.metavar or "",
            help=getattr(own, "help", None) or "",
            is_argument=own.param_type_name == "argument",
            is_repeatable=own.multiple or own.nargs < 0,
            words=max(own.nargs, 1),
        )
        for own in command.params
    ]
    return {option.key: option for option in options}


def _scalar_in(annotation: Any) -> type:
    """int for Annotated[list[int] | None, ...]. Paths are text."""
    while inner := get_args(annotation):
        annotation = inner[0]
    return annotation if annotation in (bool, int, float) else str


def key_of(parameter: Any) -> str:
    """Its long flag with underscores; of an argument, its name."""
    return str(max(parameter.opts, key=len)).lstrip("-").replace("-", "_")


def words_in(
    path: str, command: Any, peers: Collection[Any], typed: Collection[str]
) -> tuple[list[str], list[str]]:
    """What the file adds to the options that were `typed`, and the keys that are passed over.

    One file serves all `peers`. If it is plainly another's, its outputs are that one's too.
    """
    own = options_of(command)
    known = {key: option for peer in peers for key, option in options_of(peer).items()} | dict(own)
    del known[SETTINGS]
    document = load_yaml(path)
    with_underscores(document, ())
    values = values_in(document.checked(schema_of("Settings", known.values())))
    passed_over = [key for key in values if key not in own]
    passed_over += [key for key in values if passed_over and key in own and key in _OUTPUTS]
    # Typing a requirement adds to those in the file.
    wanted = (k for k in values if k not in passed_over and (k not in typed or k == "require"))
    return words_of({key: values[key] for key in wanted}, own), passed_over
