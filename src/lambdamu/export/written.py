# MOVED
from lambdamu.export.text import Heading as Heading
