"""Models made of state machines: one flat machine, components, and their levels of resolution."""
