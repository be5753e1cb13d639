"""One HTML page that needs nothing else, and the same tables for a notebook."""

import base64
import io
import json
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import jinja2

from lambdamu.core.errors import printable
from lambdamu.core.results import Caveat, Input, Results
from lambdamu.core.version import VERSION
from lambdamu.report.drawing import Figure, styled
from lambdamu.report.sheets import Contents, Sheet, caveat_lines

MOST_INPUTS = 200
TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("lambdamu.report"),
    autoescape=True,
    trim_blocks=True,
    lstrip_blocks=True,
    undefined=jinja2.StrictUndefined,
    finalize=lambda value: printable(value) if type(value) is str else value,
)
TEMPLATES.globals |= {"links": {}, "caveats": (), "version": VERSION}


def as_part(
    sheets: Sequence[Sheet] = (),
    caveats: Sequence[Caveat] = (),
    figures: Sequence[Figure] = (),
    notes: Sequence[str] = (),
) -> str:
    """Tables and caveats below any figures and notes, for a notebook or the editor."""
    return TEMPLATES.get_template("part.html").render(
        sheets=sheets,
        caveats=_lines(caveats),
        figures=[(own, _as_image(own)) for own in figures],
        notes=notes,
    )


def as_page(title: str, method: str, command: str, results: Results, contents: Contents) -> str:
    """The `contents`, and then how to compute it all again."""
    given = {name: value for name, value in results.settings.items() if value not in (None, [], {})}
    settings = {
        name: v if isinstance(v, str) else json.dumps(v, ensure_ascii=False)
        for name, v in given.items()
    }
    return TEMPLATES.get_template("page.html").render(
        title=title,
        contents=contents,
        caveats=_lines(results.caveats),
        figures=[(own, _as_image(own)) for own in sorted(contents.figures, key=_rank)],
        method=method,
        command=command,
        settings={"seed": "none; no random numbers are drawn"} | settings,
        inputs=results.inputs[:MOST_INPUTS],
        more_inputs=max(len(results.inputs) - MOST_INPUTS, 0),
    )


def as_index(
    title: str,
    sheets: Sequence[Sheet],
    links: Mapping[str, str],
    errors: Sequence[tuple[str, str]],
    commands: Mapping[str, str],
    source: Input,
) -> str:
    """A batch's page. A row that begins with a job among the `links` leads there."""
    return TEMPLATES.get_template("index.html").render(
        title=title, sheets=sheets, links=links, errors=errors, commands=commands, source=source
    )


def _rank(figure: Figure) -> tuple[bool, bool]:
    """Diagrams follow the plots, and figures of one width stand together."""
    return figure.size_in is not None, figure.wide


def _lines(caveats: Sequence[Caveat]) -> list[Any]:
    return [line.partition(": ")[::2] for line in caveat_lines(caveats)]


def _as_image(figure: Figure) -> str:
    """The data address of an SVG image, whose letters are shapes and so can never be markup."""
    from matplotlib.figure import Figure as Canvas

    with styled(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        size_in = figure.size_in or (9.2 if figure.wide else 4.6, 3.4)
        canvas, written = Canvas(figsize=size_in, layout="constrained"), io.BytesIO()
        figure.draw(canvas.add_subplot())
        canvas.savefig(written, format="svg", dpi=150, metadata={"Date": None, "Creator": None})
    return "data:image/svg+xml;base64," + base64.b64encode(written.getvalue()).decode()
