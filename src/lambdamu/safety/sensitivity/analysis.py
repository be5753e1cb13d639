# MOVED
from lambdamu.safety.sensitivity_analysis import USUAL_SPAN as USUAL_SPAN
from lambdamu.safety.sensitivity_analysis import ParameterRange as ParameterRange
from lambdamu.safety.sensitivity_analysis import SensitivityRequest as SensitivityRequest
from lambdamu.safety.sensitivity_analysis import analyse_sensitivity as analyse_sensitivity
from lambdamu.safety.sensitivity_analysis import choose_subject as choose_subject
