# MOVED
from lambdamu.core.errors import command_line as command_line
from lambdamu.core.errors import shell_line as shell_line
