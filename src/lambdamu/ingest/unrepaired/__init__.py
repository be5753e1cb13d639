"""Reading tables without repairs: failures counted over an exposure, and the lives of units."""
