"""Tables without repairs: failures over an exposure, and the lives of units."""
