# MOVED
from lambdamu.ingest.formats.arrow_arrays import as_numpy as as_numpy
from lambdamu.ingest.formats.arrow_arrays import from_numpy as from_numpy
