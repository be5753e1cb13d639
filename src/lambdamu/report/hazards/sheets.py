# MOVED
from lambdamu.report.hazard_analysis import hara_sheets as hara_sheets
