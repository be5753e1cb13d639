# For type checkers: the public names that lambdamu/__init__.py gives this package.
from lambdamu.api.notebook_fits import fit_durations, read_sequences, to_lifelines

__all__ = ["fit_durations", "read_sequences", "to_lifelines"]
