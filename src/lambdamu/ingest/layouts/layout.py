# MOVED
from lambdamu.ingest.layouts.reading import ReadRequest as ReadRequest
from lambdamu.ingest.layouts.reading import read_in_order

in_order = read_in_order
