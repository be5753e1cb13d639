# MOVED
from lambdamu.ingest.columns.candidates import time_columns as time_columns
