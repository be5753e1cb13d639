# MOVED
from lambdamu.models.components.kinds import FlatModel as FlatModel
