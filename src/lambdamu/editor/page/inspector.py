"""The forms on the left: of what is selected, of the open component, and of the whole model."""

from collections.abc import Hashable
from functools import partial

from nicegui import ui

from lambdamu.api.editing.outline import entries, machines_in
from lambdamu.core.documents import Path
from lambdamu.editor.page.drawing import delete_selected, join
from lambdamu.editor.page.fields import Form, attempt
from lambdamu.editor.page.transition_form import TransitionForm
from lambdamu.editor.session import Session
from lambdamu.editor.text import edits, renaming
from lambdamu.editor.text.yaml_text import YamlText


class Inspector:
    """Empty while the text cannot be read."""

    def __init__(self, session: Session) -> None:
        self._session = session
        with ui.element().classes("inspector"):
            self._state = Form(session, self._shape_of_state, self._build_state)
            self.transition = TransitionForm(session)
            self._model = Form(session, self._shape_of_model, self._build_model)

    def refresh(self) -> None:
        """Follow the session."""
        for part in (self._state, self.transition, self._model):
            part.refresh()
        error = self._session.answer.error
        for form in (self._state, self.transition.form, self._model):
            # Only the first form that has a field for it shows it.
            form.show(error)
            error = None if error and form.field_of(error) else error

    def _shape_of_state(self) -> Hashable:
        session = self._session
        return bool(session.selected_in("states")) and (session.sketch_number, session.selection)

    def _shape_of_model(self) -> Hashable:
        session, sketch = self._session, self._session.sketch
        parameters = entries(entries(session.outline.data).get("parameters"))
        machine = (session.sketch_number, len(sketch.path), sketch.is_one_machine)
        return not session.outline.unreadable and (len(parameters), self._has_components, machine)

    @property
    def _has_components(self) -> bool:
        return len(machines_in(self._session.outline.data)) > 1

    def _build_state(self) -> None:
        session, form = self._session, self._state
        if not session.selected_in("states"):
            return

        def state(*keys: str) -> Path:
            return (*(session.selected or ()), *keys)

        def start_in(text: YamlText, initial: Path, is_ticked: bool) -> YamlText:
            return edits.start_in(text, initial[:-1]) if is_ticked else text.remove(initial)

        def names() -> list[str]:
            return session.sketch.state_names

        down, initial = partial(state, "down"), partial(state, "initial")
        with form.heading("State", state):
            form.button("Delete the state", partial(delete_selected, session), "delete")
        form.name("name", state, renaming.rename_state)
        form.note(lambda: session.text.about_aliases(state()))
        form.amount("description", partial(state, "description"), edits.set_words)
        with ui.element().classes("side-by-side"):
            form.flag("down", down, lambda: session.text.get(down()) is True, edits.set_or_remove)
            form.flag("initial", initial, lambda: bool(session.text.get(initial())), start_in)
        operating = partial(state, "operating")
        form.flag(
            "out of operation",
            operating,
            lambda: session.text.get(operating()) is False,
            lambda text, path, is_out: text.put(path, False) if is_out else text.remove(path),
        )
        with ui.element().classes("side-by-side"):
            form.amount("loss", partial(state, "loss"), edits.set_optional_value, "0.01")
            form.amount("share at time 0", initial, edits.set_optional_value)
        form.choice(
            "add a transition to", names, lambda: None, lambda to: join(session, state(), to)
        )

    def _build_model(self) -> None:
        session, form = self._session, self._model
        if session.outline.unreadable:
            return
        if session.sketch.path and session.sketch.is_one_machine:
            with form.heading("Component", lambda: session.sketch.path):
                form.button("Delete the component", self._delete_component, "delete")
            form.name("component's name", lambda: session.sketch.path, renaming.rename_component)
            form.note(lambda: session.text.about_aliases(session.sketch.path))
        form.heading("Model")
        form.amount("model's name", lambda: ("name",), edits.set_words)
        if self._has_components:
            form.amount("down when", lambda: ("down",), edits.set_words, "camera == 'lost'")
            form.amount(
                "loss over all",
                lambda: ("loss",),
                edits.set_optional_value,
                "0.1 * (camera == 'lost')",
            )
        with form.heading("Parameters"):
            form.button("Add parameter", partial(attempt, session, edits.add_parameter), "add")
        form.note(lambda: session.text.about_aliases(("parameters",)))
        for number in range(len(entries(session.text.get(("parameters",))))):
            self._build_parameter(number)

    def _build_parameter(self, number: int) -> None:
        session, form = self._session, self._model

        def parameter() -> Path:
            return "parameters", list(session.text.get(("parameters",)))[number]

        def delete() -> None:
            attempt(session, lambda text: text.remove(parameter()))

        with ui.element().classes("parameter"):
            form.name("parameter", parameter, renaming.rename_parameter)
            form.amount("value", parameter, edits.set_value, "0.7/h")
            form.button("Delete the parameter", delete, "close")

    def _delete_component(self) -> None:
        session = self._session
        if attempt(session, partial(edits.delete_component, component=session.sketch.path)):
            session.select(0)
