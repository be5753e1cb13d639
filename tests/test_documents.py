"""The examples in the README and the manual run as they are written, and their links hold."""

import re

import pytest

from docs.tools.examples import PAGES, ROOT, ExampleError, refreshed
from lambdamu.core.findings import Effect
from lambdamu.core.findings.catalogue import CATALOGUE

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))


def prose(page):
    return re.sub(r"^```.*?^```", "", page.read_text(), flags=re.M | re.S)


def anchors(page):
    """The anchors that a repository browser gives the headings of `page`."""
    headings = re.findall(r"^#+ (.*)", prose(page).lower(), re.M)
    return [re.sub(r"[^\w -]", "", heading).replace(" ", "-") for heading in headings]


@each_page
def test_examples_print_what_the_page_shows(page, monkeypatch):
    monkeypatch.setenv("MPLBACKEND", "agg")
    assert refreshed(page) == page.read_text(), "If the new output is right, run: make examples"


@each_page
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", prose(page)):
        target = page.parent / name if name else page
        assert target.exists(), name
        assert not anchor or anchor in anchors(target), (name, anchor)


def test_every_image_is_shown():
    shown = {name for page in PAGES for name in re.findall(r"images/([^)]+)\)", prose(page))}
    assert shown == {image.name for image in (ROOT / "docs/images").iterdir()}


def test_stale_output_is_replaced_and_a_wrong_exit_code_is_noticed(write):
    text = '```sh\nlambdamu plan --target 1/s\n```\n```text output "To show"\nstale\n```\n'
    fresh = refreshed(write(text, "page.md"))
    assert "2.996" in fresh and "stale" not in fresh  # -ln(0.05)
    with pytest.raises(ExampleError, match="ended with 0"):
        refreshed(write(text.replace("1/s", "1/s  # exit code 1"), "page.md"))
    with pytest.raises(ExampleError, match="lacks"):
        refreshed(write(text.replace("To show", "Never printed"), "page.md"))


def test_the_page_of_findings_explains_exactly_the_codes_that_are_notes():
    tables = (ROOT / "docs/reference/findings.md").read_text().partition("## Notes")[2]
    explained = re.findall(r"`(\w+)`", " ".join(re.findall(r"^\| (`.*?) \|", tables, re.M)))
    assert sorted(explained) == sorted(c for c, f in CATALOGUE.items() if f.effect is Effect.NOTE)
