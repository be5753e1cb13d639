"""Keep a text box in the browser in step with the session, however late the messages come.

The browser owns what a box shows, and reports all of it with each keystroke. The server never sets
a box's value, as keys may have been typed that it has not heard of yet. It offers a new text
together with the one that it expects to replace, and boxes.js accepts only if that is still shown.
"""

import json
from collections.abc import Callable

from nicegui import ui


class TypedText:
    """The text of an input or code editor `box`.

    `on_typed` is given the text before a keystroke, and the text after it.
    """

    def __init__(self, box: ui.input | ui.codemirror, on_typed: Callable[[str, str], None]) -> None:
        # What the browser has last reported.
        self._shown = box.value or ""
        self._box = box
        self._on_typed = on_typed
        self._wanted = self._shown
        # A code editor would send only the difference, which is of no use if one message is lost.
        whole_text = f"getElement({box.id}).editor.state.doc.toString()"
        typed = whole_text if isinstance(box, ui.codemirror) else "typed"
        send = f"typed => boxes.report(() => emit({typed}))"
        box.on("update:value", lambda event: self._on_reported(event.args or ""), js_handler=send)
        box.on("accepted", lambda event: self._on_accepted(event.args))

    def offer(self, text: str) -> None:
        """Have the box show `text`. If a keystroke comes first, the offer lapses."""
        self._wanted = text
        if text != self._shown:
            self._call("offer", self._shown, text)

    def enter(self, text: str) -> None:
        """Act as if `text` had been typed over what the box shows."""
        self._on_typed(self._shown, text)
        self.offer(text)

    def focus(self) -> None:
        """Put the cursor into the box, with the keys that the browser has kept for it."""
        self._call("focus")

    def _call(self, function: str, *texts: str) -> None:
        self._box.client.run_javascript(
            f"boxes.{function}(...{json.dumps([self._box.id, *texts])})"
        )

    def _on_reported(self, text: str) -> None:
        # An input also reports the text that it has just accepted.
        if text != (before := self._shown):
            self._shown = self._wanted = text
            self._on_typed(before, text)

    def _on_accepted(self, text: str) -> None:
        self._shown = text
        # A later offer has lapsed, as it expected the text before this one.
        self.offer(self._wanted)
