"""Change the text of a model file, and leave its comments, order and layout alone."""
