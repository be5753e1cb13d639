"""From files to inspections: finding logs, reading them, and keeping them in a Parquet store."""
