"""Show the forms on the left of the page: for the selected state or transition, and for the model.

Each form has a `_shape`, which changes when it needs other fields, and a `_build`, which adds them.
"""

from collections.abc import Callable, Hashable, Sequence
from functools import partial
from typing import Any

from nicegui import ui

from lambdamu.api.editing import as_mapping, machines_in, time_forms, timing_key
from lambdamu.core.documents import Key, Path
from lambdamu.core.results import show_condition
from lambdamu.editor.page.drawing import add_and_select_transition, delete_selected
from lambdamu.editor.page.fields import Form, try_edit
from lambdamu.editor.page.typed_text import TypedText
from lambdamu.editor.page.wording import with_whole_numbers
from lambdamu.editor.session import Session
from lambdamu.editor.text import edits, renaming
from lambdamu.editor.text.yaml_text import YamlText

# The choices that stand for a key of `fitted` being left out.
_EACH_CONDITION, _RECOMMENDED_METHOD, _NO_COMPONENT = "each one", "the recommended one", "none"
_UNNAMED_RATES = "(no name)"
_NO_RATES = "There are no rates to choose from. Start the editor with --rates FILE."


class Inspector:
    """All forms, and the plot of the selected transition. All are empty for broken YAML."""

    def __init__(self, session: Session) -> None:
        self._session = session
        with ui.element().classes("inspector"):
            # boxes.js has this box take the keys until the form that they are meant for is there.
            ui.element("input").classes("stand-in applies-on-leaving").props("tabindex=-1")
            with ui.element().classes("selection"):
                state, transition = _StateForm(session), _TransitionForm(session)
            self._plot = ui.html().classes("plot")
            model = _ModelForm(session)
        self._forms = (state.form, transition.form, model.form)
        self._selection_forms = (state, transition)
        self._wants_focus = False
        ui.on("typed_ahead", lambda event: self._enter(str(event.args)))

    def refresh(self) -> None:
        self._plot.content = with_whole_numbers(self._session.plot.result or "")
        for form in self._forms:
            form.refresh()
        # Only the first form that has a field for the error shows it.
        error = self._session.solution.error
        for form in self._forms:
            if form.show_error(error):
                error = None
        if self._wants_focus:
            self._wants_focus = False
            for box in filter(None, (form.main_box for form in self._selection_forms)):
                box.focus()

    def focus_selection(self) -> None:
        """Have the next refresh put the cursor into the selection's name, or its time."""
        self._wants_focus = True
        self._session.schedule_update()

    def confirm_names(self) -> None:
        for form in self._forms:
            form.confirm_names()

    def clear_plot(self) -> None:
        self._plot.content = ""

    def _enter(self, text: str) -> None:
        """Give the selection a name or time that was typed and left before its box was there."""
        for selection in self._selection_forms:
            selection.form.refresh()
            if selection.main_box:
                selection.main_box.enter(text)
                selection.form.confirm_names()


class _StateForm:
    """The form of the selected state, which is empty unless a state is selected."""

    def __init__(self, session: Session) -> None:
        self._session = session
        self.form = Form(session, self._shape, self._build)
        self.main_box: TypedText | None = None

    def _shape(self) -> Hashable:
        session = self._session
        return (session.sketch_number, session.selection) if session.selected_in("states") else None

    def _build(self) -> None:
        self.main_box = None
        if self._shape() is None:
            return
        session, form = self._session, self.form
        state = partial(_path_in_selection, session)

        def set_initial(text: YamlText, path: Path, is_initial: bool) -> YamlText:
            return edits.make_initial(text, path[:-1]) if is_initial else text.remove(path)

        def set_out_of_operation(text: YamlText, path: Path, is_out: bool) -> YamlText:
            return text.put(path, False) if is_out else text.remove(path)

        with form.heading("State", state):
            form.button("Delete the state", partial(delete_selected, session), "delete")
        self.main_box = form.name("name", state, renaming.rename_state)
        form.note(lambda: session.text.alias_warning(state()))
        form.value("description", partial(state, "description"), edits.set_string, lines=True)
        with ui.element().classes("side-by-side"):
            form.checkbox("down", partial(state, "down"), lambda x: x is True, edits.set_or_remove)
            form.checkbox("initial", partial(state, "initial"), bool, set_initial)
        operating = partial(state, "operating")
        form.checkbox("out of operation", operating, lambda x: x is False, set_out_of_operation)
        with ui.element().classes("side-by-side"):
            form.value("loss", partial(state, "loss"), edits.set_optional_amount, "0.01")
            form.value("share at time 0", partial(state, "initial"), edits.set_optional_amount)
        form.choice(
            "add a transition to",
            choices=lambda: session.sketch.state_names,
            read=lambda: None,
            change=lambda target: add_and_select_transition(session, state(), target),
        )


class _TransitionForm:
    """The form of the selected transition, if there is one: where it leads, and its time."""

    def __init__(self, session: Session) -> None:
        self._session = session
        self._path = partial(_path_in_selection, session)
        self.main_box: TypedText | None = None
        self.form = Form(session, self._shape, self._build)

    def _shape(self) -> Hashable:
        session = self._session
        if not (selected := session.selected_in("transitions")):
            return None
        time_key = self._time_key()
        exposure_rates = tuple(session.fit_choices.exposure_rates) if time_key == "fitted" else ()
        transition_count = len(session.text.get(selected[:-1]))
        shared_targets = tuple(as_mapping(self._get("to")))
        return selected, transition_count, time_key, shared_targets, exposure_rates

    def _get(self, *keys: Key) -> Any:
        """The value that `keys` lead to within the transition."""
        return self._session.text.get(self._path(*keys))

    def _time_key(self) -> str | None:
        """The key that gives the transition its time, such as "rate" or "weibull"."""
        return timing_key(as_mapping(self._get()))

    def _build(self) -> None:
        self.main_box = None
        if self._shape() is None:
            return
        session, form = self._session, self.form
        with form.heading("Transition", self._path):
            form.button("Delete the transition", partial(delete_selected, session), "delete")
        form.note(lambda: session.text.alias_warning(self._path()))
        self._build_origin_and_targets()
        is_in_component = bool(session.sketch.path)
        if is_in_component:
            guard = partial(self._path, "when")
            form.value("only when", guard, edits.set_string, "a == 'ok'", lines=True)
        self._build_time()

    def _build_origin_and_targets(self) -> None:
        session, form = self._session, self.form
        shares = as_mapping(self._get("to"))

        def other_states() -> list[str]:
            targets = edits.target_names(session.text, self._path())
            return [name for name in session.sketch.state_names if name not in targets]

        def add_target(target: str) -> None:
            session.edit(lambda text: edits.add_target(text, self._path(), target))

        with ui.element().classes("side-by-side"):
            self._add_choice("from", ("from",), lambda: session.sketch.state_names)
            if not shares:
                self._add_choice("to", ("to",), lambda: session.sketch.state_names)
        for target in shares:
            share = partial(self._path, "to", target)
            delete = partial(edits.delete_target, transition=self._path(), target=target)
            with ui.element().classes("share"):
                form.value(f"share to {target}", share, edits.set_amount, "0.9")
                form.button("Delete the share", partial(try_edit, session, delete), "close")
        form.choice("add a share to", other_states, lambda: None, add_target)

    def _build_time(self) -> None:
        """Add the choice of the kind of time, and the fields of the chosen kind."""
        kinds = time_forms()
        key_of_title = {kind.title: key for key, kind in kinds.items()}
        time_key = self._time_key()
        present_title = kinds[time_key].title if time_key else None

        def choose(title: str) -> None:
            key = key_of_title[title]
            empty_time = kinds[key].empty
            self._session.edit(lambda text: edits.set_time(text, self._path(), key, empty_time))

        self.form.choice("time", lambda: list(key_of_title), lambda: present_title, choose)
        if time_key == "fitted":
            self._build_fit()
        elif time_key:
            write = edits.set_amount_list if time_key == "empirical" else edits.set_amount
            with ui.element().classes("side-by-side"):
                for label, keys, example in kinds[time_key].blanks:
                    path = partial(self._path, time_key, *keys)
                    box = self.form.value(label, path, write, example)
                    self.main_box = self.main_box or box

    def _build_fit(self) -> None:
        """Add the fields that choose a fit from the rates."""
        session = self._session

        def methods() -> list[str]:
            return session.fit_choices.methods.get(str(self._get("fitted", "event")), [])

        def other_components() -> list[str]:
            others = (sketch for sketch in session.outline.sketches if sketch is not session.sketch)
            return [sketch.name for sketch in others if sketch.is_one_machine]

        self.form.note(lambda: "" if session.fit_choices.methods else _NO_RATES)
        if session.rates_names:
            self._add_choice(
                "rates", ("fitted", "rates"), lambda: session.rates_names, _UNNAMED_RATES
            )
        self._add_choice("event", ("fitted", "event"), lambda: list(session.fit_choices.methods))
        self._build_condition()
        self._add_choice("method", ("fitted", "method"), methods, _RECOMMENDED_METHOD)
        if session.sketch.path:
            self._add_choice("follows", ("fitted", "follow"), other_components, _NO_COMPONENT)
        for key, example in session.fit_choices.exposure_rates.items():
            path = partial(self._path, "fitted", key)
            self.form.value(key, path, edits.set_optional_amount, example)

    def _build_condition(self) -> None:
        session = self._session
        where = partial(self._path, "fitted", "where")

        def conditions() -> list[str]:
            return [_EACH_CONDITION, *session.fit_choices.conditions]

        def read() -> str:
            levels = as_mapping(session.text.get(where())).items()
            return show_condition({str(name): level for name, level in levels}) or _EACH_CONDITION

        def choose(title: str) -> None:
            condition = session.fit_choices.conditions.get(title)
            session.edit(lambda text: edits.set_or_remove(text, where(), condition))

        self.form.choice("condition", conditions, read, choose, where)

    def _add_choice(
        self, label: str, keys: Path, choices: Callable[[], Sequence[str]], if_absent: str = ""
    ) -> None:
        """Add a drop-down list for the value at `keys`. Choosing `if_absent` removes the key."""
        path = partial(self._path, *keys)

        def read() -> str:
            return self._session.text.as_typed(path()) or if_absent

        def choose(chosen: str) -> None:
            value = None if chosen == if_absent else chosen
            self._session.edit(lambda text: edits.set_or_remove(text, path(), value))

        self.form.choice(label, lambda: [if_absent, *choices()], read, choose, path)


class _ModelForm:
    """The form of the open component, if there is one, and of the model and its parameters."""

    def __init__(self, session: Session) -> None:
        self._session = session
        self.form = Form(session, self._shape, self._build)

    def _shape(self) -> Hashable:
        session, sketch = self._session, self._session.sketch
        if not session.outline.is_readable:
            return None
        open_machine = (session.sketch_number, len(sketch.path), sketch.is_one_machine)
        return len(self._parameter_names()), self._has_components(), open_machine

    def _parameter_names(self) -> list[Key]:
        return list(as_mapping(self._session.text.get(("parameters",))))

    def _has_components(self) -> bool:
        return len(machines_in(self._session.outline.data)) > 1

    def _build(self) -> None:
        if self._shape() is None:
            return
        session, form = self._session, self.form
        if session.sketch.path and session.sketch.is_one_machine:
            with form.heading("Component", lambda: session.sketch.path):
                form.button("Delete the component", self._delete_component, "delete")
            form.name("component's name", lambda: session.sketch.path, renaming.rename_component)
            form.note(lambda: session.text.alias_warning(session.sketch.path))
        form.heading("Model")
        form.value("model's name", lambda: ("name",), edits.set_string)
        if self._has_components():
            lost, set_loss = "camera == 'lost'", edits.set_optional_amount
            form.value("down when", lambda: ("down",), edits.set_string, lost, lines=True)
            form.value("loss over all", lambda: ("loss",), set_loss, f"0.1 * ({lost})", lines=True)
        with form.heading("Parameters"):
            form.button("Add parameter", partial(try_edit, session, edits.add_parameter), "add")
        form.note(lambda: session.text.alias_warning(("parameters",)))
        if self._parameter_names():
            with ui.element().classes("parameter column-titles"):
                ui.label("name")
                ui.label("value")
        for number in range(len(self._parameter_names())):
            self._build_parameter(number)

    def _build_parameter(self, number: int) -> None:
        def parameter() -> Path:
            return "parameters", self._parameter_names()[number]

        def delete() -> None:
            try_edit(self._session, lambda text: text.remove(parameter()))

        with ui.element().classes("parameter"):
            self.form.name("parameter", parameter, renaming.rename_parameter)
            self.form.value("value", parameter, edits.set_amount, "0.7/h")
            self.form.button("Delete the parameter", delete, "close")

    def _delete_component(self) -> None:
        session = self._session
        if try_edit(session, partial(edits.delete_component, component=session.sketch.path)):
            session.select(0)


def _path_in_selection(session: Session, *keys: Key) -> Path:
    """The path of the selected state or transition, followed by `keys`."""
    return (*(session.selected or ()), *keys)
