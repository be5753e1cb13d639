# MOVED
from lambdamu.report.rates.campaign_sheets import harvested_sheets as harvested_sheets
from lambdamu.report.rates.campaign_sheets import ingested_sheets as ingested_sheets
from lambdamu.report.rates.campaign_sheets import judged_sheets as judged_sheets
from lambdamu.report.rates.campaign_sheets import look_sheets as look_sheets
