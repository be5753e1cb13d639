# MOVED
from lambdamu.report.rates.figures import comparison_figures as comparison_figures
from lambdamu.report.rates.sheets import comparison_sheets as comparison_sheets
from lambdamu.report.rates.sheets import ratios_in as ratios_in
