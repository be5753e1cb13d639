"""Rates from verdicts that are sometimes wrong, by a hidden Markov model."""
