"""The page: forms on the left, the drawing over the text in the middle, results on the right."""

from importlib import resources

from nicegui import ui

from lambdamu.editor.page.drawing import Drawing
from lambdamu.editor.page.file_bar import FileBar
from lambdamu.editor.page.inspector import Inspector
from lambdamu.editor.page.results import Results
from lambdamu.editor.page.text_pane import TextPane
from lambdamu.editor.session import Session

_SHARE_OF_THE_DRAWING = 62


class Page:
    """One window on the `session`. The user's text never goes into markup or props unescaped."""

    def __init__(self, session: Session) -> None:
        own = resources.files(__name__)
        ui.add_head_html(f"<style>{(own / 'style.css').read_text('utf-8')}</style>")
        ui.add_head_html(f"<script>{(own / 'gestures.js').read_text('utf-8')}</script>")
        ui.colors(primary="#0072B2", negative="#a33f00")
        with ui.element().classes("page"):
            file_bar, inspector = FileBar(session), Inspector(session)
            middle = ui.splitter(horizontal=True, value=_SHARE_OF_THE_DRAWING).classes("middle")
            with middle.before:
                drawing = Drawing(session)
            with middle.after:
                text_pane = TextPane(session)
            results = Results(session)
        # The results come first, so that no fault in another part can leave old ones standing.
        self._parts = (results, file_bar, text_pane, drawing, inspector)
        self._client, self._was_connected = ui.context.client, False
        self.refresh()
        session.listeners.append(self)
        self._client.on_connect(self._connected)
        self._client.on_delete(lambda: session.listeners.remove(self))

    def refresh(self) -> None:
        """Follow the session."""
        with self._client:
            for part in self._parts:
                part.refresh()

    def clear_results(self) -> None:
        """While keys are coming."""
        results, *_, inspector = self._parts
        results.clear()
        inspector.transition.clear_plot()

    def _connected(self) -> None:
        # Keys may have been lost with the connection, and the fields would not show it.
        if self._was_connected:
            self.clear_results()
            ui.navigate.reload()
        self._was_connected = True
