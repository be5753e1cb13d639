"""What `lambdamu.estimate` and `lambdamu.markov` offer to those who work without files."""
