"""The settings of the manual's site, which `make docs` builds.

The source folder is the whole checkout, so that links to the README and the changelog are the same
on the site as in a repository browser.
"""

import sys
from pathlib import Path

from pygments.lexers import TextLexer
from sphinx.highlighting import lexers

from lambdamu import __version__

sys.path.insert(0, str(Path(__file__).parent / "tools"))

project = "lambdamu"
release = __version__

extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx_copybutton",
    "generated_pages",
]
root_doc = "docs/index"
include_patterns = ["docs/**.md", "README.md", "CHANGELOG.md", "data/README.md"]
exclude_patterns = [".*", "build"]

myst_heading_anchors = 3
# Typographic dashes would turn --flags into something that cannot be typed.
smartquotes = False
lexers["csv"] = TextLexer()

# Docstrings put names in single backticks, and give the types of parameters themselves.
default_role = "literal"
autodoc_typehints = "none"
napoleon_google_docstring = False
napoleon_use_ivar = True
napoleon_use_rtype = False

html_theme = "furo"
html_title = f"lambdamu {release}"
html_static_path = ["site/manual.css"]
html_css_files = ["manual.css"]
html_extra_path = ["site/index.html"]
html_copy_source = False
html_show_copyright = False
copybutton_selector = "div:not(.highlight-text) > div.highlight pre"
copybutton_prompt_text = r">>> |\.\.\. "
copybutton_prompt_is_regexp = True
