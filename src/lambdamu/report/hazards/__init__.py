"""Tables and figures of hazard analyses."""
