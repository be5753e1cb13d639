"""Printed pages, in Chromium. Columns of a page's height break by the same rules as pages do."""

import shutil

import pytest
from support import DATA

import lambdamu

pytestmark = pytest.mark.outside
sync_api = pytest.importorskip("playwright.sync_api")

# The headings that are not in the same column as the first row, figure or text that they introduce.
STRANDED = """height => {
  document.body.style.cssText =
    `width: 680px; height: ${height}px; columns: 680px; column-gap: 320px; column-fill: auto`;
  const column = element => Math.floor(element.getClientRects()[0].left / 1000);
  const all = [...document.querySelectorAll("h2, h3, figcaption, tbody tr, img, li, p")];
  const isContent = element => element.matches("tr, img, li, p:not(h2 + .note)");
  return all
    .filter((one, i) => !isContent(one) && column(one) != column(all.slice(i).find(isContent)))
    .map(heading => heading.innerText);
}"""


@pytest.mark.skipif(not shutil.which("chromium"), reason="needs Chromium (Debian: chromium)")
def test_no_heading_ends_a_page(tmp_path):
    results = [
        lambdamu.hara(DATA / "fuel_display_hara.csv"),
        lambdamu.solve(DATA / "models/highway_pilot.yaml"),
    ]
    with sync_api.sync_playwright() as playwright:
        offline = "--host-resolver-rules=MAP * ~NOTFOUND"
        chromium = playwright.chromium.launch(
            executable_path=shutil.which("chromium"), args=[offline]
        )
        page = chromium.new_page()
        page.emulate_media(media="print")
        for result in results:
            result.report(file := tmp_path / "r.html")
            page.goto(file.as_uri())
            for height in range(450, 1100, 7):
                assert page.evaluate(STRANDED, height) == [], height
