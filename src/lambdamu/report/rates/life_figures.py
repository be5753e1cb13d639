# MOVED
from lambdamu.report.rates.survival_figures import life_figures as life_figures
