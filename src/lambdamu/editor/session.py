"""Hold the editor's state: the text and its history, the selection, the questions and the results.

There is one session, which every open page shows. The text of the file is the only model. After any
change the session asks its jobs the questions that now apply, and then refreshes the pages.
"""

import asyncio
import os
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import Protocol

from lambdamu.api import editing
from lambdamu.core.documents import Document, Path
from lambdamu.editor.job import Job
from lambdamu.editor.model_file import ModelFile
from lambdamu.editor.outline import Outline, Selection, Table
from lambdamu.editor.text.yaml_text import YamlText

Edit = Callable[[YamlText], YamlText]
TABS = ("States", "Over time", "Ranking", "Sweep", "Simulation")
STATES, OVER_TIME, RANKING, SWEEP, SIMULATION = TABS
# The width and height of the part of the drawing that is always in view, in points.
CANVAS_SIZE: editing.Point = (640, 420)

_MOST_UNDO_STEPS = 500
# Keystrokes in one field that follow each other within this time are one step of the history.
_SAME_STEP_WITHIN_S = 1.0
# Changes within this time lead to one update.
_UPDATE_DELAY_S = 0.02
# Keystrokes are applied after a pause as long as the last ones took to process, so that they never
# pile up, but after this time at the latest.
_LONGEST_TYPING_PAUSE_S = 0.5
# Workers solve this tiny model first, which loads the libraries before the user waits for them.
_WARM_UP = editing.Question(
    "{states: {a: {initial: 1}, b: {down: true}}, transitions: [{from: a, to: b, after: 1 s}]}", ""
)


@dataclass
class Options:
    """The questions that are asked of the model, as they are typed. None of them is saved.

    The first four are the options of `solve`. The others belong to the open `tab`: the end time of
    a plot or simulation, the title of the total that is ranked or swept (`subject`), the swept
    `parameter` with its range from `low` to `high`, and the number of simulated `runs`.
    """

    at: str = ""
    require: str = ""
    given_not: str = ""
    unit: str = "h"
    tab: str = STATES
    until: str = "10 h"
    subject: str = ""
    parameter: str = ""
    low: str = "0.01"
    high: str = "100"
    runs: str = "1000"


class Listener(Protocol):
    """A page that shows the session."""

    def clear_results(self) -> None:
        """Take all results off the page at once, without reading the text."""

    def refresh(self) -> None:
        """Bring the page up to date with the session."""


class History:
    """The present `text`, with the whole texts that undo and redo lead to."""

    def __init__(self, text: str) -> None:
        self.text = text
        self.earlier: deque[str] = deque(maxlen=_MOST_UNDO_STEPS)
        self.later: list[str] = []
        self._typing_in: object = None
        self._last_change_s = 0.0

    def push(self, text: str, typing_in: object = None) -> None:
        """Make `text` the present one. `typing_in` identifies the field, if it was typed in one."""
        if text == self.text:
            return
        now_s = time.monotonic()
        is_same_field = typing_in is not None and typing_in is self._typing_in
        if not (is_same_field and now_s - self._last_change_s < _SAME_STEP_WITHIN_S):
            self.earlier.append(self.text)
        self.text = text
        self.later.clear()
        self._typing_in = typing_in
        self._last_change_s = now_s

    def end_step(self) -> None:
        """Make the next keystroke begin a new step."""
        self._typing_in = None

    def undo(self) -> None:
        if self.earlier:
            self.later.append(self.text)
            self.text = self.earlier.pop()
            self.end_step()

    def redo(self) -> None:
        if self.later:
            self.earlier.append(self.text)
            self.text = self.later.pop()
            self.end_step()


class Session:
    """The state of the editor.

    Attributes
    ----------
    solution, analysis, plot
        The jobs that compute the solved model, the analysis of the open tab, and the plot of the
        selected transition's time.
    listeners
        The pages that are open.
    """

    def __init__(self, file: ModelFile, rates: str | None, options: Options) -> None:
        self.file = file
        self.rates = rates
        self.options = options
        self.listeners: list[Listener] = []
        self.selection: Selection | None = None
        self.has_changed_on_disk = False
        self._history = History(file.text)
        self._outline = Outline(YamlText(file.text, str(file.path)))
        self._sketch_number = 0
        self._rates_stamp = _file_stamp(rates)
        # The last diagram, and the sketch and positions that it was laid out for.
        self._diagram = editing.Diagram([], [])
        self._laid_out_for: object = None
        # The field that is being typed in, and the function that applies its latest text.
        self._pending_typing: tuple[object, Callable[[], None]] | None = None
        self._typing_pause_s = _UPDATE_DELAY_S
        self._update_timer: asyncio.TimerHandle | None = None
        warm_up_solver = partial(editing.solution_view, _WARM_UP)
        warm_up_plots = partial(editing.transition_time_view, _WARM_UP, ("transitions", 0))
        self.solution = Job[editing.SolutionView](warm_up_solver, self.schedule_update)
        self.analysis = Job[str](warm_up_plots, self.schedule_update)
        self.plot = Job[str](warm_up_plots, self.schedule_update)
        self.schedule_update()

    @property
    def history(self) -> History:
        """The history of the text, after applying any keystrokes that are pending."""
        self._apply_pending_typing()
        return self._history

    @property
    def outline(self) -> Outline:
        """The outline of the present text."""
        text = self.history.text
        if self._outline.text.text != text:
            self._outline = Outline(YamlText(text, str(self.file.path)))
        return self._outline

    @property
    def text(self) -> YamlText:
        return self.outline.text

    @property
    def is_saved(self) -> bool:
        """Whether the file held the present text when it was last read or saved."""
        return self.file.exists and self.history.text == self.file.text

    @property
    def sketch_number(self) -> int:
        """The number of the open sketch, or of the last one if an edit has removed it."""
        return min(self._sketch_number, len(self.outline.sketches) - 1)

    @property
    def sketch(self) -> editing.Sketch:
        """The sketch that is open."""
        return self.outline.sketches[self.sketch_number]

    @property
    def diagram(self) -> editing.Diagram:
        """The layout of the open sketch, which is empty if the sketch is too large to draw.

        The last layout is kept, as most edits change no label and a layout can take a second.
        """
        sketch, positions = self.sketch, editing.positions_in(self.outline.data)
        if self._laid_out_for != (sketch, positions):
            if editing.why_too_large(sketch):
                self._diagram = editing.Diagram([], [])
            else:
                self._diagram = editing.lay_out(sketch, positions, CANVAS_SIZE)
            self._laid_out_for = (sketch, positions)
        return self._diagram

    @property
    def selected(self) -> Path | None:
        """The path of the selected state or transition."""
        if self.selection is None or not self.sketch.is_one_machine:
            return None
        return self.outline.path_of(self.sketch.path, self.selection)

    def selected_in(self, table: Table) -> Path | None:
        """The path of the selection if it is in `table`, the states or the transitions."""
        path = self.selected
        return path if path and path[-2] == table else None

    @property
    def fit_choices(self) -> editing.FitChoices:
        """What the rates file, or else the model's rates, offer to a fitted transition."""
        if self.rates:
            return _fit_choices_of_file(self.rates, self._rates_stamp)
        return editing.fit_choices(None, Document(self.outline.data, ""))

    def edit(self, change: Edit, typing_in: object = None) -> None:
        """Apply `change` to the text. If it raises, nothing has changed."""
        self._outline = Outline(change(self.text))
        self.replace_text(self._outline.text.text, typing_in)

    def replace_text(self, text: str, typing_in: object = None) -> None:
        self.history.push(text, typing_in)
        self.schedule_update()

    def note_keystroke(self, field: object, apply: Callable[[], None]) -> None:
        """Take the results off the pages at once, and put off `apply`, which makes the edit.

        `apply` is called after a pause in the typing, or sooner if anything else needs the text. A
        further keystroke in the same field replaces it.
        """
        if self._pending_typing and self._pending_typing[0] is not field:
            self._apply_pending_typing()
        self._pending_typing = field, apply
        self._forget_results()
        for listener in self.listeners:
            listener.clear_results()
        if self._update_timer:
            self._update_timer.cancel()
        self._start_update_timer(self._typing_pause_s)

    def select(self, sketch_number: int, selection: Selection | None = None) -> None:
        """Open a sketch, and select one of its states or transitions, or nothing."""
        self._apply_pending_typing()
        self._sketch_number = sketch_number
        self.selection = selection
        self.schedule_update()

    def undo(self) -> None:
        self.history.undo()
        self.schedule_update()

    def redo(self) -> None:
        self.history.redo()
        self.schedule_update()

    def save(self, overwrite: bool = False) -> None:
        """Save the present text. Raises ChangedOnDisk as `ModelFile.save` does."""
        self.file.save(self.history.text, overwrite)
        self.history.end_step()
        self.check_files()
        self.schedule_update()

    def load(self) -> None:
        """Take the text that the file has now. This can be undone like any edit."""
        self.file.load()
        self.check_files()
        self.replace_text(self.file.text)

    def check_files(self) -> None:
        """Notice if the model file has changed on disk, and solve again if the rates file has."""
        if (rates_stamp := _file_stamp(self.rates)) != self._rates_stamp:
            self._rates_stamp = rates_stamp
            self._forget_results()
            self.schedule_update()
        if (has_changed := self.file.has_changed) != self.has_changed_on_disk:
            self.has_changed_on_disk = has_changed
            self.schedule_update()

    def schedule_update(self) -> None:
        """Have the jobs and the pages brought up to date shortly. Call this after any change."""
        if not self._update_timer:
            self._start_update_timer(_UPDATE_DELAY_S)

    def close(self) -> None:
        """Stop updating, and end the worker processes."""
        if self._update_timer:
            self._update_timer.cancel()
        for job in (self.solution, self.analysis, self.plot):
            job.close()

    def _start_update_timer(self, delay_s: float) -> None:
        self._update_timer = asyncio.get_running_loop().call_later(delay_s, self._update)

    def _apply_pending_typing(self) -> None:
        if self._pending_typing:
            _, apply = self._pending_typing
            # Cleared first, because `apply` reads the history, which would call it again.
            self._pending_typing = None
            apply()

    def _update(self) -> None:
        """Ask the jobs and refresh the pages. After a fault, no old result is left standing."""
        began_s = time.monotonic()
        is_typing = self._pending_typing is not None
        try:
            self._apply_pending_typing()
            self._ask_jobs()
        except Exception:
            self._forget_results()
            raise
        finally:
            self._update_timer = None
            for listener in list(self.listeners):
                listener.refresh()
        if is_typing:
            self._typing_pause_s = min(time.monotonic() - began_s, _LONGEST_TYPING_PAUSE_S)

    def _forget_results(self) -> None:
        for job in (self.solution, self.analysis, self.plot):
            job.forget()

    def _ask_jobs(self) -> None:
        """Give each job only the options that it needs, so that no other option restarts it."""
        options = self.options
        text = self.outline.text_without_positions
        for_plot = editing.Question(text, str(self.file.path), self.rates, unit=options.unit)
        for_analysis = replace(for_plot, given_not=_split(options.given_not))
        for_solution = replace(for_analysis, at=_split(options.at), require=_split(options.require))
        self.solution.ask(editing.solution_view, for_solution)
        if transition := self.selected_in("transitions"):
            self.plot.ask(editing.transition_time_view, for_plot, transition)
        else:
            self.plot.forget()
        # The other workers start only once the solution is there, as they would hold it up.
        if not self.solution.progress:
            self.plot.worker.ensure_started()
            self.analysis.worker.ensure_started()
        if self.solution.result:
            self._ask_analysis(for_analysis, self.solution.result)
        else:
            self.analysis.forget()

    def _ask_analysis(self, question: editing.Question, solution: editing.SolutionView) -> None:
        """Ask for the open tab's analysis, of a total and a parameter that the model still has."""
        options = self.options
        if options.subject not in solution.subjects:
            options.subject = next(iter(solution.subjects), "")
        if options.parameter not in solution.parameters:
            options.parameter = next(iter(solution.parameters), "")
        subject = solution.subjects.get(options.subject)
        if options.tab == OVER_TIME:
            self.analysis.ask(editing.over_time_view, question, options.until)
        elif options.tab == RANKING and subject:
            self.analysis.ask(editing.ranking_view, question, subject)
        elif options.tab == SWEEP and subject:
            span = (options.low, options.high)
            self.analysis.ask(editing.sweep_view, question, subject, options.parameter, span)
        elif options.tab == SIMULATION:
            self.analysis.ask(editing.simulation_view, question, options.until, options.runs)
        else:
            self.analysis.forget()


def _split(typed: str) -> tuple[str, ...]:
    """Split a field at semicolons, as a comma may be a decimal mark or part of a name."""
    return tuple(filter(None, map(str.strip, typed.split(";"))))


def _file_stamp(path: str | None) -> tuple[int, ...]:
    """Numbers that change when a file is written or replaced; none if there is no such file."""
    try:
        status = os.stat(path or "")
    except OSError:
        return ()
    return status.st_ino, status.st_mtime_ns, status.st_size


@lru_cache(maxsize=1)
def _fit_choices_of_file(rates: str, stamp: tuple[int, ...]) -> editing.FitChoices:
    """The choices in a rates file. `stamp` is only part of the cache's key."""
    return editing.fit_choices(rates, Document(None, ""))
