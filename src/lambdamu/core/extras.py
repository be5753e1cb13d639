"""Importing optional dependencies, with an error that says how to install them."""

import importlib
from typing import Any

from lambdamu.core.errors import InputError


def import_extra(module: str, extra: str, purpose: str) -> Any:
    """Import and return `module`, which the package's `extra` installs.

    `purpose` names what needs the module, as the subject of the error message: "The editor".
    """
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"{purpose} needs the extra '{extra}' ({error}).",
            f'Install lambdamu[{extra}]: in its folder, run pip install ".[{extra}]"',
        ) from None
