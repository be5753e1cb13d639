"""What the methods share: maximum likelihood, confidence limits and goodness of fit."""
