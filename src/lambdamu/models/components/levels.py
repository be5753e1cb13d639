# MOVED
from lambdamu.models.components.kinds import LevelsModel as LevelsModel
