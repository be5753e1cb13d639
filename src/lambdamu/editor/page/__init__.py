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
        self._client = ui.context.client
        self._refresh()
        session.listeners.append(self._refresh)
        self._client.on_delete(lambda: session.listeners.remove(self._refresh))

    def _refresh(self) -> None:
        with self._client:
            for part in self._parts:
                part.refresh()
