# MOVED
from lambdamu.ingest.formats.arrow_arrays import as_floats as as_floats
from lambdamu.ingest.formats.cell_values import FIRST_CELLS as FIRST_CELLS
from lambdamu.ingest.formats.cell_values import Cells as Cells
