"""The text of the model file, with the line of an error marked."""

from nicegui import ui

from lambdamu.core.documents import Path
from lambdamu.editor.session import Session


class TextPane:
    """What is typed here is the model at once."""

    def __init__(self, session: Session) -> None:
        self._session, self._selected = session, session.selected
        self._marks: tuple[str, list[dict[str, object]]] = ("", [])
        self._box = ui.codemirror(session.history.text, language="YAML", indent="  ")
        # The whole text, as a mere change could meet a text that an undo has just replaced.
        whole_text = f"() => emit(getElement({self._box.id}).editor.state.doc.toString())"
        self._box.on("update:value", lambda event: self._take(event.args), js_handler=whole_text)

    def refresh(self) -> None:
        """Follow the session."""
        session, selected = self._session, self._session.selected
        self._box.value = session.history.text
        lines = {"selected": self._line_of(selected), "faulty": session.answer.error_place.line}
        last = session.history.text.count("\n") + 1
        marks: list[dict[str, object]] = [
            {"kind": "line", "line": min(line, last), "class": name}
            for name, line in lines.items()
            if line
        ]
        if self._marks != (session.history.text, marks):
            self._marks = (session.history.text, marks)
            # Setting its decorations would send the text too, over what is being typed.
            self._box.run_method("setDecorations", marks)
        if selected != self._selected and lines["selected"]:
            self._box.reveal_line(lines["selected"])
        self._selected = selected

    def _take(self, text: str) -> None:
        self._session.key_in(self, lambda: self._session.rewrite(text, typing_in=self))

    def _line_of(self, path: Path | None) -> int | None:
        return self._session.text.document.place(path).line if path else None
