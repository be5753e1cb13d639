"""The form of the selected transition: where it leads, and how long it takes."""

from collections.abc import Callable, Hashable, Sequence
from functools import partial
from typing import Any

from nicegui import ui

from lambdamu.api.editing.outline import entries, time_forms, timing_key
from lambdamu.core.documents import Key, Path
from lambdamu.core.results import show_condition
from lambdamu.editor.page.drawing import delete_selected
from lambdamu.editor.page.fields import Form, attempt
from lambdamu.editor.session import Session
from lambdamu.editor.text import edits

_EACH, _RECOMMENDED, _NONE = "each one", "the recommended one", "none"
_NO_RATES = "There are no rates to choose from. Start the editor with --rates FILE."


class TransitionForm:
    """Empty unless a transition is selected."""

    def __init__(self, session: Session) -> None:
        self._session, self.form = session, Form(session, self._shape, self._build)
        self._plot = ui.html().classes("plot")

    def refresh(self) -> None:
        """Follow the session."""
        self.form.refresh()
        self._plot.content = self._session.plot.result or ""

    def clear_plot(self) -> None:
        """While keys are coming."""
        self._plot.content = ""

    def _shape(self) -> Hashable:
        if not (selected := self._session.selected_in("transitions")):
            return None
        paces = tuple(self._session.fit_choices.paces) if self._time == "fitted" else ()
        count = len(self._session.text.get(selected[:-1]))
        return selected, count, self._time, tuple(entries(self._get("to"))), paces

    @property
    def _time(self) -> str | None:
        return timing_key(entries(self._get()))

    def _path(self, *keys: Key) -> Path:
        return (*(self._session.selected or ()), *keys)

    def _get(self, *keys: Key) -> Any:
        return self._session.text.get(self._path(*keys))

    def _state_names(self) -> list[str]:
        return self._session.sketch.state_names

    def _build(self) -> None:
        if self._shape() is None:
            return
        with self.form.heading("Transition", self._path):
            delete = partial(delete_selected, self._session)
            self.form.button("Delete the transition", delete, "delete")
        self.form.note(lambda: self._session.text.about_aliases(self._path()))
        self._build_ends()
        if self._session.sketch.path:
            self.form.amount("only when", partial(self._path, "when"), edits.set_words, "a == 'ok'")
        self._build_time()

    def _build_ends(self) -> None:
        session, form, shares = self._session, self.form, entries(self._get("to"))

        def others() -> list[str]:
            taken = list(map(str, entries(self._get("to")) or [self._get("to")]))
            return [name for name in self._state_names() if name not in taken]

        def add(target: str) -> None:
            session.edit(lambda text: edits.add_outcome(text, self._path(), target))

        with ui.element().classes("side-by-side"):
            for end in ("from",) if shares else ("from", "to"):
                self._choice(end, (end,), self._state_names)
        for target in shares:
            delete = partial(edits.delete_outcome, transition=self._path(), target=target)
            with ui.element().classes("share"):
                share = partial(self._path, "to", target)
                form.amount(f"share to {target}", share, edits.set_value, "0.9")
                form.button("Delete the share", partial(attempt, session, delete), "close")
        form.choice("add a share to", others, lambda: None, add)

    def _build_time(self) -> None:
        forms, key = time_forms(), self._time
        keys = {own.title: name for name, own in forms.items()}

        def choose(title: str) -> None:
            empty = forms[keys[title]].empty
            self._session.edit(lambda text: edits.set_time(text, self._path(), keys[title], empty))

        present = key and forms[key].title
        self.form.choice("time", lambda: list(keys), lambda: present, choose)
        if key == "fitted":
            self._build_fit()
        elif key:
            write = edits.set_values if key == "empirical" else edits.set_value
            with ui.element().classes("side-by-side"):
                for name, keys_below, example in forms[key].blanks:
                    self.form.amount(name, partial(self._path, key, *keys_below), write, example)

    def _build_fit(self) -> None:
        session = self._session
        self.form.note(lambda: "" if session.fit_choices.methods else _NO_RATES)
        self._choice("event", ("fitted", "event"), lambda: list(session.fit_choices.methods))
        self._build_condition()
        self._choice("method", ("fitted", "method"), self._methods, _RECOMMENDED)
        if session.sketch.path:
            self._choice("follows", ("fitted", "follow"), self._other_components, _NONE)
        for name, example in session.fit_choices.paces.items():
            path = partial(self._path, "fitted", name)
            self.form.amount(name, path, edits.set_optional_value, example)

    def _build_condition(self) -> None:
        session, where = self._session, partial(self._path, "fitted", "where")

        def read() -> str:
            pairs = entries(session.text.get(where())).items()
            return show_condition({str(name): value for name, value in pairs}) or _EACH

        def choose(name: str) -> None:
            condition = session.fit_choices.conditions.get(name)
            session.edit(lambda text: edits.set_or_remove(text, where(), condition))

        self.form.choice(
            "condition", lambda: [_EACH, *session.fit_choices.conditions], read, choose, where
        )

    def _methods(self) -> list[str]:
        return self._session.fit_choices.methods.get(str(self._get("fitted", "event")), [])

    def _other_components(self) -> list[str]:
        others = (own for own in self._session.outline.sketches if own is not self._session.sketch)
        return [own.name for own in others if own.is_one_machine]

    def _choice(
        self, label: str, keys: Path, choices: Callable[[], Sequence[str]], absent: str = ""
    ) -> None:
        """Of the text at `keys`. `absent` is the choice that takes it out."""
        path = partial(self._path, *keys)

        def choose(chosen: str) -> None:
            value = None if chosen == absent else chosen
            self._session.edit(lambda text: edits.set_or_remove(text, path(), value))

        def read() -> str:
            return self._session.text.as_typed(path()) or absent

        self.form.choice(label, lambda: [absent, *choices()], read, choose, path)
