# MOVED
from lambdamu.core.guardian import GRACE_S as GRACE_S
