"""Judging a lane detector on one image, wherever the image and its truth come from."""
