# MOVED
from lambdamu.report.solution import detail_sheets as detail_sheets
from lambdamu.report.solution import quantity_name as quantity_name
from lambdamu.report.solution import show_when as show_when
from lambdamu.report.solution import simulated_beside_exact as simulated_beside_exact
from lambdamu.report.solution import solution_sheets as solution_sheets
