# MOVED
from lambdamu.report.models.sensitivity import sensitivity_figures as sensitivity_figures
