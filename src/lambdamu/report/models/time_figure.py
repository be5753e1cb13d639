# MOVED
from lambdamu.report.models.figures import time_figure as time_figure
