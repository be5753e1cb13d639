# MOVED
from lambdamu.report.diagrams.rendering import DIAGRAM_KEY
from lambdamu.report.diagrams.rendering import diagram_figures as diagram_figures

KEY = DIAGRAM_KEY
