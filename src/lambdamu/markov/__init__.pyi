# For type checkers: the public names that lambdamu/__init__.py gives this package.
from lambdamu.api.notebook_models import fitted, semi_markov_model, two_state_model

__all__ = ["fitted", "semi_markov_model", "two_state_model"]
