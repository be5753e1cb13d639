"""Show the results on the right of the page, with the fields for the questions that they answer.

Results are taken off the page as soon as the model or a question changes.
"""

from functools import partial
from typing import Any

from nicegui import ui

from lambdamu.api.editing import RUNS, UNTIL, in_the_editors_words
from lambdamu.core.errors import LambdamuError
from lambdamu.core.units import RESULT_UNITS
from lambdamu.editor.job import Job
from lambdamu.editor.options import OVER_TIME, RANKING, SIMULATION, STATES, SWEEP, TABS
from lambdamu.editor.outline import Selection
from lambdamu.editor.page.fields import Form, button
from lambdamu.editor.page.wording import as_markup, message_of, with_whole_numbers
from lambdamu.editor.session import Session

_SOLUTION_HEIGHT_PERCENT = 48
_EMPTY_MODEL_HINT = "Add states and transitions. Their results then show here."


class Results:
    """The totals of the solution, and below them the analysis of the open tab."""

    def __init__(self, session: Session) -> None:
        self._session = session
        column = ui.splitter(horizontal=True, value=_SOLUTION_HEIGHT_PERCENT).classes("results")
        with column.before:
            # The shape of this form never changes.
            self._solution_form = Form(session, lambda: None, self._build_solution_form)
            with ui.element().classes("answer"):
                self._solution_status = _JobStatus(session, session.solution, self._solution_form)
                self._totals = ui.html().classes("totals")
        with column.after:
            with ui.tabs().props("dense no-caps align=justify") as self._tabs:
                for name in TABS:
                    ui.tab(name)
            self._tabs.value = session.options.tab
            self._tabs.on_value_change(lambda event: self._set_option("tab", event.value))
            self._tab_form = Form(session, lambda: session.options.tab, self._build_tab_form)
            self._analysis_status = _JobStatus(session, session.analysis, self._tab_form)
            self._analysis = ui.html().classes("analysis")

    def refresh(self) -> None:
        session = self._session
        solution = session.solution.result
        self._totals.content = with_whole_numbers(solution.totals) if solution else ""
        details = solution.details if solution and session.options.tab == STATES else ""
        self._analysis.content = with_whole_numbers(session.analysis.result or details)
        self._tabs.value = session.options.tab
        self._solution_form.refresh()
        self._solution_status.refresh()
        self._tab_form.refresh()
        self._analysis_status.refresh()

    def clear(self) -> None:
        self._totals.content = self._analysis.content = ""

    def _build_solution_form(self) -> None:
        form = self._solution_form
        form.option("requirements", "require", "--require", "risk < 1e-4; mttf > 1000 h")
        with ui.element().classes("side-by-side"):
            form.option("also at the times", "at", "--at", "1 h; 10 h")
            form.option("risk given not", "given_not", "--given-not", "S1")
            choose = partial(self._set_option, "unit")
            form.choice("unit", lambda: RESULT_UNITS, lambda: self._session.options.unit, choose)

    def _build_tab_form(self) -> None:
        session = self._session
        form, tab, job = self._tab_form, session.options.tab, session.solution

        def subjects() -> list[str]:
            return list(job.result.subjects) if job.result else []

        def parameters() -> list[str]:
            return job.result.parameters if job.result else []

        with ui.element().classes("side-by-side"):
            if tab in (OVER_TIME, SIMULATION):
                form.option("until", "until", UNTIL, "10 h")
            if tab == SIMULATION:
                form.option("runs", "runs", RUNS, "1000")
            if tab in (RANKING, SWEEP):
                choose = partial(self._set_option, "subject")
                form.choice("quantity", subjects, lambda: session.subject, choose)
        if tab == SWEEP:
            with ui.element().classes("side-by-side sweep"):
                choose = partial(self._set_option, "parameter")
                form.choice(
                    "parameter to sweep",
                    parameters,
                    lambda: session.parameter,
                    choose,
                    lambda: "--sweep",
                )
                form.option("from this factor or value", "low", "--range")
                form.option("to this one", "high", "")

    def _set_option(self, option: str, value: str) -> None:
        self._session.history.end_step()
        setattr(self._session.options, option, value)
        self._session.schedule_update()


class _JobStatus:
    """What stands in place of a job's result: its progress, its error, or that it was cancelled.

    An error that belongs to a field of `form` is shown there instead.
    """

    def __init__(self, session: Session, job: Job[Any], form: Form) -> None:
        self._session = session
        self._job = job
        self._form = form
        with ui.element().classes("progress") as self._progress:
            self._activity = ui.label()
            self._bar = ui.linear_progress(show_value=False).props("instant-feedback")
            button("Cancel", job.cancel)
        with ui.element().classes("notice") as self._notice:
            self._message = ui.html()
            self._rerun_button = button("Run again", job.start)
            self._show_button = button("Show", self._select_error)

    def refresh(self) -> None:
        session, progress, error = self._session, self._job.progress, self._job.error
        self._progress.visible = progress is not None
        if progress:
            self._activity.text, self._bar.value = progress
            self._bar.props["indeterminate"] = not progress.share

        is_shown_in_form = self._form.show_error(error)
        if error and not is_shown_in_form:
            message = self._describe(error)
        else:
            message = "Cancelled." if self._job.is_cancelled else ""
        self._message.content = as_markup(message)
        self._notice.visible = bool(message)
        if error and message != _EMPTY_MODEL_HINT:
            self._notice.classes(add="error")
        else:
            self._notice.classes(remove="error")
        # An error of no special kind, such as a lost process, is not the model's and may not recur.
        self._rerun_button.visible = self._job.is_cancelled or type(error) is LambdamuError
        sketch_number, selection = self._locate_error() or (0, None)
        is_selected = (sketch_number, selection) == (session.sketch_number, session.selection)
        self._show_button.visible = selection is not None and not is_selected

    def _describe(self, error: LambdamuError) -> str:
        is_empty_model = not any(sketch.states for sketch in self._session.outline.sketches)
        if is_empty_model and self._job.error_place.path == ("states",):
            return _EMPTY_MODEL_HINT
        line = self._job.error_place.line
        place = f"Line {line}" if line else in_the_editors_words(error.place)
        message = f"{place}: {message_of(error)}" if place else message_of(error)
        return f"No results. {message}"

    def _locate_error(self) -> tuple[int, Selection | None] | None:
        """The number of the sketch that has the error, and the state or transition at fault."""
        return self._session.outline.locate(self._job.error_place.path) if self._job.error else None

    def _select_error(self) -> None:
        if location := self._locate_error():
            self._session.select(*location)
