# MOVED
from lambdamu.report.sensitivity import sensitivity_figures as sensitivity_figures
from lambdamu.report.sensitivity import sensitivity_sheets as sensitivity_sheets
