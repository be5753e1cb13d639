"""Opening the editor in a browser, without its token on a command line.

Every user of the machine can read a command line. So the browser is given a file that only its
owner can read, and which leads on to the address.
"""

import html
import os
import tempfile
import threading
import webbrowser
from contextlib import ExitStack
from functools import partial
from pathlib import Path

_FILE_LIVES_S = 60


def open_in_browser(address: str, ending: ExitStack) -> None:
    """The file goes after a minute, or with `ending`. If it cannot be written, nothing opens."""
    try:
        page = _private_redirect(address)
    except (OSError, RuntimeError):
        return
    remove = ending.callback(partial(page.unlink, missing_ok=True))
    timer = threading.Timer(_FILE_LIVES_S, remove)
    ending.callback(timer.cancel)
    timer.start()
    # A browser that runs in the terminal would not return until it is closed.
    threading.Thread(target=webbrowser.open, args=[page.as_uri()], daemon=True).start()


def _private_redirect(address: str) -> Path:
    # A browser installed as a snap, as on Ubuntu, can read neither /tmp nor hidden files.
    descriptor, name = tempfile.mkstemp(".html", "lambdamu-edit-", Path.home())
    with os.fdopen(descriptor, "w", encoding="utf-8") as file:
        link = html.escape(address)
        file.write(f'<!doctype html><meta http-equiv="refresh" content="0;url={link}">')
        file.write(f'<title>lambdamu</title><a href="{link}">Open the editor</a>')
    return Path(name)
