# MOVED
from lambdamu.ingest.log import watching as watching
