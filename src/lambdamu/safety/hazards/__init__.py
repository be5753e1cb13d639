"""Hazard analysis and risk assessment after ISO 26262, and accident networks."""
