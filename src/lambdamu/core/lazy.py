"""Public names that are imported on first use, which keeps the command quick to start."""

import importlib
from collections.abc import Callable, Mapping, Sequence
from typing import Any


def from_the_api(package: str, modules: Mapping[str, Sequence[str]]) -> Callable[[str], Any]:
    """The `__getattr__` of `package`, for the names in these `modules` of `lambdamu.api`."""

    def attribute(name: str) -> Any:
        for module, names in modules.items():
            if name in names:
                return getattr(importlib.import_module(f"lambdamu.api.{module}"), name)
        raise AttributeError(f"module {package!r} has no attribute {name!r}")

    return attribute
