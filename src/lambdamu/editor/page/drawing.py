"""Show the open sketch as a drawing, and turn the pointer's gestures on it into edits."""

from collections.abc import Callable
from functools import partial

from nicegui import events, ui

from lambdamu.api.editing import Point, as_mapping, as_svg, position_key, why_too_large
from lambdamu.core.documents import Key, Path
from lambdamu.editor.outline import Selection, is_prefix
from lambdamu.editor.page.fields import Form, button, try_edit
from lambdamu.editor.session import CANVAS_SIZE, Session
from lambdamu.editor.text import edits
from lambdamu.editor.text.yaml_text import YamlText

_ZOOM_STEP, _MOST_ZOOM = 1.4, 12
_INSTRUCTIONS = (
    "Double-click adds a state. Drag a state to move it, or its dot to draw a transition. "
    "Click or Tab selects, Enter edits, and Delete removes."
)


class Drawing:
    """The drawing with its tools. gestures.js reports states and arrows by their numbers in it.

    `focus_form` puts the cursor into the form of the selection.
    """

    def __init__(self, session: Session, focus_form: Callable[[], None]) -> None:
        self._session = session
        self._focus_form = focus_form
        self._zoom = 1.0
        with ui.element().classes("drawing"):
            with ui.element().classes("tools"):
                self._chooser = Form(session, self._has_several_sketches, self._build_chooser)
                self._add_state_button = button("Add state", self._add_state)
                self._arrange_button = button("Arrange", self._arrange)
                self._add_component_button = button("Add component", self._add_component)
                ui.space()
                button("Zoom out", partial(self._zoom_by, 1 / _ZOOM_STEP), "zoom_out")
                button("Zoom in", partial(self._zoom_by, _ZOOM_STEP), "zoom_in")
            with ui.element().classes("canvas").props("tabindex=0 role=group aria-label=Drawing"):
                self._picture = ui.html().classes("picture")
            self._hint = ui.label().classes("hint")
        ui.on("gesture", self._on_gesture)

    def refresh(self) -> None:
        session = self._session
        outline, sketch = session.outline, session.sketch
        self._chooser.refresh()
        self._picture.content = as_svg(sketch, session.diagram, CANVAS_SIZE, self._css_classes())
        self._add_state_button.enabled = self._arrange_button.enabled = self._can_edit
        # A model that has states at its top level cannot have components too.
        is_flat = bool(outline.sketches[0].states) and not outline.sketches[0].name
        self._add_component_button.visible = outline.is_readable and not is_flat
        if not outline.is_readable:
            self._hint.text = "The text cannot be read, and so nothing is drawn."
        elif reason := why_too_large(sketch):
            self._hint.text = f"This is not drawn: it has {reason}. Edit it as text."
        else:
            self._hint.text = _INSTRUCTIONS if self._can_edit else "This is edited as text, below."

    @property
    def _can_edit(self) -> bool:
        sketch = self._session.sketch
        is_drawn = self._session.outline.is_readable and not why_too_large(sketch)
        return sketch.is_one_machine and is_drawn

    def _has_several_sketches(self) -> bool:
        return len(self._session.outline.sketches) > 1

    def _build_chooser(self) -> None:
        """Offer the choice of the open sketch, if there are several."""
        session = self._session

        def titles() -> list[str]:
            return [sketch.title for sketch in session.outline.sketches]

        def choose(title: str) -> None:
            session.select(titles().index(title))

        if self._has_several_sketches():
            self._chooser.choice("drawing", titles, lambda: session.sketch.title, choose)

    def _css_classes(self) -> dict[Path, str]:
        """The classes that mark each state and arrow as selected, or as having the error."""
        sketch, selected = self._session.sketch, self._session.selected
        error_path = self._session.solution.error_place.path
        classes = {}
        for path in [state.path for state in sketch.states] + [a.path for a in sketch.arrows]:
            classes[path] = "selected" if path == selected else ""
            if is_prefix(path, error_path):
                classes[path] += " faulty"
        return classes

    def _on_gesture(self, event: events.GenericEventArguments) -> None:
        """Act on a gesture. Its numbers are checked, as the drawing may have changed since."""
        if not self._can_edit:
            return
        session = self._session
        states = [box.state for box in session.diagram.boxes]
        count, curves = len(states), session.diagram.curves
        match event.args:
            case {"do": "select", "state": int(number)} if number < count:
                session.select(session.sketch_number, Selection("states", number))
            case {"do": "select", "arrow": int(number)} if number < len(curves):
                transition = int(curves[number].arrow.path[-1])
                session.select(session.sketch_number, Selection("transitions", transition))
            case {"do": "select"}:
                session.select(session.sketch_number)
            case {"do": "add", "at": [x, y]}:
                if self._add_state((x, y)):
                    self._focus_form()
            case {"do": "move", "state": int(number), "by": [x, y]} if number < count:
                self._move_state(number, (x, y))
            case {"do": "join", "state": int(start), "to": int(end)} if max(start, end) < count:
                if add_and_select_transition(session, states[start].path, states[end].path[-1]):
                    self._focus_form()
            case {"do": "open"}:
                self._focus_form()
            case {"do": "delete"}:
                delete_selected(session)

    def _present_positions(self) -> dict[str, Point]:
        """Where each state is drawn. All are written when one is placed, so that they stay put."""
        return {box.state.key: box.frame.centre for box in self._session.diagram.boxes}

    def _add_state(self, at: Point | None = None) -> bool:
        session = self._session
        machine = session.sketch.path
        positions = self._present_positions()

        def add_and_place(text: YamlText) -> YamlText:
            text = edits.add_state(text, machine)
            if at is None:
                return text
            *_, name = as_mapping(text.get((*machine, "states")))
            return edits.set_positions(text, positions | {position_key(machine, name): at})

        if is_added := try_edit(session, add_and_place):
            session.select(session.sketch_number, Selection("states", len(positions)))
        return is_added

    def _move_state(self, number: int, by: Point) -> None:
        session = self._session
        box = session.diagram.boxes[number]
        x, y = box.frame.centre
        points = self._present_positions() | {box.state.key: (x + by[0], y + by[1])}
        try_edit(session, partial(edits.set_positions, points=points))
        session.select(session.sketch_number, Selection("states", number))

    def _arrange(self) -> None:
        try_edit(self._session, partial(edits.clear_positions, machine=self._session.sketch.path))

    def _add_component(self) -> None:
        if try_edit(self._session, edits.add_component):
            self._session.select(len(self._session.outline.sketches) - 1)

    def _zoom_by(self, factor: float) -> None:
        self._zoom = min(max(self._zoom * factor, 1), _MOST_ZOOM)
        self._picture.style(f"--zoom: {self._zoom}")


def add_and_select_transition(session: Session, origin: Path, target: Key) -> bool:
    """Add a transition from the state at the path `origin` to `target`. False if it is refused."""
    machine = origin[:-2]
    number = len(edits.transition_paths(session.text, machine))
    add = partial(edits.add_transition, machine=machine, origin=origin[-1], target=target)
    if is_added := try_edit(session, add):
        session.select(session.sketch_number, Selection("transitions", number))
    return is_added


def delete_selected(session: Session) -> None:
    """Delete the selected state or transition, if there is one."""
    if path := session.selected:
        delete = edits.delete_state if session.selected_in("states") else YamlText.remove
        if try_edit(session, lambda text: delete(text, path)):
            session.select(session.sketch_number)
