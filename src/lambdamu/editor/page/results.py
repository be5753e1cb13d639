"""The results on the right. They are taken away as soon as the model or the question changes."""

from functools import partial
from typing import Any

from nicegui import ui

from lambdamu.api.editing.views import RUNS, UNTIL
from lambdamu.core.errors import LambdamuError
from lambdamu.core.units import RESULT_UNITS
from lambdamu.editor.job import Job
from lambdamu.editor.outline import Selection
from lambdamu.editor.page.fields import Form, button, in_words
from lambdamu.editor.session import OVER_TIME, RANKING, SIMULATION, STATES, SWEEP, TABS, Session

_SHARE_OF_THE_ANSWER = 42
_NOT_BEGUN = "Add states and transitions. Their results then show here."


class Results:
    """The answer, and below it one analysis."""

    def __init__(self, session: Session) -> None:
        self._session = session
        column = ui.splitter(horizontal=True, value=_SHARE_OF_THE_ANSWER).classes("results")
        with column.before:
            self._question = Form(session, tuple, self._build_question)
            with ui.element().classes("answer"):
                self._answering = _Status(session, session.answer)
                self._totals = ui.html().classes("totals")
        with column.after:
            with ui.tabs().props("dense no-caps align=left") as self._tabs:
                for name in TABS:
                    ui.tab(name)
            self._tabs.value = session.options.tab
            self._tabs.on_value_change(lambda event: self._set("tab", event.value))
            self._settings = Form(session, lambda: session.options.tab, self._build_settings)
            self._analysing = _Status(session, session.analysis)
            self._analysis = ui.html().classes("analysis")

    def refresh(self) -> None:
        """Follow the session."""
        session, answered = self._session, self._session.answer.result
        self._totals.content = answered.totals if answered else ""
        details = answered.details if answered and session.options.tab == STATES else ""
        self._analysis.content = session.analysis.result or details
        self._tabs.value = session.options.tab
        for form, status in ((self._question, self._answering), (self._settings, self._analysing)):
            form.refresh()
            form.show(status.job.error)
            status.refresh(form)

    def clear(self) -> None:
        """While keys are coming."""
        self._totals.content = self._analysis.content = ""

    def _set(self, option: str, value: str) -> None:
        self._session.history.end_step()
        setattr(self._session.options, option, value)
        self._session.changed()

    def _build_question(self) -> None:
        form = self._question
        form.option("requirements", "require", "--require", "risk < 1e-4; mttf > 1000 h")
        with ui.element().classes("side-by-side"):
            form.option("also at the times", "at", "--at", "1 h; 10 h")
            form.option("risk given not", "given_not", "--given-not", "S1")
            self._choice(form, "unit", "unit", lambda: RESULT_UNITS)

    def _build_settings(self) -> None:
        form, tab, answer = self._settings, self._session.options.tab, self._session.answer

        def offered(what: str) -> list[str]:
            return list(getattr(answer.result, what, ()))

        with ui.element().classes("side-by-side"):
            if tab in (OVER_TIME, SIMULATION):
                form.option("until", "until", UNTIL, "10 h")
            if tab == SIMULATION:
                form.option("runs", "runs", RUNS, "1000")
            if tab in (RANKING, SWEEP):
                self._choice(form, "quantity", "subject", partial(offered, "subjects"))
            if tab == SWEEP:
                self._choice(
                    form, "parameter to sweep", "parameter", partial(offered, "parameters")
                )
        if tab == SWEEP:
            with ui.element().classes("side-by-side"):
                form.option("from this factor or value", "low", "--range")
                form.option("to this one", "high", "")

    def _choice(self, form: Form, label: str, option: str, choices: Any) -> None:
        read = partial(getattr, self._session.options, option)
        form.choice(label, choices, read, partial(self._set, option))


class _Status:
    """What stands in the place of a job's result: its progress, its error, or that it stopped."""

    def __init__(self, session: Session, job: Job[Any]) -> None:
        self._session, self.job = session, job
        with ui.element().classes("progress") as self._progress:
            self._activity = ui.label()
            self._bar = ui.linear_progress(show_value=False).props("instant-feedback")
            button("Cancel", job.cancel)
        with ui.element().classes("notice") as self._notice:
            self._words = ui.label()
            self._again, self._show = button("Run again", job.start), button("Show", self._select)

    def refresh(self, form: Form) -> None:
        progress, error = self.job.progress, self.job.error
        self._progress.visible = progress is not None
        if progress:
            self._activity.text, self._bar.value = progress
            self._bar.props["indeterminate"] = not progress.share
        words = "Cancelled." if self.job.is_cancelled else ""
        if error and not form.field_of(error):
            words = self._about(error)
        self._words.text, self._notice.visible = words, bool(words)
        is_an_error = error is not None and words != _NOT_BEGUN
        self._notice.classes(**{"add" if is_an_error else "remove": "error"})
        self._again.visible = self.job.is_cancelled or type(error) is LambdamuError
        _, selection = found = self._found() or (0, None)
        is_shown = found == (self._session.sketch_number, self._session.selection)
        self._show.visible = selection is not None and not is_shown

    def _about(self, error: LambdamuError) -> str:
        is_empty = not any(sketch.states for sketch in self._session.outline.sketches)
        if is_empty and self.job.error_place.path == ("states",):
            return _NOT_BEGUN
        line = self.job.error_place.line
        place = f"Line {line}" if line else error.place
        return f"No results. {place}{': ' * bool(place)}{in_words(error)}"

    def _found(self) -> tuple[int, Selection | None] | None:
        return self._session.outline.find(self.job.error_place.path) if self.job.error else None

    def _select(self) -> None:
        if found := self._found():
            self._session.select(*found)
