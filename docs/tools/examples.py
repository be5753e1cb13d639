"""Run the examples of the manual, and bring their output and figures up to date.

`make examples` rewrites the pages, and tests/test_documents.py checks that no output would change.
The examples of one page run in order, in a fresh folder that holds a copy of `data`.

    ```sh                    Commands. One that must not end with 0 says so: `# exit code 1`.
    ```python                Code. The blocks of a page share their variables.
    ```yaml file=NAME        A file, in any language, that is written for the later examples.
    ```text output           What the last command or Python block printed.
    ```text output "A" "B"   Only its paragraphs that contain one of these phrases.
    <!-- figure: TITLE -->   The next image is this figure of the last command's report.
    <!-- file: PATTERN -->   The next image is the first file that matches.

Other blocks, such as ```console, are not run.
"""

import base64
import contextlib
import html
import io
import os
import re
import shlex
import shutil
import sys
import tempfile
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from typer.testing import CliRunner

from lambdamu.cli import app

ROOT = Path(__file__).parents[2]
PAGES = [
    *(ROOT / name for name in ("README.md", "CHANGELOG.md", "data/README.md")),
    *sorted((ROOT / "docs").rglob("*.md")),
]
SCREEN_COLUMNS = 100

_BLOCK = r"^```(?P<language>\w+) ?(?P<role>.*?)\n(?P<body>.*?)^```"
_IMAGE = r"^<!-- (?P<source>figure|file): (?P<name>.*?) -->\n!\[.*?\]\((?P<image>.*?)\)"
_EXAMPLE = re.compile(f"{_BLOCK}|{_IMAGE}", re.MULTILINE | re.DOTALL)
# Caveats and closing remarks follow a table without a blank line.
_PARAGRAPH_START = re.compile(r"(?<=\n\n)|^(?=Caveat |Wrote |--details )", re.MULTILINE)
_FIGURE_OF_REPORT = re.compile(r'<img alt="([^"]*)"[^>]*"data:image/svg\+xml;base64,([^"]*)"')


class ExampleError(Exception):
    """An example does not do what its page says."""


def refreshed(page: Path, *, redraw: bool = False) -> str:
    """Run the examples of `page`, and return its text with their present output.

    With `redraw`, the page's images are written anew too.
    """
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        shutil.copytree(ROOT / "data", "data")
        session = _Session(page.parent if redraw else None)
        return _EXAMPLE.sub(session.run, page.read_text(encoding="utf-8"))


@dataclass
class _Session:
    """The examples of one page. Images are written relative to `page_folder`, if that is given."""

    page_folder: Path | None
    last_words: list[str] = field(default_factory=list)
    printed: str = ""
    variables: dict[str, Any] = field(default_factory=dict)

    def run(self, example: re.Match[str]) -> str:
        """Run one example, and return the text that takes its place."""
        language, role, body = example["language"], example["role"], example["body"]
        if example["image"]:
            if self.page_folder:
                content = self._image(example["source"], example["name"])
                (self.page_folder / example["image"]).write_bytes(content)
        elif role.startswith("file="):
            Path(role.removeprefix("file=")).write_text(body, encoding="utf-8")
        elif role.startswith("output"):
            _, *phrases = shlex.split(role)
            return f"```{language} {role}\n{_excerpt(self.printed, phrases)}\n```"
        elif language == "sh":
            for line in body.replace("\\\n", " ").strip().splitlines():
                self._run_command(line)
        elif language == "python":
            with contextlib.redirect_stdout(io.StringIO()) as stream:
                exec(body, self.variables)
            self.printed = stream.getvalue()
        return example[0]

    def _run_command(self, line: str) -> None:
        program, *self.last_words = shlex.split(line, comments=True)
        stated = re.search(r"# exit code (\d)$", line)
        result = CliRunner().invoke(app, self.last_words)
        if (program, result.exit_code) != ("lambdamu", int(stated[1]) if stated else 0):
            raise ExampleError(f"{line}\nended with {result.exit_code}:\n{result.output}")
        if "has a fault" in result.stderr:
            raise ExampleError(f"{line}\n{result.stderr}")
        # A command that is offered for copying must stay on one line, however long it is.
        for row in result.stdout.splitlines():
            if len(row) > SCREEN_COLUMNS and "lambdamu " not in row:
                raise ExampleError(f"{line}\nprinted a line that is too wide:\n{row}")
        self.printed = result.output

    def _image(self, source: str, name: str) -> bytes:
        if source == "file":
            return min(Path().glob(name)).read_bytes()
        words = self.last_words
        if "--report" not in words:
            words += ["--report", "figures.html"]
            CliRunner().invoke(app, words)
        report = Path(words[words.index("--report") + 1]).read_text(encoding="utf-8")
        figures = {html.unescape(title): svg for title, svg in _FIGURE_OF_REPORT.findall(report)}
        if name not in figures:
            raise ExampleError(f"The report has no figure {name!r}, but {list(figures)}.")
        return base64.b64decode(figures[name])


def _excerpt(printed: str, phrases: list[str]) -> str:
    """The paragraphs of `printed` that contain one of `phrases`, or all if there are none."""
    if missing := [phrase for phrase in phrases if phrase not in printed]:
        raise ExampleError(f"The output lacks {missing}:\n{printed}")
    paragraphs = _PARAGRAPH_START.split(printed)
    chosen = [p for p in paragraphs if any(phrase in p for phrase in phrases or [""])]
    return "".join(chosen).strip("\n")


def main() -> None:
    """Refresh the pages that the command line names, or else all."""
    os.environ["MPLBACKEND"] = "agg"
    for page in [Path(name).resolve() for name in sys.argv[1:]] or PAGES:
        print(page.relative_to(ROOT), flush=True)
        page.write_text(refreshed(page, redraw=True), encoding="utf-8")


if __name__ == "__main__":
    main()
