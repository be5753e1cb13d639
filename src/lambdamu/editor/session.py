"""Hold the editor's state: the text and its history, the selection, the questions and the results.

There is one session, which every open page shows. The text of the file is the only model. After any
change the session asks its jobs the questions that now apply, and then refreshes the pages.
"""

import asyncio
import os
import time
from collections.abc import Callable, Collection
from dataclasses import replace
from functools import lru_cache, partial
from typing import Protocol

from lambdamu.api import editing
from lambdamu.core.documents import Document, Path
from lambdamu.core.files import uninterrupted
from lambdamu.editor.history import History
from lambdamu.editor.job import Job
from lambdamu.editor.model_file import ModelFile
from lambdamu.editor.options import OVER_TIME, RANKING, SIMULATION, SWEEP, Options, split
from lambdamu.editor.outline import Outline, Selection, Table
from lambdamu.editor.recovery import LeftCopy, Recovery
from lambdamu.editor.text.yaml_text import YamlText

Edit = Callable[[YamlText], YamlText]
# The width and height of the part of the drawing that is always in view, in points.
CANVAS_SIZE: editing.Point = (640, 420)

# Changes within this time lead to one update.
_UPDATE_DELAY_S = 0.02
# Keystrokes are applied after a pause as long as the last ones took to process, so that they never
# pile up, but after this time at the latest.
_LONGEST_TYPING_PAUSE_S = 0.5
# Workers solve this tiny model first, which loads the libraries before the user waits for them.
_WARM_UP = editing.Question(
    "{states: {a: {initial: 1}, b: {down: true}}, transitions: [{from: a, to: b, after: 1 s}]}", ""
)


class Listener(Protocol):
    """A page that shows the session."""

    def clear_results(self) -> None:
        """Take all results off the page at once, without reading the text."""

    def refresh(self) -> None:
        """Bring the page up to date with the session."""

    def confirm_names(self) -> None:
        """Apply any name that has been typed, and whose box has not been left yet."""


class Session:
    """The state of the editor.

    Attributes
    ----------
    solution, analysis, plot
        The jobs that compute the solved model, the analysis of the open tab, and the plot of the
        selected transition's time.
    listeners
        The pages that are open.
    change_on_disk
        What something else has done to the file: "changed", "deleted" or nothing.
    """

    def __init__(self, file: ModelFile, rates: tuple[str, ...], options: Options) -> None:
        self.file = file
        self.rates = rates
        self.options = options
        self.listeners: list[Listener] = []
        self.selection: Selection | None = None
        self.change_on_disk = ""
        self.recovery = Recovery(file.path)
        self._history = History(file.text)
        self._outline = Outline(YamlText(file.text, str(file.path)))
        # The last readable outline, whose names the options use.
        self._named_outline = self._outline
        self._sketch_number = 0
        self._rates_stamp = _stamp_of_rates(rates)
        # The last diagram, and the sketch and positions that it was laid out for.
        self._diagram = editing.Diagram([], [])
        self._laid_out_for: object = None
        # The last diagram of each sketch that was not empty, by its title.
        self._drawn: dict[str, editing.Diagram] = {}
        # The field that is being typed in, and the function that applies its latest text.
        self._pending_typing: tuple[object, Callable[[], object]] | None = None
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
        """Whether the present text is the one that was last read or saved."""
        return self.file.exists and not self.has_unsaved_work

    @property
    def has_unsaved_work(self) -> bool:
        """Whether something would be lost with the present text. A new, empty model is nothing."""
        return self.history.text != self.file.text or self.change_on_disk == "deleted"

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

        The last layout is kept, as most edits change no label and a layout can take a second. A
        new one leaves in place the arrows that the edit has not touched.
        """
        sketch, positions = self.sketch, editing.positions_in(self.outline.data)
        if self._laid_out_for != (sketch, positions):
            if editing.why_too_large(sketch):
                self._diagram = editing.Diagram([], [])
            else:
                previous = self._drawn.get(sketch.title)
                self._diagram = editing.lay_out(sketch, positions, CANVAS_SIZE, previous)
                if self._diagram.boxes:
                    self._drawn[sketch.title] = self._diagram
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
    def rates_names(self) -> list[str]:
        """The names under which rates files were given."""
        return [name for name, _ in editing.named_sources(self.rates) if name != editing.UNNAMED]

    @property
    def fit_choices(self) -> editing.FitChoices:
        """What the selected transition's rates file, or else the model's rates, offer to it."""
        files = dict(editing.named_sources(self.rates))
        path = self.selected_in("transitions")
        name = self.text.get((*path, "fitted", "rates")) if path else None
        if files:
            file = files.get(str(name or editing.UNNAMED)) or next(iter(files.values()))
            return _fit_choices_of_file(file, self._rates_stamp)
        return editing.fit_choices(None, Document(self.outline.data, ""))

    @property
    def subject(self) -> str:
        """The title of what is ranked or swept."""
        solution = self.solution.result
        return _chosen_or_first(self.options.subject, solution.subjects if solution else ())

    @property
    def parameter(self) -> str:
        """The parameter that is swept."""
        solution = self.solution.result
        return _chosen_or_first(self.options.parameter, solution.parameters if solution else ())

    def edit(self, change: Edit, typing_in: object = None) -> None:
        """Apply `change` to the text. If it raises, nothing has changed."""
        self._outline = Outline(change(self.text))
        self.replace_text(self._outline.text.text, typing_in)

    def replace_text(self, text: str, typing_in: object = None) -> None:
        self.history.push(text, typing_in)
        self.schedule_update()

    def note_keystroke(self, field: object, apply: Callable[[], object]) -> None:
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
        self.replace_text(self.file.text)
        self.check_files()

    def restore(self, copy: LeftCopy) -> None:
        """Take the text of a recovery copy, which this editor's own copy then replaces."""
        self.replace_text(copy.text)
        self.check_files()
        if not self.recovery.fault:
            self.discard(copy)

    def discard(self, copy: LeftCopy) -> None:
        self.recovery.discard(copy)
        self.schedule_update()

    def check_files(self) -> None:
        """Notice changes of the model file and the rates file, and update the recovery copy."""
        if (rates_stamp := _stamp_of_rates(self.rates)) != self._rates_stamp:
            self._rates_stamp = rates_stamp
            self._forget_results()
            self.schedule_update()
        before = self.change_on_disk, self.recovery.fault
        has_changed = self.file.has_changed
        self.change_on_disk = (
            "deleted" if self.file.is_deleted else "changed" if has_changed else ""
        )
        self.recovery.keep(self.history.text if self.has_unsaved_work else None)
        if (self.change_on_disk, self.recovery.fault) != before:
            self.schedule_update()

    def schedule_update(self) -> None:
        """Have the jobs and the pages brought up to date shortly. Call this after any change."""
        if not self._update_timer:
            self._start_update_timer(_UPDATE_DELAY_S)

    def close(self) -> None:
        """Keep what is unsaved in the recovery copy, stop updating, and end the workers."""
        with uninterrupted():
            for listener in self.listeners:
                listener.confirm_names()
            self.check_files()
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
            self._follow_renaming()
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

    def _follow_renaming(self) -> None:
        """Carry a new name over to the options, whether a form, the text or an undo has made it."""
        if (outline := self.outline).is_readable and outline is not self._named_outline:
            earlier, self._named_outline = self._named_outline, outline
            self.options.rename(
                outline.renamed_states(earlier), outline.renamed_parameters(earlier)
            )

    def _forget_results(self) -> None:
        for job in (self.solution, self.analysis, self.plot):
            job.forget()

    def _ask_jobs(self) -> None:
        """Give each job only the options that it needs, so that no other option restarts it."""
        options = self.options
        text = self.outline.text_without_positions
        for_plot = editing.Question(text, str(self.file.path), self.rates, unit=options.unit)
        for_analysis = replace(for_plot, given_not=split(options.given_not))
        for_solution = replace(for_analysis, at=split(options.at), require=split(options.require))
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
        subject = solution.subjects.get(self.subject)
        if options.tab == OVER_TIME:
            question = replace(question, require=split(options.require))
            self.analysis.ask(editing.over_time_view, question, options.until)
        elif options.tab == RANKING and subject:
            self.analysis.ask(editing.ranking_view, question, subject)
        elif options.tab == SWEEP and subject:
            span = (options.low, options.high)
            self.analysis.ask(editing.sweep_view, question, subject, self.parameter, span)
        elif options.tab == SIMULATION:
            self.analysis.ask(editing.simulation_view, question, options.until, options.runs)
        else:
            self.analysis.forget()


def _chosen_or_first(chosen: str, choices: Collection[str]) -> str:
    return chosen if chosen in choices else next(iter(choices), chosen)


def _stamp_of_rates(rates: tuple[str, ...]) -> tuple[object, ...]:
    return tuple(_file_stamp(path) for _, path in editing.named_sources(rates))


def _file_stamp(path: str) -> tuple[int, ...]:
    """Numbers that change when a file is written or replaced; none if there is no such file."""
    try:
        status = os.stat(path)
    except OSError:
        return ()
    return status.st_ino, status.st_mtime_ns, status.st_size


@lru_cache(maxsize=1)
def _fit_choices_of_file(rates: str, stamp: tuple[object, ...]) -> editing.FitChoices:
    """The choices in a rates file. `stamp` is only part of the cache's key."""
    return editing.fit_choices(rates, Document(None, ""))
