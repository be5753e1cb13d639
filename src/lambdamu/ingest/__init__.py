"""Finding logs, reading them as inspections, and keeping them in a Parquet store."""
