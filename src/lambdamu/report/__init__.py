"""The presentation of results: tables for the terminal, figures, HTML pages and DataFrames."""
