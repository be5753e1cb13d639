"""Judge a detector's output against the truth, frame by frame, to make inspections."""
