"""State diagrams: where things go, and painting them for a report or for the editor."""
