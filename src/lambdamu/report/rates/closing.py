# MOVED
from lambdamu.report.rates.summary import closing_text

closing = closing_text
