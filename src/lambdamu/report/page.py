"""One HTML page that needs nothing else, and the same tables for a notebook."""

import base64
import io
import json
import warnings
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import jinja2

from lambdamu.core.errors import printable
from lambdamu.core.results import Input, Results
from lambdamu.core.version import VERSION
from lambdamu.report.drawing import Figure, styled
from lambdamu.report.sheets import Sheet, caveat_lines

MOST_INPUTS = 200
_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("lambdamu.report"),
    autoescape=True,
    trim_blocks=True,
    lstrip_blocks=True,
    undefined=jinja2.StrictUndefined,
    finalize=lambda value: printable(value) if type(value) is str else value,
)
_TEMPLATES.globals |= {"links": {}, "caveats": (), "version": VERSION}


def as_tables(sheets: Sequence[Sheet], results: Results) -> str:
    """The tables and the caveats alone."""
    return _TEMPLATES.get_template("tables.html").render(sheets=sheets, caveats=_caveats(results))


def as_page(
    title: str,
    method: str,
    command: str,
    results: Results,
    answer: Sequence[Sheet],
    rest: Sequence[Sheet],
    figures: Iterable[Figure],
) -> str:
    """The `answer` and its caveats; figures and the `rest`; then how to compute it all again."""
    given = {name: value for name, value in results.settings.items() if value not in (None, [], {})}
    settings = {
        name: v if isinstance(v, str) else json.dumps(v, ensure_ascii=False)
        for name, v in given.items()
    }
    return _TEMPLATES.get_template("page.html").render(
        title=title,
        answer=answer,
        caveats=_caveats(results),
        figures=[
            (figure, _picture(figure)) for figure in sorted(figures, key=lambda figure: figure.wide)
        ],
        rest=rest,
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
    return _TEMPLATES.get_template("index.html").render(
        title=title, sheets=sheets, links=links, errors=errors, commands=commands, source=source
    )


def _caveats(results: Results) -> list[Any]:
    return [line.partition(": ")[::2] for line in caveat_lines(results.caveats)]


def _picture(figure: Figure) -> str:
    """As an SVG image, whose letters are shapes and so can never be markup."""
    from matplotlib.figure import Figure as Canvas

    with styled(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        canvas, written = (
            Canvas(figsize=(9.2 if figure.wide else 4.6, 3.4), layout="constrained"),
            io.BytesIO(),
        )
        figure.draw(canvas.add_subplot())
        canvas.savefig(written, format="svg", dpi=150, metadata={"Date": None, "Creator": None})
    return base64.b64encode(written.getvalue()).decode()
