# MOVED
from lambdamu.core.examples import USUAL_FOLDER as USUAL_FOLDER
from lambdamu.core.examples import copy_examples as copy_examples
from lambdamu.core.examples import is_an_example as is_an_example
