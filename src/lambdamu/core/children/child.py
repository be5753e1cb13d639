# MOVED
from lambdamu.core.children import Child as Child
from lambdamu.core.children import Message as Message
