# MOVED
from lambdamu.core.children import ONE_THREAD as ONE_THREAD
from lambdamu.core.children import ChildLost as ChildLost
from lambdamu.core.children import Result as Result
from lambdamu.core.children import in_children as in_children
