"""Fields that follow the session, and show an error where it belongs."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

from nicegui import ui

from lambdamu.core.documents import Path, Place
from lambdamu.core.errors import InputError, LambdamuError
from lambdamu.editor.outline import leads_to
from lambdamu.editor.session import Edit, Session
from lambdamu.editor.text.yaml_text import YamlText

_LOOK = "dense outlined stack-label spellcheck=false autocomplete=off"
# A path is found anew each time, as it holds names that may change.
Where = Callable[[], Path]


@dataclass(eq=False)
class Field:
    """It takes the errors at or below `place`. `refused` has a reason, and the text it is about."""

    frame: ui.element
    message: ui.label
    place: Callable[[], Path | str | None]
    follow: Callable[[], object] = lambda: None
    refused: tuple[str, str] = ("", "")


def button(label: str, act: Callable[[], object], icon: str | None = None) -> ui.button:
    """With an `icon`, the label is only its tip."""
    found = ui.button("" if icon else label, icon=icon, on_click=lambda: act())
    found.props.update({"aria-label": label, "title": label} if icon else {})
    return found.props("flat dense no-caps")


def attempt(session: Session, change: Edit) -> bool:
    """Make an edit that belongs to no field, or say why not."""
    try:
        session.edit(change)
    except InputError as error:
        ui.notify(in_words(error), type="negative")
        return False
    return True


def in_words(error: LambdamuError) -> str:
    """Without its place."""
    return f"{error.cause} {error.remedy}".strip()


class Form:
    """Built anew only when its `shape` changes, so that typing is not disturbed.

    What comes from a form that is due to be built anew is ignored, as it may mean another part.
    """

    def __init__(
        self, session: Session, shape: Callable[[], Hashable], build: Callable[[], None]
    ) -> None:
        self.session, self._frame = session, ui.element().classes("form")
        self._shape, self._build = shape, build
        self._fields, self._is_following = list[Field](), False
        self._built_for: Hashable = object()

    def refresh(self) -> None:
        """Bring the values up to date."""
        if (shape := self._shape()) != self._built_for:
            self._built_for, self._fields = shape, []
            with self._frame.clear():
                self._build()
        with self._following():
            for field in self._fields:
                field.follow()

    def show(self, error: LambdamuError | None) -> None:
        """At the field nearest to it, if there is one."""
        messages = {self.field_of(error): in_words(error)} if error else {}
        for field in self._fields:
            refusal, of_text = field.refused
            message = refusal if of_text == self.session.history.text else ""
            message = message or messages.get(field, "")
            field.message.text = message
            field.frame.classes(replace="field faulty" if message else "field")

    def field_of(self, error: LambdamuError) -> Field | None:
        """That of its option, or that with the longest path which leads to it."""
        path, nearest, depth = Place.from_text(error.place).path, None, 0
        for field in self._fields:
            place = field.place()
            if place and place == error.place:
                return field
            if isinstance(place, tuple) and len(place) > depth and leads_to(place, path):
                nearest, depth = field, len(place)
        return nearest

    def heading(self, title: str, place: Where | None = None) -> ui.element:
        """With the errors at `place` that no field has. It returns a row for buttons."""
        with self._field(place), ui.element().classes("heading") as row:
            ui.label(title)
        return row

    def button(self, label: str, act: Callable[[], object], icon: str) -> None:
        """An icon, whose label is its tip."""
        button(label, lambda: self._shape() == self._built_for and act(), icon)

    def note(self, read: Callable[[], str]) -> None:
        """A sentence, which may be empty."""
        with self._field(None) as field:
            label = ui.label().classes("note")
        field.follow = lambda: label.set_text(read())

    def amount(
        self, label: str, path: Where, write: Callable[..., YamlText], example: str = ""
    ) -> None:
        """The value at `path`, which `write(text, path, typed)` changes."""
        before = after = self.session.text

        # Each key starts from the text before the first, so an empty moment costs no comment.
        def change(typed: str) -> None:
            nonlocal before, after
            before = before if self.session.text == after else self.session.text
            after = write(before, path(), typed)
            self.session.edit(lambda _: after, typing_in=change)

        self.typed(label, lambda: self.session.text.as_typed(path()), change, path, example)

    def option(self, label: str, name: str, place: str, example: str = "") -> None:
        """One of the session's options."""
        read = partial(getattr, self.session.options, name)
        change = partial(setattr, self.session.options, name)
        self.typed(label, read, change, lambda: place, example).classes("own-undo")

    def typed(
        self,
        label: str,
        read: Callable[[], str],
        change: Callable[[str], None],
        place: Callable[[], Path | str | None],
        example: str = "",
    ) -> ui.input:
        """Text that takes effect with each key."""
        with self._field(place) as field:
            box = ui.input(label, value=read(), placeholder=example and f"as in {example}")
            take = self._bind(field, box, read, change)

        def key_in(typed: str) -> None:
            if not self._is_following:
                self.session.key_in(field, partial(take, typed))

        def leave(shown: str) -> None:
            self.session.history.end_step()
            # A key has crossed a change from elsewhere, or was refused.
            if shown != (box.value or ""):
                ui.navigate.reload()
            elif any(field.refused):
                self._put_back(box, read())

        box.on_value_change(lambda event: key_in(event.value or ""))
        box.on("blur", lambda event: leave(event.args), js_handler="e => emit(e.target.value)")
        return box.props(_LOOK)

    def name(self, label: str, path: Where, rename: Callable[..., YamlText]) -> None:
        """The last key of `path`. It takes effect when the field is left, or with Enter."""

        def change(typed: str) -> None:
            if typed.strip() != str(path()[-1]):
                self.session.edit(lambda text: rename(text, path(), typed.strip()))

        with self._field(None) as field:
            box = ui.input(label, value=str(path()[-1])).props(_LOOK).classes("on-leaving")
            take = self._bind(field, box, lambda: str(path()[-1]), change)

        def leave() -> None:
            take(box.value or "")
            if any(field.refused):
                self._put_back(box, str(path()[-1]))

        box.on("change", leave, [])
        box.on("keydown.escape", lambda: self._put_back(box, str(path()[-1])), [])

    def choice(
        self,
        label: str,
        choices: Callable[[], Sequence[str]],
        read: Callable[[], str | None],
        change: Callable[[str], None],
        place: Callable[[], Path | str | None] | None = None,
    ) -> None:
        """One of some texts. A present value that is none of them is offered too."""
        with self._field(place) as field:
            box = ui.select([], label=label).props("dense outlined stack-label options-dense")

        def follow() -> None:
            offered = list(dict.fromkeys(filter(None, [*choices(), read()])))
            if (box.options, box.value) != (offered, read() or None):
                box.set_options(offered, value=read() or None)

        field.follow = follow
        box.on_value_change(lambda event: self._take(field, change, event.value))

    def flag(self, label: str, path: Where, read: Callable[[], bool], change: Any) -> None:
        """A box to tick. It calls `change(text, path, is_ticked)`."""

        def tick(is_ticked: bool) -> None:
            self.session.edit(lambda text: change(text, path(), is_ticked))

        with self._field(None) as field:
            box = ui.checkbox(label, value=read()).props("dense")

        field.follow = lambda: box.set_value(read())
        box.on_value_change(lambda event: self._take(field, tick, event.value))

    @contextmanager
    def _field(self, place: Callable[[], Path | str | None] | None) -> Iterator[Field]:
        with ui.element().classes("field") as frame:
            field = Field(frame, ui.label().classes("message"), place or (lambda: None))
            self._fields.append(field)
            yield field

    def _bind(
        self, field: Field, box: ui.input, read: Callable[[], str], change: Callable[[str], None]
    ) -> Callable[[str], None]:
        """The box is overwritten only by a change from elsewhere. Returns what takes its own."""
        seen = read()

        def follow() -> None:
            nonlocal seen
            if read() != seen:
                box.value = seen = read()

        def take(typed: str) -> None:
            nonlocal seen
            if self._take(field, change, typed):
                seen = read()

        field.follow = follow
        return take

    def _put_back(self, box: ui.input, value: str) -> None:
        with self._following():
            box.value = value

    @contextmanager
    def _following(self) -> Iterator[None]:
        """What is set meanwhile does not come from the user."""
        self._is_following = True
        try:
            yield
        finally:
            self._is_following = False

    def _take(self, field: Field, change: Callable[[Any], None], value: Any) -> bool:
        if self._is_following or self._shape() != self._built_for:
            return False
        try:
            field.refused = ("", "")
            change(value)
        except InputError as error:
            field.refused = (in_words(error), self.session.history.text)
        self.session.changed()
        return True
