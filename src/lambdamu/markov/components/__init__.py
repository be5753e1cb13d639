"""Machines side by side: their product, independent groups and levels of resolution."""
