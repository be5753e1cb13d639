"""What the editor asks. None of it is public."""
