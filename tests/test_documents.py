"""The examples in the README and the docs run as they are written."""

import re
import shlex
import shutil

import pytest
from support import DATA, ROOT

PAGES = [ROOT / "README.md", DATA / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.fixture
def checkout(tmp_path, monkeypatch):
    shutil.copytree(DATA, tmp_path / "data")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")


def run_all(run, text):
    """Run each command in `text`, and return what the last one printed."""
    for line in text.replace("\\\n", " ").strip().splitlines():
        program, *words = shlex.split(line)
        result = run(*words)
        assert (program, result.code) == ("lambdamu", 0), (line, result.err)
        assert all(len(row) <= 100 for row in result.out.splitlines() if "lambdamu " not in row)
    return result.out


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_examples_run_and_links_lead_somewhere(page, run, write, checkout):
    text, printed = page.read_text(), ""
    for kind, more, body in re.findall(r"^```(\w+) ?(.*?)\n(.*?)^```", text, re.M | re.S):
        if more.startswith("file="):
            write(body, more.removeprefix("file="))
        elif kind == "sh":
            printed = run_all(run, body)
        elif kind == "python":
            exec(body, {})
        elif more == "output":
            assert body in printed
    for target, anchor in re.findall(r"\]\(([^)#]+)#?([^)]*)\)", text):
        assert (page.parent / target).exists(), target
        if anchor:
            assert f"# {anchor.replace('-', ' ')}\n" in (page.parent / target).read_text().lower()
