"""From inspections to sequences to fitted rates. Only what `__all__` lists is public."""

from typing import TYPE_CHECKING

from lambdamu.core.extras import from_the_api

if TYPE_CHECKING:
    from lambdamu.api.notebooks.fits import fit_durations, read_sequences, to_lifelines

__all__ = ["fit_durations", "read_sequences", "to_lifelines"]
__getattr__ = from_the_api(__name__, {"notebooks.fits": __all__})


def __dir__() -> list[str]:
    return __all__
