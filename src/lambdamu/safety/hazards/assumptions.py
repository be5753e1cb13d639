# MOVED
from lambdamu.safety.hazards.expected_loss import read_assumptions as read_assumptions
