# MOVED
from lambdamu.report.diagrams.rendering import as_svg as as_svg
