# MOVED
from lambdamu.ingest.readings.choose import usual_layout as usual_layout
