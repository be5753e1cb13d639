"""Failure and repair rates from inspection logs, and the safety models they feed.

Only what `__all__` lists is public, here and in `lambdamu.estimate` and `lambdamu.markov`. The
public functions are defined in `lambdamu.api`. Each is imported when it is first used, so that
`import lambdamu` loads nothing heavy.
"""

import importlib
from collections.abc import Mapping, Sequence
from functools import partial
from types import ModuleType
from typing import TYPE_CHECKING, Any

from lambdamu import estimate, markov
from lambdamu.core.errors import InputError, LambdamuError, NoTrustworthyAnswer
from lambdamu.core.version import VERSION

if TYPE_CHECKING:
    from lambdamu.api.analyses import Solution, sensitivity, simulate, solve
    from lambdamu.api.estimate import estimate_rates
    from lambdamu.api.export import export_to
    from lambdamu.api.hara import hara
    from lambdamu.api.harvest import Recorder, harvest
    from lambdamu.api.judge import judge
    from lambdamu.api.logs import InspectionLog, ingest_logs, look_at, read_log
    from lambdamu.api.match import match_objects
    from lambdamu.api.models import Model, load_model
    from lambdamu.api.plan import plan
    from lambdamu.api.rates import Rates, load_rates

__version__ = VERSION
__all__ = [
    "InputError",
    "InspectionLog",
    "LambdamuError",
    "Model",
    "NoTrustworthyAnswer",
    "Rates",
    "Recorder",
    "Solution",
    "estimate_rates",
    "export_to",
    "hara",
    "harvest",
    "ingest_logs",
    "judge",
    "load_model",
    "load_rates",
    "look_at",
    "match_objects",
    "plan",
    "read_log",
    "sensitivity",
    "simulate",
    "solve",
]
# The public names that each module of `lambdamu.api` defines.
_API_NAMES = {
    "analyses": ["Solution", "sensitivity", "simulate", "solve"],
    "estimate": ["estimate_rates"],
    "export": ["export_to"],
    "hara": ["hara"],
    "harvest": ["Recorder", "harvest"],
    "judge": ["judge"],
    "logs": ["InspectionLog", "ingest_logs", "look_at", "read_log"],
    "match": ["match_objects"],
    "models": ["Model", "load_model"],
    "plan": ["plan"],
    "rates": ["Rates", "load_rates"],
}


def _import_from_api(package: str, names_by_module: Mapping[str, Sequence[str]], name: str) -> Any:
    """Import and return the public `name` of `package` from the module of `api` that has it."""
    for module, names in names_by_module.items():
        if name in names:
            return getattr(importlib.import_module(f"lambdamu.api.{module}"), name)
    raise AttributeError(f"module {package!r} has no attribute {name!r}")


def _publish_in(package: ModuleType, api_module: str, names: list[str]) -> None:
    """Make `names` the public names of `package`, which lies below `api` and must not import it."""
    vars(package).update(
        __all__=names,
        __dir__=lambda: names,
        __getattr__=partial(_import_from_api, package.__name__, {api_module: names}),
    )


def __getattr__(name: str) -> Any:
    return _import_from_api(__name__, _API_NAMES, name)


def __dir__() -> list[str]:
    return [*__all__, "__version__", "estimate", "markov"]


_publish_in(estimate, "notebook_fits", ["fit_durations", "read_sequences", "to_lifelines"])
_publish_in(markov, "notebook_models", ["fitted", "semi_markov_model", "two_state_model"])
