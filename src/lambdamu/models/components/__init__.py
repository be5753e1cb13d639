"""Models of components, at one level of resolution or several."""
