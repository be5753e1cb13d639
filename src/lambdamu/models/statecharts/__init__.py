"""Statecharts with delays and open choices."""
