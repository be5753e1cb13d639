"""Build the editor's page, and keep it up to date with the session.

The file bar is at the top, the forms on the left, the drawing above the text in the middle, and the
results on the right. Each part has a method `refresh`, which makes it show the session's present
state. The user's text never goes into markup or into an element's props unescaped.
"""

from importlib import resources

from nicegui import ui

from lambdamu.core.errors import InputError
from lambdamu.editor.model_file import ChangedOnDisk
from lambdamu.editor.page.drawing import Drawing
from lambdamu.editor.page.fields import button
from lambdamu.editor.page.inspector import Inspector
from lambdamu.editor.page.results import Results
from lambdamu.editor.session import Session

_DRAWING_HEIGHT_PERCENT = 62


class Page:
    """One browser window on the session."""

    def __init__(self, session: Session) -> None:
        assets = resources.files(__name__)
        ui.add_head_html(f"<style>{(assets / 'style.css').read_text('utf-8')}</style>")
        ui.add_head_html(f"<script>{(assets / 'gestures.js').read_text('utf-8')}</script>")
        ui.colors(primary="#0072B2", negative="#a33f00")
        with ui.element().classes("page"):
            file_bar = _FileBar(session)
            self._inspector = Inspector(session)
            middle = ui.splitter(horizontal=True, value=_DRAWING_HEIGHT_PERCENT).classes("middle")
            with middle.before:
                drawing = Drawing(session)
            with middle.after:
                text_pane = _TextPane(session)
            self._results = Results(session)
        # The results come first, so that no fault in another part leaves old ones standing.
        self._parts = (self._results, file_bar, text_pane, drawing, self._inspector)
        self._client = ui.context.client
        self._was_connected = False
        self.refresh()
        session.listeners.append(self)
        self._client.on_connect(self._on_connect)
        self._client.on_delete(lambda: session.listeners.remove(self))

    def refresh(self) -> None:
        with self._client:
            for part in self._parts:
                part.refresh()

    def clear_results(self) -> None:
        self._results.clear()
        self._inspector.clear_plot()

    def _on_connect(self) -> None:
        # After a lost connection the page is reloaded. Keystrokes may have been lost with it, and
        # the fields would not show that.
        if self._was_connected:
            self.clear_results()
            ui.navigate.reload()
        self._was_connected = True


class _FileBar:
    """The file's name and status, and Undo, Redo and Save, as buttons and as Ctrl+Z, Y and S."""

    def __init__(self, session: Session) -> None:
        self._session = session
        ui.page_title(f"{session.file.path.name} – lambdamu")
        with ui.element().classes("file-bar"):
            ui.label(str(session.file.path)).classes("file-name")
            self._status = ui.label().classes("status")
            self._load_button = button("Load it", self._load)
            ui.space()
            if session.rates:
                ui.label(f"Rates: {session.rates}").classes("status")
            self._undo_button = button("Undo", session.undo)
            self._redo_button = button("Redo", session.redo)
            ui.button("Save", on_click=lambda: self._save()).props("unelevated no-caps")
        with ui.dialog() as self._conflict_dialog, ui.card():
            ui.label(f"{session.file.path} has changed on disk since it was opened or saved here.")
            with ui.row():
                button("Overwrite it", lambda: self._save(overwrite=True))
                button("Load it, and drop my changes", self._load)
                button("Cancel", self._conflict_dialog.close)
        # gestures.js sends these events for the keys.
        ui.on("undo", session.undo)
        ui.on("redo", session.redo)
        ui.on("save", lambda: self._save())

    def refresh(self) -> None:
        session = self._session
        status = "saved" if session.is_saved else "not saved"
        if session.has_changed_on_disk:
            status += "; the file has changed on disk"
        self._status.text = status
        self._load_button.visible = session.has_changed_on_disk
        self._undo_button.enabled = bool(session.history.earlier)
        self._redo_button.enabled = bool(session.history.later)

    def _save(self, overwrite: bool = False) -> None:
        self._conflict_dialog.close()
        try:
            self._session.save(overwrite)
        except ChangedOnDisk:
            self._conflict_dialog.open()
        except InputError as error:
            ui.notify(str(error), type="negative", timeout=0, close_button=True)

    def _load(self) -> None:
        self._conflict_dialog.close()
        try:
            self._session.load()
        except InputError as error:
            ui.notify(str(error), type="negative")


class _TextPane:
    """The model's text for editing, with the lines of the selection and of an error marked."""

    def __init__(self, session: Session) -> None:
        self._session = session
        self._last_selected = session.selected
        # The text and the marks, as they were when the marks were last sent to the browser.
        self._last_marked: tuple[str, list[dict[str, object]]] = ("", [])
        self._box = ui.codemirror(session.history.text, language="YAML", indent="  ")
        # The browser sends the whole text, as a mere difference could be applied to a text that an
        # undo has just replaced.
        send_text = f"() => emit(getElement({self._box.id}).editor.state.doc.toString())"
        self._box.on("update:value", lambda event: self._on_typed(event.args), js_handler=send_text)

    def refresh(self) -> None:
        session = self._session
        text, selected = session.history.text, session.selected
        self._box.value = text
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

    def _on_typed(self, text: str) -> None:
        self._session.note_keystroke(self, lambda: self._session.replace_text(text, typing_in=self))
