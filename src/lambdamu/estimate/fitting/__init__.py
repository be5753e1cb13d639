"""The statistical tools that the methods share: likelihoods, confidence limits and tests."""
