"""Build the editor's page, and keep it up to date with the session.

The file bar is at the top, the forms on the left, the drawing above the text in the middle, and the
results on the right. Each part has a method `refresh`, which makes it show the session's present
state. The user's text never goes into markup or into an element's props unescaped.
"""

from importlib import resources

from nicegui import ui

from lambdamu.editor.page.drawing import Drawing
from lambdamu.editor.page.file_bar import FileBar
from lambdamu.editor.page.inspector import Inspector
from lambdamu.editor.page.results import Results
from lambdamu.editor.page.typed_text import TypedText
from lambdamu.editor.session import Session
from lambdamu.editor.text.differences import merged

_DRAWING_HEIGHT_PERCENT = 62


class Page:
    """One browser window on the session."""

    def __init__(self, session: Session) -> None:
        assets = resources.files(__name__)
        ui.add_head_html(f"<style>{(assets / 'style.css').read_text('utf-8')}</style>")
        for script in ("boxes.js", "gestures.js"):
            ui.add_head_html(f"<script>{(assets / script).read_text('utf-8')}</script>")
        ui.colors(primary="#0072B2", negative="#a33f00")
        with ui.element().classes("page"):
            file_bar = FileBar(session)
            self._inspector = Inspector(session)
            middle = ui.splitter(horizontal=True, value=_DRAWING_HEIGHT_PERCENT).classes("middle")
            with middle.before:
                drawing = Drawing(session, self._inspector.focus_selection)
            with middle.after:
                text_pane = _TextPane(session)
            self._results = Results(session)
        # The results come first, so that no fault in another part leaves old ones standing.
        self._parts = (self._results, file_bar, text_pane, drawing, self._inspector)
        self._client = ui.context.client
        self._was_connected = False
        # The number of the browser's last request for a receipt, until that is answered.
        self._receipt: int | None = None
        ui.on("receipt", lambda event: self._on_receipt_request(session, int(event.args)))
        self.refresh()
        session.listeners.append(self)
        self._client.on_connect(self._on_connect)
        self._client.on_disconnect(self.confirm_names)
        self._client.on_delete(lambda: session.listeners.remove(self))

    def refresh(self) -> None:
        with self._client:
            try:
                for part in self._parts:
                    part.refresh()
            finally:
                if self._receipt:
                    ui.run_javascript(f"boxes.receive({self._receipt})")
                self._receipt = None

    def clear_results(self) -> None:
        self._results.clear()
        self._inspector.clear_plot()

    def confirm_names(self) -> None:
        with self._client:
            self._inspector.confirm_names()

    def _on_receipt_request(self, session: Session, number: int) -> None:
        self._receipt = number
        session.schedule_update()

    def _on_connect(self) -> None:
        if self._was_connected:
            self.clear_results()
            ui.run_javascript("boxes.resendAndReload()")
        self._was_connected = True


class _TextPane:
    """The model's text for editing, with the lines of the selection and of an error marked."""

    def __init__(self, session: Session) -> None:
        self._session = session
        self._last_selected = session.selected
        # The text and the marks, as they were when the marks were last sent to the browser.
        self._last_marked: tuple[str, list[dict[str, object]]] = ("", [])
        self._box = ui.codemirror(session.history.text, language="YAML", indent="  ")
        self._text = TypedText(self._box, self._on_typed)

    def refresh(self) -> None:
        session = self._session
        text, selected = session.history.text, session.selected
        self._text.offer(text)
        selected_line = session.text.document.place(selected).line if selected else None
        lines = {"selected": selected_line, "faulty": session.solution.error_place.line}
        last_line = text.count("\n") + 1
        marks: list[dict[str, object]] = [
            {"kind": "line", "line": min(line, last_line), "class": css_class}
            for css_class, line in lines.items()
            if line
        ]
        if self._last_marked != (text, marks):
            self._last_marked = (text, marks)
            # Setting the box's decorations in Python would send the text too, over what is typed.
            self._box.run_method("setDecorations", marks)
        if selected != self._last_selected and selected_line:
            self._box.reveal_line(selected_line)
        self._last_selected = selected

    def _on_typed(self, before: str, typed: str) -> None:
        # A form or an undo may have changed the text in a way that the browser has not shown yet.
        session = self._session
        text = merged(before, typed, session.history.text)
        session.note_keystroke(self, lambda: session.replace_text(text, typing_in=self))
