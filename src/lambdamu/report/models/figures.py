# MOVED
from lambdamu.report.solution import draw_over_time as draw_over_time
from lambdamu.report.solution import solution_figures as solution_figures
from lambdamu.report.solution import time_figure as time_figure
