"""Running the editor as a user does: the command, a real browser, the pointer and the keys."""

import re
import shutil
import signal
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import pytest

sync_api = pytest.importorskip("playwright.sync_api")
expect = sync_api.expect
NEEDS_A_BROWSER = [
    pytest.mark.outside,
    pytest.mark.skipif(not shutil.which("chromium"), reason="needs chromium"),
]
PATIENCE_MS = 60_000
# The command, with a server that takes a while over each event, as on a busy machine.
SLOWED = """
import time, nicegui, lambdamu.cli
handle = nicegui.Client.handle_event
nicegui.Client.handle_event = lambda *event: (time.sleep(0.07), handle(*event))
lambdamu.cli.main()
"""


@contextmanager
def editing(model, *options, browser=("--no-browser",), slowed=False):
    """Yields the process, whose `address` is the one that it printed."""
    installed = [Path(sys.executable).with_name("lambdamu")]
    command = [sys.executable, "-c", SLOWED] if slowed else installed
    words = [*command, "edit", model.name, *browser, *options]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(words, cwd=model.parent, **pipes) as process:
        try:
            process.address = process.stdout.readline().strip()
            yield process
        finally:
            process.send_signal(signal.SIGINT)
            process.last_words = process.communicate(timeout=30)[1]
    assert process.returncode == 0 and "Traceback" not in process.last_words, process.last_words


@contextmanager
def browsing(address, start=None):
    """Fails if the page has an error, opens an alert, or asks for anything from elsewhere."""
    troubles, allowed = [], (address.partition("?")[0], start or address)
    expect.set_options(timeout=PATIENCE_MS)
    with sync_api.sync_playwright() as playwright:
        offline = "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"
        browser = playwright.chromium.launch(
            executable_path=shutil.which("chromium"), args=[offline]
        )
        page = browser.new_page(viewport={"width": 1280, "height": 800})
        page.set_default_timeout(PATIENCE_MS)
        page.on("pageerror", troubles.append)
        page.on("dialog", troubles.append)
        page.on("console", lambda said: said.type == "error" and troubles.append(said.text))
        page.on(
            "request", lambda asked: asked.url.startswith(allowed) or troubles.append(asked.url)
        )
        page.goto(start or address)
        yield page
        browser.close()
    assert not troubles


def field(page, label):
    return page.get_by_label(label, exact=True)


def press(page, label):
    page.get_by_role("button", name=label, exact=True).click()


def state(page, name):
    return page.locator(".state").filter(has=page.locator(f'text.name:text-is("{name}")'))


def drag(page, source, to):
    box = source.bounding_box()
    page.mouse.move(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2)
    page.mouse.down()
    page.mouse.move(*to, steps=3)
    page.mouse.up()


def draw_transition(page, origin, target):
    box, arrows = state(page, target).bounding_box(), page.locator(".arrow").count()
    drag(page, state(page, origin).locator(".handle"), (box["x"] + 15, box["y"] + 15))
    expect(page.locator(".arrow")).to_have_count(arrows + 1)
    expect(page.locator(".field.faulty")).to_contain_text("rate is empty")


def shown(page, quantity):
    return page.locator(".totals tr", has_text=re.compile(f"^{quantity}")).locator(".number")


def save(page):
    page.keyboard.press("Control+s")
    expect(page.locator(".status").first).to_have_text("saved")
