"""Imports that wait until they are needed: optional dependencies, and the public names."""

import importlib
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from lambdamu.core.errors import InputError


def import_extra(module: str, extra: str, purpose: str) -> Any:
    """`module`, or an error that names the extra which brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"{purpose} needs the extra '{extra}' ({error}).",
            f'Install lambdamu[{extra}]: in its folder, run pip install ".[{extra}]"',
        ) from None


def from_the_api(package: str, modules: Mapping[str, Sequence[str]]) -> Callable[[str], Any]:
    """The `__getattr__` of `package`, for the names in these `modules` of `lambdamu.api`."""

    def attribute(name: str) -> Any:
        for module, names in modules.items():
            if name in names:
                return getattr(importlib.import_module(f"lambdamu.api.{module}"), name)
        raise AttributeError(f"module {package!r} has no attribute {name!r}")

    return attribute
