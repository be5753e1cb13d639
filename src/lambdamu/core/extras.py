"""Optional dependencies, imported only when they are used."""

import importlib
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
