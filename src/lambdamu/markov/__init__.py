"""Processes and solvers on arrays. Time is in seconds."""
