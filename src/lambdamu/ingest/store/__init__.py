"""The store: a folder with one Parquet file for each log."""
