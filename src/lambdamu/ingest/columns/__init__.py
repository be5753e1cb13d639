"""The meaning of a table's columns: the clock, dates, states, runs and conditions."""
