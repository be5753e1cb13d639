"""From files to inspections, and the Parquet store."""
