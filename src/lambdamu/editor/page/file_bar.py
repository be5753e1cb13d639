"""The top of the page: the file, undo and redo, and saving."""

from nicegui import ui

from lambdamu.core.errors import InputError
from lambdamu.editor.model_file import ChangedOnDisk
from lambdamu.editor.page.fields import button
from lambdamu.editor.session import Session


class FileBar:
    """It also takes the keys Ctrl+Z, Ctrl+Y and Ctrl+S."""

    def __init__(self, session: Session) -> None:
        self._session = session
        ui.page_title(f"{session.file.path.name} – lambdamu")
        with ui.element().classes("file-bar"):
            ui.label(str(session.file.path)).classes("file-name")
            self._status = ui.label().classes("status")
            self._load = button("Load it", self._take_theirs)
            ui.space()
            if session.rates:
                ui.label(f"Rates: {session.rates}").classes("status")
            self._undo, self._redo = button("Undo", session.undo), button("Redo", session.redo)
            ui.button("Save", on_click=lambda: self._save()).props("unelevated no-caps")
        with ui.dialog() as self._question, ui.card():
            ui.label(f"{session.file.path} has changed on disk since it was opened or saved here.")
            with ui.row():
                button("Overwrite it", lambda: self._save(overwrite=True))
                button("Load it, and drop my changes", self._take_theirs)
                button("Cancel", self._question.close)
        for name, act in (("undo", session.undo), ("redo", session.redo), ("save", self._save)):
            ui.on(name, lambda _, act=act: act())

    def refresh(self) -> None:
        """Follow the session."""
        session = self._session
        status = "saved" if session.is_saved else "not saved"
        self._status.text = status + "; the file has changed on disk" * session.has_changed_on_disk
        self._load.visible = session.has_changed_on_disk
        self._undo.enabled = bool(session.history.earlier)
        self._redo.enabled = bool(session.history.later)

    def _save(self, overwrite: bool = False) -> None:
        self._question.close()
        try:
            self._session.save(overwrite)
        except ChangedOnDisk:
            self._question.open()
        except InputError as error:
            ui.notify(str(error), type="negative", timeout=0, close_button=True)

    def _take_theirs(self) -> None:
        self._question.close()
        try:
            self._session.load()
        except InputError as error:
            ui.notify(str(error), type="negative")
