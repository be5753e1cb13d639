"""From inspections to sequences to fitted rates."""
