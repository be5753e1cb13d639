# MOVED
from lambdamu.ingest.columns.states import as_name as as_name
from lambdamu.ingest.columns.states import comparison as comparison
