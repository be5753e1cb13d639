# MOVED
from lambdamu.report.rates.campaign_sheets import plan_sheets as plan_sheets
