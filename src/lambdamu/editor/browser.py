# MOVED
from lambdamu.editor.server import open_in_browser as open_in_browser
