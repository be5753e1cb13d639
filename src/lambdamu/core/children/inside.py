# MOVED
from lambdamu.core.children import Kind as Kind
from lambdamu.core.children import serve as serve
from lambdamu.core.children import tell as tell
