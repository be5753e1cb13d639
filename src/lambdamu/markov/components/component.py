# MOVED
from lambdamu.markov.components.product import Component as Component
from lambdamu.markov.components.product import Timer as Timer
