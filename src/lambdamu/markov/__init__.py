"""Processes and solvers on arrays, in seconds. Only what `__all__` lists is public."""

from typing import TYPE_CHECKING

from lambdamu.core.extras import from_the_api

if TYPE_CHECKING:
    from lambdamu.api.notebooks.models import fitted, semi_markov_model, two_state_model

__all__ = ["fitted", "semi_markov_model", "two_state_model"]
__getattr__ = from_the_api(__name__, {"notebooks.models": __all__})


def __dir__() -> list[str]:
    return __all__
