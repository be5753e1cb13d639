# MOVED
from lambdamu.report.hazard_analysis import hara_figures as hara_figures
