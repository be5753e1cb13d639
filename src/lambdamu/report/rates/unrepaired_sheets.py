# MOVED
from lambdamu.report.rates.sheets import first_life_sheets as first_life_sheets
from lambdamu.report.rates.sheets import is_unrepaired as is_unrepaired
from lambdamu.report.rates.sheets import unrepaired_sheets as unrepaired_sheets
