"""Rates from counts and times alone, which assume neither a shape nor independent sojourns."""
