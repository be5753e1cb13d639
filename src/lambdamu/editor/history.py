"""Undo and redo, over whole texts."""

import time
from collections import deque

_MOST_STEPS = 500
# Keys that follow each other more closely than this, in one field, are one step.
_PAUSE_S = 1.0


class History:
    """`text` is the present one."""

    def __init__(self, text: str) -> None:
        self.text = text
        self.earlier, self.later = deque[str](maxlen=_MOST_STEPS), list[str]()
        self._typing_in: object = None
        self._typed_at_s = 0.0

    def push(self, text: str, typing_in: object = None) -> None:
        """Go on to `text`."""
        if text == self.text:
            return
        now_s = time.monotonic()
        goes_on = typing_in is self._typing_in and now_s - self._typed_at_s < _PAUSE_S
        if typing_in is None or not goes_on:
            self.earlier.append(self.text)
        self.text, self.later, self._typing_in, self._typed_at_s = text, [], typing_in, now_s

    def end_step(self) -> None:
        """What is typed next is undone by itself."""
        self._typing_in = None

    def undo(self) -> None:
        """One step back, if there is one."""
        if self.earlier:
            self.later.append(self.text)
            self.text, self._typing_in = self.earlier.pop(), None

    def redo(self) -> None:
        """One step forward again."""
        if self.later:
            self.earlier.append(self.text)
            self.text, self._typing_in = self.later.pop(), None
