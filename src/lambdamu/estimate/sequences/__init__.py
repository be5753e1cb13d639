"""From inspections to spans, sequences and the counts that the methods are fitted to."""
