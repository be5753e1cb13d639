"""Changes to the text of a model file that leave its comments, order and layout alone."""
