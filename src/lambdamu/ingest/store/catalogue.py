# MOVED
from lambdamu.ingest.store.part import Entry as Entry
from lambdamu.ingest.store.part import entries_of as entries_of
from lambdamu.ingest.store.part import short_hash

key_of = short_hash
