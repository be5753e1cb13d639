"""State diagrams: their geometry, their layout, and their rendering for pages and the editor."""
