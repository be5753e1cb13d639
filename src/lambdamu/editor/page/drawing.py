"""The drawing of the open sketch, and what the pointer does to it."""

from functools import partial

from nicegui import events, ui

from lambdamu.api.editing.outline import Point, as_svg, entries, position_key, why_too_large
from lambdamu.core.documents import Path
from lambdamu.editor.outline import ROOM, Selection, leads_to
from lambdamu.editor.page.fields import Form, attempt, button
from lambdamu.editor.session import Session
from lambdamu.editor.text import edits
from lambdamu.editor.text.yaml_text import YamlText

_ZOOM_STEP, _MOST_ZOOM = 1.4, 12
_HOW = (
    "Double-click to add a state. Drag a state to move it, and drag from the dot at its corner to "
    "draw a transition. Click to select; Delete removes."
)


class Drawing:
    """gestures.js reports states and arrows by their numbers in the diagram."""

    def __init__(self, session: Session) -> None:
        self._session, self._zoom = session, 1.0
        with ui.element().classes("drawing"):
            with ui.element().classes("tools"):
                self._chooser = Form(session, self._has_several, self._build_chooser)
                self._tools = [button("Add state", self._add), button("Arrange", self._arrange)]
                self._add_component = button("Add component", self._new_component)
                ui.space()
                button("Zoom out", partial(self._zoom_by, 1 / _ZOOM_STEP), "zoom_out")
                button("Zoom in", partial(self._zoom_by, _ZOOM_STEP), "zoom_in")
            with ui.element().classes("canvas").props("tabindex=0"):
                self._picture = ui.html().classes("picture")
            self._hint = ui.label().classes("hint")
        ui.on("gesture", self._take)

    def refresh(self) -> None:
        """Follow the session."""
        session, outline, sketch = self._session, self._session.outline, self._session.sketch
        self._chooser.refresh()
        self._picture.content = as_svg(sketch, session.diagram, ROOM, self._marks())
        for tool in self._tools:
            tool.enabled = self._can_edit
        is_flat = bool(outline.sketches[0].states) and not outline.sketches[0].name
        self._add_component.visible = not (is_flat or outline.unreadable)
        if outline.unreadable:
            self._hint.text = "The text cannot be read, and so nothing is drawn."
        elif reason := why_too_large(sketch):
            self._hint.text = f"This is not drawn: it has {reason}. Edit it as text."
        else:
            self._hint.text = _HOW if self._can_edit else "This is edited as text, below."

    @property
    def _can_edit(self) -> bool:
        sketch = self._session.sketch
        is_drawn = not (self._session.outline.unreadable or why_too_large(sketch))
        return sketch.is_one_machine and is_drawn

    def _has_several(self) -> bool:
        return len(self._session.outline.sketches) > 1

    def _build_chooser(self) -> None:
        session = self._session

        def titles() -> list[str]:
            return [sketch.title for sketch in session.outline.sketches]

        def choose(title: str) -> None:
            session.select(titles().index(title))

        if self._has_several():
            self._chooser.choice("drawing", titles, lambda: session.sketch.title, choose)

    def _marks(self) -> dict[Path, str]:
        sketch, selected = self._session.sketch, self._session.selected
        faulty = self._session.answer.error_place.path
        return {
            path: "selected" * (path == selected) + " faulty" * leads_to(path, faulty)
            for path in [own.path for own in sketch.states] + [own.path for own in sketch.arrows]
        }

    def _take(self, event: events.GenericEventArguments) -> None:
        session = self._session
        states, curves = [box.state for box in session.diagram.boxes], session.diagram.curves
        if not self._can_edit:
            return
        match event.args:
            case {"do": "select", "state": int(number)} if number < len(states):
                session.select(session.sketch_number, Selection("states", number))
            case {"do": "select", "arrow": int(number)} if number < len(curves):
                transition = int(curves[number].arrow.path[-1])
                session.select(session.sketch_number, Selection("transitions", transition))
            case {"do": "select"}:
                session.select(session.sketch_number)
            case {"do": "add", "at": [x, y]}:
                self._add((x, y))
            case {"do": "move", "state": int(number), "by": [x, y]} if number < len(states):
                self._move(number, (x, y))
            case {"do": "join", "state": int(one), "to": int(to)} if max(one, to) < len(states):
                join(session, states[one].path, states[to].path[-1])
            case {"do": "delete"}:
                delete_selected(session)

    def _centres(self) -> dict[str, Point]:
        """Once one state is placed by hand, all others stay where they are."""
        return {box.state.key: box.frame.centre for box in self._session.diagram.boxes}

    def _add(self, at: Point | None = None) -> None:
        session, machine, centres = self._session, self._session.sketch.path, self._centres()

        def change(text: YamlText) -> YamlText:
            text = edits.add_state(text, machine)
            *_, name = entries(text.get((*machine, "states")))
            return edits.place(text, centres | {position_key(machine, name): at}) if at else text

        if attempt(session, change):
            session.select(session.sketch_number, Selection("states", len(centres)))

    def _move(self, number: int, by: Point) -> None:
        session, box = self._session, self._session.diagram.boxes[number]
        x, y = box.frame.centre
        points = self._centres() | {box.state.key: (x + by[0], y + by[1])}
        attempt(session, partial(edits.place, points=points))
        session.select(session.sketch_number, Selection("states", number))

    def _arrange(self) -> None:
        attempt(self._session, partial(edits.arrange, machine=self._session.sketch.path))

    def _new_component(self) -> None:
        if attempt(self._session, edits.add_component):
            self._session.select(len(self._session.outline.sketches) - 1)

    def _zoom_by(self, factor: float) -> None:
        self._zoom = min(max(self._zoom * factor, 1), _MOST_ZOOM)
        self._picture.style(f"--zoom: {self._zoom}")


def join(session: Session, origin: Path, target: str | int) -> None:
    """Add a transition, and select it."""
    machine = origin[:-2]
    number = len(edits.transitions_of(session.text, machine))
    if attempt(session, lambda text: edits.add_transition(text, machine, origin[-1], target)):
        session.select(session.sketch_number, Selection("transitions", number))


def delete_selected(session: Session) -> None:
    """The state or transition."""
    if path := session.selected:
        delete = edits.delete_state if session.selected_in("states") else YamlText.remove
        if attempt(session, lambda text: delete(text, path)):
            session.select(session.sketch_number)
