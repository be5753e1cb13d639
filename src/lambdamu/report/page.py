"""Results as HTML: a self-contained page, or a fragment for a notebook or the editor.

The templates escape all text. Figures are embedded in the page, which therefore opens offline.
"""

import base64
import io
import warnings
from collections.abc import Mapping, Sequence

import jinja2

from lambdamu.core.errors import printable
from lambdamu.core.results import Caveat, Input, Results
from lambdamu.core.version import VERSION
from lambdamu.report.drawing import Figure, styled
from lambdamu.report.settings import show_settings
from lambdamu.report.sheets import Alarm, Contents, Sheet, distinct_caveats

_MOST_INPUTS = 200
_LONGEST_UNBROKEN = 16
_FULL_WIDTH_IN, _HALF_WIDTH_IN, _HEIGHT_IN = 9.2, 4.6, 3.4

TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("lambdamu.report"),
    autoescape=True,
    trim_blocks=True,
    lstrip_blocks=True,
    undefined=jinja2.StrictUndefined,
    # The test is of the exact type, because the markup that a macro returns is a `str` as well.
    finalize=lambda value: printable(value) if type(value) is str else value,
)
TEMPLATES.globals |= {"links": {}, "caveats": (), "version": VERSION}
TEMPLATES.tests["alarm"] = lambda cell: isinstance(cell, Alarm)
# A browser would break a number such as 1e-7 at its minus sign.
TEMPLATES.tests["short_word"] = lambda cell: len(cell) <= _LONGEST_UNBROKEN and " " not in cell


def as_page(title: str, method: str, command: str, results: Results, contents: Contents) -> str:
    """A whole page: the `contents`, and then all that is needed to compute them again."""
    # Diagrams, which have a fixed size, follow the plots, and figures of one width stand together.
    figures = sorted(contents.figures, key=lambda figure: (figure.size_in is not None, figure.wide))
    return TEMPLATES.get_template("page.html").render(
        title=title,
        contents=contents,
        caveats=distinct_caveats(results.caveats),
        figures=[(figure, _data_url(figure)) for figure in figures],
        method=method,
        command=command,
        settings=show_settings(results),
        inputs=results.inputs[:_MOST_INPUTS],
        more_inputs=max(len(results.inputs) - _MOST_INPUTS, 0),
    )


def as_part(
    sheets: Sequence[Sheet] = (),
    caveats: Sequence[Caveat] = (),
    figures: Sequence[Figure] = (),
    notes: Sequence[str] = (),
) -> str:
    """An HTML fragment with the figures, notes, sheets and caveats, in that order."""
    images = [(figure, _data_url(figure)) for figure in figures]
    template = TEMPLATES.get_template("part.html")
    return template.render(
        sheets=sheets, caveats=distinct_caveats(caveats), figures=images, notes=notes
    )


def as_index(
    title: str,
    sheets: Sequence[Sheet],
    links: Mapping[str, str],
    errors: Sequence[tuple[str, str]],
    commands: Mapping[str, str],
    source: Input,
) -> str:
    """The index page of a batch, which was read from `source`.

    `links`, `errors` and `commands` are by job. A row's first cell is linked if it names a job.
    """
    return TEMPLATES.get_template("index.html").render(
        title=title, sheets=sheets, links=links, errors=errors, commands=commands, source=source
    )


def with_link_to_index(page: str, index: str, job: str) -> str:
    """The `page` of a batch's `job`, with a link to the batch's `index` at its top."""
    link = TEMPLATES.from_string(
        '<body>\n<nav><a href="{{ index }}">All jobs</a> › {{ job }}</nav>'
    )
    # A user's text is escaped, so the first such tag is the page's own.
    return page.replace("<body>", link.render(index=index, job=job), 1)


def _data_url(figure: Figure) -> str:
    """The figure as an SVG image in a data URL. Its letters are outlines, and never markup."""
    from matplotlib.figure import Figure as Canvas

    size_in = figure.size_in or (_FULL_WIDTH_IN if figure.wide else _HALF_WIDTH_IN, _HEIGHT_IN)
    svg = io.BytesIO()
    with styled(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        canvas = Canvas(figsize=size_in, layout="constrained")
        figure.draw(canvas.add_subplot())
        canvas.savefig(svg, format="svg", dpi=150, metadata={"Date": None, "Creator": None})
    return "data:image/svg+xml;base64," + base64.b64encode(svg.getvalue()).decode()
