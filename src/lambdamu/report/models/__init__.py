"""Tables and figures of solved models."""
