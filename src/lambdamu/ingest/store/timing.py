# MOVED
from lambdamu.ingest.store.part import with_stored_timing as with_stored_timing
