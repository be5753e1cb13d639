# MOVED
from lambdamu.models.components.kinds import ComponentModel as ComponentModel
