"""Show the file's name and status, and save, load and restore it without dropping work unasked."""

from collections.abc import Callable, Mapping
from functools import partial

from nicegui import ui

from lambdamu.core.errors import InputError
from lambdamu.editor.model_file import ChangedOnDisk
from lambdamu.editor.page.fields import button
from lambdamu.editor.recovery import LeftCopy
from lambdamu.editor.session import Session

_LOAD_AND_DROP = "Load it, and drop my changes"


class FileBar:
    """The bar with Undo, Redo and Save, which also answer Ctrl+Z, Y and S.

    Below it is the offer of any recovery copy that an earlier editor has left.
    """

    def __init__(self, session: Session) -> None:
        self._session = session
        ui.page_title(f"{session.file.path.name} – lambdamu")
        with ui.element().classes("top"):
            with ui.element().classes("file-bar"):
                ui.label(str(session.file.path)).classes("file-name")
                self._status = ui.label().classes("status")
                self._load_button = button("Load it", self._ask_and_load)
                ui.space()
                if session.rates:
                    ui.label(f"Rates: {', '.join(session.rates)}").classes("status")
                self._undo_button = button("Undo", session.undo)
                self._redo_button = button("Redo", session.redo)
                ui.button("Save", on_click=lambda: self._save()).props("unelevated no-caps")
            with ui.element().classes("file-bar recovery") as self._recovery_bar:
                self._recovery_offer = ui.label()
                button("Restore them", self._ask_and_restore)
                button("Discard them", self._discard)
        self._dialog = ui.dialog()
        # The recovery copy that this page shows, which another page may have dealt with since.
        self._offered: LeftCopy | None = None
        # gestures.js sends these events for the keys.
        ui.on("undo", session.undo)
        ui.on("redo", session.redo)
        ui.on("save", lambda: self._save())

    def refresh(self) -> None:
        session = self._session
        status = "saved" if session.is_saved else "not saved"
        if session.change_on_disk:
            status += f"; the file {self._what_happened()}"
        if session.recovery.fault:
            status += f"; the recovery copy {session.recovery.fault}"
        self._status.text = status
        self._load_button.visible = session.change_on_disk == "changed"
        self._undo_button.enabled = bool(session.history.earlier)
        self._redo_button.enabled = bool(session.history.later)
        self._offered = copy = next(iter(session.recovery.left), None)
        self._recovery_bar.visible = copy is not None
        if copy:
            offer = f"{copy.path.name} has changes from {copy.written:%Y-%m-%d %H:%M}"
            since = " The model file has been written since." if copy.is_outdated else ""
            self._recovery_offer.text = f"{offer} that were not saved.{since}"

    def _what_happened(self) -> str:
        return "has been deleted" if self._session.file.is_deleted else "has changed on disk"

    def _ask(self, question: str, answers: Mapping[str, Callable[[], None]]) -> None:
        """Open a dialog with a button for each of the `answers`, and one to cancel."""

        def answer(action: Callable[[], None]) -> None:
            self._dialog.close()
            action()

        with self._dialog.clear(), ui.card():
            ui.label(question)
            with ui.row():
                for label, action in answers.items():
                    button(label, partial(answer, action))
                button("Cancel", self._dialog.close)
        self._dialog.open()

    def _save(self, overwrite: bool = False) -> None:
        file = self._session.file
        try:
            self._session.save(overwrite)
        except ChangedOnDisk:
            question = f"{file.path} {self._what_happened()} since it was opened or saved here."
            write = partial(self._save, overwrite=True)
            if file.is_deleted:
                self._ask(question, {"Write it anew": write})
            else:
                self._ask(question, {"Overwrite it": write, _LOAD_AND_DROP: self._load})
        except InputError as error:
            ui.notify(str(error), type="negative", timeout=0, close_button=True)

    def _ask_and_load(self) -> None:
        if self._session.has_unsaved_work:
            self._ask("Your changes here are not saved.", {_LOAD_AND_DROP: self._load})
        else:
            self._load()

    def _load(self) -> None:
        try:
            self._session.load()
        except InputError as error:
            ui.notify(str(error), type="negative")

    def _ask_and_restore(self) -> None:
        if self._session.has_unsaved_work:
            answer = "Restore them, and drop my changes"
            self._ask("Your present changes are not saved either.", {answer: self._restore})
        else:
            self._restore()

    def _restore(self) -> None:
        if self._offered and self._offered in self._session.recovery.left:
            self._session.restore(self._offered)

    def _discard(self) -> None:
        if self._offered and self._offered in self._session.recovery.left:
            self._session.discard(self._offered)
