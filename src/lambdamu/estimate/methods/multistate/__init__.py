"""Methods for more than two states."""
