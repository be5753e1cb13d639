# MOVED
from lambdamu.report.rates.summary import basis_sheets as basis_sheets
