"""The lives of units that start new and are not repaired."""
