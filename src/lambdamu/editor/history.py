"""Remember the texts that undo and redo lead to."""

import time
from collections import deque

_MOST_UNDO_STEPS = 500
# Keystrokes in one field that follow each other within this time are one step of the history.
_SAME_STEP_WITHIN_S = 1.0


class History:
    """The present `text`, with the whole texts that undo and redo lead to."""

    def __init__(self, text: str) -> None:
        self.text = text
        self.earlier: deque[str] = deque(maxlen=_MOST_UNDO_STEPS)
        self.later: list[str] = []
        self._typing_in: object = None
        self._last_change_s = 0.0

    def push(self, text: str, typing_in: object = None) -> None:
        """Make `text` the present one. `typing_in` identifies the field, if it was typed in one."""
        if text == self.text:
            return
        now_s = time.monotonic()
        is_same_field = typing_in is not None and typing_in is self._typing_in
        if not (is_same_field and now_s - self._last_change_s < _SAME_STEP_WITHIN_S):
            self.earlier.append(self.text)
        self.text = text
        self.later.clear()
        self._typing_in = typing_in
        self._last_change_s = now_s

    def end_step(self) -> None:
        """Make the next keystroke begin a new step."""
        self._typing_in = None

    def undo(self) -> None:
        if self.earlier:
            self.later.append(self.text)
            self.text = self.earlier.pop()
            self.end_step()

    def redo(self) -> None:
        if self.later:
            self.earlier.append(self.text)
            self.text = self.later.pop()
            self.end_step()
