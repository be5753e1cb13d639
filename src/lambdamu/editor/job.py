"""One thing that the editor keeps computed. It never holds the result of an earlier question."""

import asyncio
from collections.abc import Callable
from functools import partial
from typing import Any, Generic, TypeVar

from lambdamu.core.documents import Place
from lambdamu.core.errors import LambdamuError
from lambdamu.editor.worker import Progress, Worker

Result = TypeVar("Result")


class Job(Generic[Result]):
    """It has at most one of `result`, `error` and `progress`, or it `is_cancelled`."""

    def __init__(self, warm_up: Callable[[], object], on_change: Callable[[], None]) -> None:
        self.worker, self._on_change = Worker(warm_up), on_change
        self._asked: tuple[Callable[..., Result], tuple[Any, ...]] | None = None
        self._task: asyncio.Task[None] | None = None
        self.result: Result | None = None
        self.error: LambdamuError | None = None
        self.progress: Progress | None = None
        self.is_cancelled = False

    @property
    def error_place(self) -> Place:
        """Empty without an error."""
        return Place.from_text(self.error.place if self.error else "")

    def ask(self, view: Callable[..., Result], *arguments: Any) -> None:
        """Compute `view(*arguments)`, unless that is what it was last asked."""
        if self._asked != (view, arguments):
            self._asked = (view, arguments)
            self.start()

    def start(self) -> None:
        """Compute what it was last asked."""
        self._clear()
        if self._asked:
            (view, arguments), self.progress = self._asked, Progress("Solving", 0)
            self._task = asyncio.create_task(self._compute(partial(view, *arguments)))
        self._on_change()

    def forget(self) -> None:
        """Nothing is asked any more."""
        self._asked = None
        self._clear()

    def cancel(self) -> None:
        """Stop, until it is started or asked something else."""
        self._clear()
        self.is_cancelled = True
        self._on_change()

    def close(self) -> None:
        """For good."""
        self._clear()
        self.worker.close()

    def _clear(self) -> None:
        if self._task:
            self._task.cancel()
        self._task = self.result = self.error = self.progress = None
        self.is_cancelled = False

    async def _compute(self, work: Callable[[], Result]) -> None:
        task = asyncio.current_task()

        def listen(progress: Progress) -> None:
            if self._task is task and self.progress:
                self.progress = progress
                self._on_change()

        outcome = await self.worker.run(work, listen)
        self.progress = None
        if isinstance(outcome, LambdamuError):
            self.error = outcome
        else:
            self.result = outcome
        self._on_change()
