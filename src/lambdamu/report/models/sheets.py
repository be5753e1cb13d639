# MOVED
from lambdamu.report.models.sensitivity import sensitivity_sheets as sensitivity_sheets
from lambdamu.report.models.solution_sheets import detail_sheets as detail_sheets
from lambdamu.report.models.solution_sheets import quantity_name, show_when, simulated_beside_exact
from lambdamu.report.models.solution_sheets import solution_sheets as solution_sheets

beside_the_exact = simulated_beside_exact
name_of = quantity_name
when = show_when
