"""Failure and repair rates from inspection logs, and the safety models they feed.

Only what `__all__` lists is public, here and in `lambdamu.estimate` and `lambdamu.markov`.
"""

import importlib
from typing import TYPE_CHECKING, Any

from lambdamu.core.errors import InputError, LambdamuError, NoTrustworthyAnswer
from lambdamu.core.extras import from_the_api
from lambdamu.core.version import VERSION

if TYPE_CHECKING:
    from lambdamu.api.export import export_to
    from lambdamu.api.hara import hara
    from lambdamu.api.harvest import Recorder, harvest
    from lambdamu.api.judge import judge
    from lambdamu.api.logs import InspectionLog, ingest_logs, read_log
    from lambdamu.api.look import look_at
    from lambdamu.api.models import Model, load_model
    from lambdamu.api.plan import plan
    from lambdamu.api.rates import Rates, load_rates
    from lambdamu.api.rates.estimating import estimate_rates
    from lambdamu.api.sensitivity import sensitivity
    from lambdamu.api.simulate import simulate
    from lambdamu.api.solve import Solution, solve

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
    "plan",
    "read_log",
    "sensitivity",
    "simulate",
    "solve",
]
_MODULES = {
    "export": ("export_to",),
    "hara": ("hara",),
    "harvest": ("Recorder", "harvest"),
    "judge": ("judge",),
    "logs": ("InspectionLog", "ingest_logs", "read_log"),
    "look": ("look_at",),
    "models": ("Model", "load_model"),
    "plan": ("plan",),
    "rates": ("Rates", "load_rates"),
    "rates.estimating": ("estimate_rates",),
    "sensitivity": ("sensitivity",),
    "simulate": ("simulate",),
    "solve": ("Solution", "solve"),
}
_from_the_api = from_the_api(__name__, _MODULES)


def __getattr__(name: str) -> Any:
    if name in ("estimate", "markov"):
        return importlib.import_module(f"lambdamu.{name}")
    return _from_the_api(name)


def __dir__() -> list[str]:
    return [*__all__, "__version__", "estimate", "markov"]
