"""Models and rates in the formats of other tools."""
