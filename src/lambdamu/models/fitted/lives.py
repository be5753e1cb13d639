# MOVED
from lambdamu.models.fitted.ages import restarts_of as restarts_of
