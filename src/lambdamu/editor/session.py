"""All that the editor knows. Every page that is open shows this one session."""

import asyncio
import os
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import Protocol

from lambdamu.api.editing import views
from lambdamu.api.editing.outline import Diagram, FitChoices, Sketch, fit_choices
from lambdamu.core.documents import Document, Path
from lambdamu.editor.history import History
from lambdamu.editor.job import Job
from lambdamu.editor.model_file import ModelFile
from lambdamu.editor.outline import Layouts, Outline, Selection, Table
from lambdamu.editor.text.yaml_text import YamlText

Edit = Callable[[YamlText], YamlText]
STATES, OVER_TIME, RANKING, SWEEP, SIMULATION = TABS = (
    "States",
    "Over time",
    "Ranking",
    "Sweep",
    "Simulation",
)
# Changes within this time are taken together. Keys wait for a pause as long as the last ones
# took to work through, so that they never pile up.
_GATHER_S, _LONGEST_PAUSE_S = 0.02, 0.5
# Solving it loads the libraries before the user waits for them.
_WARM_UP = views.Question(
    "{states: {a: {initial: 1}, b: {down: true}}, transitions: [{from: a, to: b, after: 1 s}]}", ""
)


@dataclass
class Options:
    """What is asked of the model, as it is typed. None of it is saved."""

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
    """A page."""

    def clear_results(self) -> None:
        """At once, and without reading the text."""

    def refresh(self) -> None:
        """Follow the session."""


class Session:
    """After any change, `changed` brings the jobs and then the `listeners` up to date."""

    def __init__(self, file: ModelFile, rates: str | None, options: Options) -> None:
        self.file, self.rates, self.options = file, rates, options
        self._history, self.listeners = History(file.text), list[Listener]()
        self.selection: Selection | None = None
        self.has_changed_on_disk = False
        self._outline, self._layouts = Outline(YamlText(file.text, str(file.path))), Layouts()
        self._sketch_number, self._rates_stamp, self._pause_s = 0, _stamp(rates), _GATHER_S
        self._timer: asyncio.TimerHandle | None = None
        # The field that is being typed in, and what takes its latest text.
        self._typing: tuple[object, Callable[[], None]] | None = None
        plot = partial(views.time_of, _WARM_UP, ("transitions", 0))
        self.answer = Job[views.Answered](partial(views.answer, _WARM_UP), self.changed)
        self.analysis, self.plot = Job[str](plot, self.changed), Job[str](plot, self.changed)
        self.changed()

    @property
    def history(self) -> History:
        """With all that has been typed."""
        self._catch_up()
        return self._history

    @property
    def outline(self) -> Outline:
        """Of the present text."""
        text = self.history.text
        if self._outline.text.text != text:
            self._outline = Outline(YamlText(text, str(self.file.path)))
        return self._outline

    @property
    def text(self) -> YamlText:
        """The present text."""
        return self.outline.text

    @property
    def is_saved(self) -> bool:
        """Whether the file held the present text when it was last read or written."""
        return self.file.exists and self.history.text == self.file.text

    @property
    def sketch_number(self) -> int:
        """That of the open sketch."""
        return min(self._sketch_number, len(self.outline.sketches) - 1)

    @property
    def sketch(self) -> Sketch:
        """The one that is open."""
        return self.outline.sketches[self.sketch_number]

    @property
    def diagram(self) -> Diagram:
        """That of the open sketch."""
        return self._layouts.of(self.sketch, self.outline.data)

    @property
    def selected(self) -> Path | None:
        """Where the selected state or transition stands."""
        if self.selection is None or not self.sketch.is_one_machine:
            return None
        return self.outline.path_of(self.sketch.path, self.selection)

    def selected_in(self, table: Table) -> Path | None:
        """The same, if it is one of the states, or one of the transitions."""
        path = self.selected
        return path if path and path[-2] == table else None

    @property
    def fit_choices(self) -> FitChoices:
        """What the rates offer."""
        if self.rates:
            return _choices_in(self.rates, self._rates_stamp)
        return fit_choices(None, Document(self.outline.data, ""))

    def edit(self, change: Edit, typing_in: object = None) -> None:
        """Change the text. If `change` raises, nothing has changed."""
        self._outline = Outline(change(self.text))
        self.rewrite(self._outline.text.text, typing_in)

    def rewrite(self, text: str, typing_in: object = None) -> None:
        """Put `text` in the place of all of it."""
        self.history.push(text, typing_in)
        self.changed()

    def key_in(self, field: object, take: Callable[[], None]) -> None:
        """The results go at once. `take` is called after a pause, or before anything else."""
        if self._typing and self._typing[0] is not field:
            self._catch_up()
        self._typing = field, take
        self._forget()
        for listener in self.listeners:
            listener.clear_results()
        if self._timer:
            self._timer.cancel()
        self._timer = asyncio.get_running_loop().call_later(self._pause_s, self._bring_up_to_date)

    def select(self, sketch_number: int, selection: Selection | None = None) -> None:
        """Open a sketch."""
        self._catch_up()
        self._sketch_number, self.selection = sketch_number, selection
        self.changed()

    def undo(self) -> None:
        """The last change of the text."""
        self.history.undo()
        self.changed()

    def redo(self) -> None:
        """The last change that was undone."""
        self.history.redo()
        self.changed()

    def save(self, overwrite: bool = False) -> None:
        """See `ModelFile.save`."""
        self.file.save(self.history.text, overwrite)
        self.history.end_step()
        self.look_at_the_files()
        self.changed()

    def load(self) -> None:
        """Take the text that the file now has. This too can be undone."""
        self.file.load()
        self.look_at_the_files()
        self.rewrite(self.file.text)

    def look_at_the_files(self) -> None:
        """Notice a change of the model file, and solve again after one of the rates."""
        has_changed, stamp = self.file.has_changed, _stamp(self.rates)
        if (has_changed, stamp) != (self.has_changed_on_disk, self._rates_stamp):
            if stamp != self._rates_stamp:
                self._forget()
            self.has_changed_on_disk, self._rates_stamp = has_changed, stamp
            self.changed()

    def changed(self) -> None:
        """Say that anything has."""
        if not self._timer:
            self._timer = asyncio.get_running_loop().call_later(_GATHER_S, self._bring_up_to_date)

    def close(self) -> None:
        """End the workers."""
        if self._timer:
            self._timer.cancel()
        for job in (self.answer, self.analysis, self.plot):
            job.close()

    def _catch_up(self) -> None:
        if self._typing:
            (_, take), self._typing = self._typing, None
            take()

    def _bring_up_to_date(self) -> None:
        began_s, is_typing = time.monotonic(), self._typing is not None
        try:
            self._catch_up()
            self._ask()
        except Exception:
            self._forget()
            raise
        finally:
            self._timer = None
            for listener in list(self.listeners):
                listener.refresh()
        if is_typing:
            self._pause_s = min(time.monotonic() - began_s, _LONGEST_PAUSE_S)

    def _forget(self) -> None:
        for job in (self.answer, self.analysis, self.plot):
            job.forget()

    def _ask(self) -> None:
        options = self.options
        model = views.Question(
            self.outline.without_positions, str(self.file.path), self.rates, unit=options.unit
        )
        question = replace(model, given_not=_several(options.given_not))
        in_full = replace(question, at=_several(options.at), require=_several(options.require))
        self.answer.ask(views.answer, in_full)
        if transition := self.selected_in("transitions"):
            self.plot.ask(views.time_of, model, transition)
        else:
            self.plot.forget()
        if not self.answer.progress:
            # Not before, as their start would hold up the first answer.
            self.plot.worker.prepare()
            self.analysis.worker.prepare()
        if self.answer.result:
            self._analyse(question, self.answer.result)
        else:
            self.analysis.forget()

    def _analyse(self, question: views.Question, answered: views.Answered) -> None:
        options = self.options
        if options.subject not in answered.subjects:
            options.subject = next(iter(answered.subjects), "")
        if options.parameter not in answered.parameters:
            options.parameter = next(iter(answered.parameters), "")
        subject, span = answered.subjects.get(options.subject), (options.low, options.high)
        if options.tab == OVER_TIME:
            self.analysis.ask(views.course, question, options.until)
        elif options.tab == RANKING and subject:
            self.analysis.ask(views.ranking, question, subject)
        elif options.tab == SWEEP and subject:
            self.analysis.ask(views.sweep, question, subject, options.parameter, span)
        elif options.tab == SIMULATION:
            self.analysis.ask(views.simulation, question, options.until, options.runs)
        else:
            self.analysis.forget()


def _several(typed: str) -> tuple[str, ...]:
    """Semicolons part them, as a comma may be a decimal mark or part of a name."""
    return tuple(filter(None, map(str.strip, typed.split(";"))))


def _stamp(path: str | None) -> tuple[int, ...]:
    try:
        found = os.stat(path or "")
    except OSError:
        return ()
    return found.st_ino, found.st_mtime_ns, found.st_size


@lru_cache(maxsize=1)
def _choices_in(rates: str, stamp: tuple[int, ...]) -> FitChoices:
    return fit_choices(rates, Document(None, ""))
