"""Build forms whose fields show the session's values, change them, and show errors in place."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

from nicegui import ui

from lambdamu.core.documents import Path, Place
from lambdamu.core.errors import InputError, LambdamuError, quoted
from lambdamu.editor.outline import is_prefix
from lambdamu.editor.page.typed_text import TypedText
from lambdamu.editor.page.wording import as_markup, message_of
from lambdamu.editor.session import Edit, Session
from lambdamu.editor.text.yaml_text import YamlText

# A box grows with its text, and so hides none of it.
_INPUT_PROPS = "autogrow dense outlined stack-label spellcheck=false autocomplete=off"
_NOTICE_MS = 15_000
# The event of leaving a box. Quasar sends "blur" late, after the click or key that caused it.
_LEFT = "focusout"
# A value with more characters does not share its line with another box.
_LONGEST_SHORT_VALUE = 11
# A field gets its path from a function, because the names in a path may change while it is shown.
GetPath = Callable[[], Path]
# The place of the errors that a field shows: a path in the model, or the name of an option.
GetPlace = Callable[[], Path | str | None]
# An edit that is given the text, a field's path and the field's new value.
FieldEdit = Callable[[YamlText, Path, Any], YamlText]


def button(label: str, on_click: Callable[[], object], icon: str | None = None) -> ui.button:
    """A flat button. With an `icon`, the label is only its tooltip."""
    element = ui.button("" if icon else label, icon=icon, on_click=lambda: on_click())
    if icon:
        element.props.update({"aria-label": label, "title": label})
    return element.props("flat dense no-caps")


def try_edit(session: Session, change: Edit) -> bool:
    """Make an edit that belongs to no field, or show why it is refused and return False."""
    try:
        session.edit(change)
    except InputError as error:
        ui.notify(message_of(error), type="negative")
        return False
    return True


def _new_box(label: str, text: str, example: str = "", lines: bool = False) -> ui.input:
    box = ui.input(label, value=text, placeholder=f"as in {example}" if example else "")
    if not lines:
        box.on("keydown.enter.prevent", js_handler="() => {}")
    return box.props(_INPUT_PROPS)


@dataclass(eq=False)
class _Field:
    """One field of a form, with the label that shows its error.

    Attributes
    ----------
    place
        The field shows the errors at this place, or below it.
    sync
        Makes the field show the session's present value.
    confirm
        Applies a name that has been typed, as leaving the field does.
    is_long
        Whether the value needs the whole width of the form.
    refusal, refused_on_text
        Why the field's last edit was refused. That is shown only while the model's text is the one
        on which the edit was tried.
    """

    frame: ui.element
    message: ui.html
    place: GetPlace | None
    sync: Callable[[], object] = lambda: None
    confirm: Callable[[], None] = lambda: None
    is_long: Callable[[], bool] = lambda: False
    refusal: str = ""
    refused_on_text: str = ""


class Form:
    """A group of fields, which `build` adds by calling the form's methods.

    `shape` returns a value that changes whenever the form needs other fields. Only then is the form
    built anew, so that typing is not disturbed. Input to a form that is due to be built anew is
    ignored, as its paths may by now lead to another part of the model.
    """

    def __init__(
        self, session: Session, shape: Callable[[], Hashable], build: Callable[[], None]
    ) -> None:
        self._session = session
        self._shape = shape
        self._build = build
        self._frame = ui.element().classes("form")
        self._fields: list[_Field] = []
        self._built_shape: Hashable = object()
        self._is_syncing = False

    def refresh(self) -> None:
        """Build the form anew if its shape has changed, and bring its values up to date."""
        if (shape := self._shape()) != self._built_shape:
            self._built_shape = shape
            self._fields = []
            with self._frame.clear():
                self._build()
        with self._syncing():
            for field in self._fields:
                field.sync()

    def show_error(self, error: LambdamuError | None) -> bool:
        """Show `error` and any refused edits at their fields. False if no field takes `error`."""
        faulty_field = self._field_for(error) if error else None
        for field in self._fields:
            message = message_of(error) if error and field is faulty_field else ""
            if field.refusal and field.refused_on_text == self._session.history.text:
                message = field.refusal
            field.message.content = as_markup(message)
            classes = {"field": True, "faulty": message, "long": field.is_long()}
            field.frame.classes(replace=" ".join(filter(classes.get, classes)))
        return faulty_field is not None

    def confirm_names(self) -> None:
        """Apply any name that has been typed, and whose box has not been left."""
        for field in self._fields:
            field.confirm()

    def heading(self, title: str, place: GetPath | None = None) -> ui.element:
        """Add a heading for the errors at `place` that no field shows. Returns its row."""
        with self._new_field(place), ui.element().classes("heading") as row:
            ui.label(title)
        return row

    def button(self, label: str, on_click: Callable[[], object], icon: str) -> None:
        """Add an icon button, whose label is its tooltip."""

        def click_if_current() -> None:
            if self._is_current:
                on_click()

        button(label, click_if_current, icon)

    def note(self, read: Callable[[], str]) -> None:
        """Add a sentence, which may be empty."""
        with self._new_field() as field:
            label = ui.label().classes("note")
        field.sync = lambda: label.set_text(read())

    def value(
        self, label: str, path: GetPath, write: FieldEdit, example: str = "", lines: bool = False
    ) -> TypedText:
        """Add a box for the model's value at `path`, which `write` changes with each keystroke.

        With `lines`, Enter begins a new line.
        """
        session = self._session
        before_typing = last_written = session.text

        def change(typed: str) -> None:
            # Each keystroke edits the text as it was before the first one. So a box that is empty
            # for a moment does not remove its key and the comment on that line for good.
            nonlocal before_typing, last_written
            if session.text != last_written:
                before_typing = session.text
            last_written = write(before_typing, path(), typed)
            session.edit(lambda _: last_written, typing_in=change)

        def read() -> str:
            return session.text.as_typed(path())

        return self._text_box(_new_box(label, read(), example, lines), read, change, path)

    def option(self, label: str, name: str, place: str, example: str = "") -> None:
        """Add a box for the session's option `name`, whose errors have the given `place`."""
        read = partial(getattr, self._session.options, name)
        change = partial(setattr, self._session.options, name)
        # Options are not in the model's history, so gestures.js leaves Ctrl+Z to the browser here.
        box = _new_box(label, read(), example).classes("native-undo")
        self._text_box(box, read, change, lambda: place)

    def name(self, label: str, path: GetPath, rename: FieldEdit) -> TypedText:
        """Add a box for the last key of `path`. It takes effect with Enter, or when it is left."""
        unconfirmed: str | None = None

        def read() -> str:
            return str(path()[-1])

        def change(typed: str) -> None:
            if typed.strip() != read():
                self._session.edit(lambda text: rename(text, path(), typed.strip()))

        def on_keystroke(before: str, typed: str) -> None:
            nonlocal unconfirmed
            unconfirmed = typed

        def on_enter() -> None:
            nonlocal unconfirmed
            # A refused name stays in its box, to be corrected.
            if unconfirmed is not None and apply(unconfirmed) and not field.refusal:
                unconfirmed = None

        def on_leaving() -> None:
            on_enter()
            if unconfirmed is not None:
                # The form may be about to go, and its message with it.
                message = f"Not renamed to {quoted(unconfirmed)}. {field.refusal}"
                ui.notify(message, type="negative", timeout=_NOTICE_MS, close_button=True)
                abandon()

        def abandon() -> None:
            nonlocal unconfirmed
            unconfirmed = None
            if self._is_current:
                text.offer(read())

        box = _new_box(label, read()).classes("applies-on-leaving")
        field, text, apply = self._bind(box, read, change, on_keystroke)
        field.confirm = on_leaving
        box.on("keydown.enter", on_enter, [])
        box.on(_LEFT, on_leaving, [])
        box.on("keydown.escape", abandon, [])
        return text

    def choice(
        self,
        label: str,
        choices: Callable[[], Sequence[str]],
        read: Callable[[], str | None],
        change: Callable[[str], object],
        place: GetPlace | None = None,
    ) -> None:
        """Add a drop-down list. A present value that is none of the `choices` is offered too."""
        with self._new_field(place) as field:
            box = ui.select([], label=label).props("dense outlined stack-label options-dense")

        def sync() -> None:
            present = read() or None
            offered = list(dict.fromkeys(filter(None, [*choices(), present])))
            if (box.options, box.value) != (offered, present):
                box.set_options(offered, value=present)

        field.sync = sync
        box.on_value_change(lambda event: self._apply_input(field, change, event.value))

    def checkbox(
        self, label: str, path: GetPath, is_ticked: Callable[[Any], bool], write: FieldEdit
    ) -> None:
        """Add a checkbox for the model's value at `path`. `is_ticked` is given that value."""

        def read() -> bool:
            return is_ticked(self._session.text.get(path()))

        def change(ticked: bool) -> None:
            self._session.edit(lambda text: write(text, path(), ticked))

        with self._new_field() as field:
            box = ui.checkbox(label, value=read()).props("dense")
        field.sync = lambda: box.set_value(read())
        box.on_value_change(lambda event: self._apply_input(field, change, event.value))

    @property
    def _is_current(self) -> bool:
        return self._shape() == self._built_shape

    def _field_for(self, error: LambdamuError) -> _Field | None:
        """The field of the error's option, or else the one whose path leads closest to it."""
        error_path = Place.from_text(error.place).path
        nearest, depth = None, 0
        for field in self._fields:
            place = field.place() if field.place else None
            if place and place == error.place:
                return field
            if isinstance(place, tuple) and len(place) > depth and is_prefix(place, error_path):
                nearest, depth = field, len(place)
        return nearest

    @contextmanager
    def _new_field(self, place: GetPlace | None = None) -> Iterator[_Field]:
        """Add a field, which holds the elements that are made within the block."""
        with ui.element().classes("field") as frame:
            field = _Field(frame, ui.html().classes("message"), place)
            self._fields.append(field)
            yield field

    def _text_box(
        self, box: ui.input, read: Callable[[], str], change: Callable[[str], None], place: GetPlace
    ) -> TypedText:
        """Make a field of a box whose text takes effect with each keystroke."""

        def on_keystroke(before: str, typed: str) -> None:
            self._session.note_keystroke(field, partial(apply, typed))

        def on_leaving() -> None:
            self._session.history.end_step()
            if field.refusal and self._is_current:
                text.offer(read())

        field, text, apply = self._bind(box, read, change, on_keystroke, place)
        field.is_long = lambda: len(read()) > _LONGEST_SHORT_VALUE
        box.on(_LEFT, on_leaving, [])
        return text

    def _bind(
        self,
        box: ui.input,
        read: Callable[[], str],
        change: Callable[[str], None],
        on_keystroke: Callable[[str, str], None],
        place: GetPlace | None = None,
    ) -> tuple[_Field, TypedText, Callable[[str], bool]]:
        """Tie a new box to its value. Returns its field, its text, and a function to apply that.

        The box is overwritten only if the value changes from elsewhere, and never by its own edit.
        """
        last_read = box.value
        text = TypedText(box, on_keystroke)
        with self._new_field(place) as field:
            box.move(field.frame)

        def sync() -> None:
            nonlocal last_read
            if read() != last_read:
                last_read = read()
                text.offer(last_read)

        def apply(typed: str) -> bool:
            nonlocal last_read
            if is_applied := self._apply_input(field, change, typed):
                last_read = read()
            return is_applied

        field.sync = sync
        return field, text, apply

    @contextmanager
    def _syncing(self) -> Iterator[None]:
        """A block in which changes of the fields are not taken for the user's input."""
        self._is_syncing = True
        try:
            yield
        finally:
            self._is_syncing = False

    def _apply_input(self, field: _Field, change: Callable[[Any], object], value: Any) -> bool:
        """Call `change(value)`, and note any refusal. Returns False if the input is ignored."""
        if self._is_syncing or not self._is_current:
            return False
        field.refusal = ""
        try:
            change(value)
        except InputError as error:
            field.refusal = message_of(error)
            field.refused_on_text = self._session.history.text
        self._session.schedule_update()
        return True
