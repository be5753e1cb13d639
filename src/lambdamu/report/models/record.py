# MOVED
from lambdamu.report.model_record import fitted_sheet as fitted_sheet
from lambdamu.report.model_record import record_sheets as record_sheets
