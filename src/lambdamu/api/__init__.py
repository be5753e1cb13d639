"""The public functions and their results, and the options of the commands that call them.

A function here checks its arguments, calls the packages below, and wraps what they return.
"""
