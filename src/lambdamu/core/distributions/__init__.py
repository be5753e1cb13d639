"""The one family of distributions of time, for fits, model files and simulation."""
