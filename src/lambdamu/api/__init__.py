"""The public verbs and the results that they return."""
