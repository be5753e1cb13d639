"""Risk and its uncertainty, requirements, sensitivity and simulation."""
