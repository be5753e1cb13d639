"""The model editor. It changes the text of a model file, and asks `api` for all that it shows."""
