"""From a column to its meaning: the clock, dates, states, runs and conditions."""
