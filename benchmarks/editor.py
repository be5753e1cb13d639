"""Time the editor from a key to the new risk on the page, and `solve` on the same model."""

import shutil
import signal
import statistics
import subprocess
import tempfile
import time
from pathlib import Path

from playwright.sync_api import Page, sync_playwright

from benchmarks.measuring import LAMBDAMU, show, whole_processes

MODEL = Path(__file__).parent.parent / "data/models/highway_pilot.yaml"
EDITS = 20
_NEW_NUMBERS = """before => {
    const now = document.querySelector('.totals')?.textContent;
    return now && now !== before;
}"""


def seconds_for_edits(page: Page) -> list[float]:
    """The time to the answer for each of several edits of one rate, made half a second apart."""
    seconds = []
    for number in range(EDITS):
        before = page.locator(".totals").text_content()
        began = time.perf_counter()
        page.get_by_label("value", exact=True).nth(2).fill(f"{number + 2}/h")
        page.wait_for_function(_NEW_NUMBERS, arg=before)
        seconds.append(time.perf_counter() - began)
        time.sleep(0.5)
    return seconds


def main() -> None:
    show("Highway Pilot", "first answer", "edit: median", "slowest", "solve", "× quicker")
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        model = shutil.copy(MODEL, folder)
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        for options, tab in (([], "States"), (["--at", "10h"], "States"), ([], "Ranking")):
            (command,) = whole_processes([*LAMBDAMU, "solve", model, "--json", *options], repeats=3)
            words, began = [*LAMBDAMU, "edit", model, "--no-browser", *options], time.perf_counter()
            pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL, "text": True}
            with subprocess.Popen(words, **pipes) as editor:
                try:
                    page = browser.new_page(viewport={"width": 1500, "height": 900})
                    page.goto(editor.stdout.readline())
                    page.wait_for_function(_NEW_NUMBERS, arg="")
                    first_s = time.perf_counter() - began
                    page.get_by_role("tab", name=tab).click()
                    seconds = seconds_for_edits(page)
                    page.close()
                finally:
                    editor.send_signal(signal.SIGINT)
            median_s = statistics.median(seconds)
            times = (f"{t:.2f} s" for t in (first_s, median_s, max(seconds), command.seconds))
            show(" ".join([tab, *options]), *times, f"{command.seconds / median_s:.1f}")
