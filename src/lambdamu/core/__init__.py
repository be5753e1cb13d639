"""What all other packages share: errors, units, expressions, distributions, files and results."""
