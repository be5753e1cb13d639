"""Compute the editor's results in worker processes, and keep only the answer to the last question.

The work runs in processes because only a process can be stopped in the midst of a solve.
"""

import asyncio
import time
from collections.abc import Callable
from functools import partial
from queue import SimpleQueue
from typing import Any, Generic, NamedTuple, TypeVar

from lambdamu.core.children import Child, Kind, Message, tell
from lambdamu.core.documents import Place
from lambdamu.core.errors import LambdamuError, explained
from lambdamu.core.parallel import progress_listener, tune_this_process

Result = TypeVar("Result")

# Work that is no longer wanted has this long to end by itself, which saves starting a new process.
_GRACE_S = 0.4
_BETWEEN_PROGRESS_REPORTS_S = 0.1
_PROCESS_DIED = LambdamuError(
    "The computation was ended from outside, perhaps for lack of memory.",
    "Try again, or make the model smaller.",
)


class Progress(NamedTuple):
    """What a computation is doing, and the share of that which is done."""

    activity: str
    share: float


class Job(Generic[Result]):
    """One result that the editor keeps up to date, such as the solution or a plot.

    At most one of `result`, `error`, `progress` and `is_cancelled` is set, and it always belongs to
    the last question: a function and its arguments. `on_change` is called when a computation
    starts, progresses, ends or is cancelled.
    """

    def __init__(self, warm_up: Callable[[], object], on_change: Callable[[], None]) -> None:
        self.worker = Worker(warm_up)
        self.result: Result | None = None
        self.error: LambdamuError | None = None
        self.progress: Progress | None = None
        self.is_cancelled = False
        self._on_change = on_change
        self._question: tuple[Callable[..., Result], tuple[Any, ...]] | None = None
        self._task: asyncio.Task[None] | None = None

    @property
    def error_place(self) -> Place:
        """Where the error is in the model. Without an error, the place has no path and no line."""
        return Place.from_text(self.error.place if self.error else "")

    def ask(self, view: Callable[..., Result], *arguments: Any) -> None:
        """Compute `view(*arguments)`, unless that was the last question already."""
        if self._question != (view, arguments):
            self._question = (view, arguments)
            self.start()

    def start(self) -> None:
        """Compute the answer to the last question afresh."""
        self._clear()
        if self._question:
            view, arguments = self._question
            self.progress = Progress("Solving", 0)
            self._task = asyncio.create_task(self._compute(partial(view, *arguments)))
        self._on_change()

    def forget(self) -> None:
        """Drop the question and its answer, without calling `on_change`."""
        self._question = None
        self._clear()

    def cancel(self) -> None:
        """Stop computing, until the job is started again or asked another question."""
        self._clear()
        self.is_cancelled = True
        self._on_change()

    def close(self) -> None:
        """Stop computing, and end the worker's process."""
        self._clear()
        self.worker.close()

    def _clear(self) -> None:
        if self._task:
            self._task.cancel()
        self._task = self.result = self.error = self.progress = None
        self.is_cancelled = False

    async def _compute(self, work: Callable[[], Result]) -> None:
        task = asyncio.current_task()

        def on_progress(progress: Progress) -> None:
            # A report may arrive after its work has ended or has been replaced.
            if self._task is task and self.progress:
                self.progress = progress
                self._on_change()

        outcome = await self.worker.run(work, on_progress)
        self.progress = None
        if isinstance(outcome, LambdamuError):
            self.error = outcome
        else:
            self.result = outcome
        self._on_change()


class Worker:
    """A child process that does one computation at a time, and is replaced if it dies.

    `warm_up` is the first computation of each new process. It only loads modules ahead of need, so
    its outcome is not used.
    """

    def __init__(self, warm_up: Callable[[], object]) -> None:
        self._warm_up = warm_up
        self._lock = asyncio.Lock()
        self._child: Child | None = None
        self._inbox = SimpleQueue[Message]()
        # The outcome of the work that was last sent to the process.
        self._last_outcome: asyncio.Future[Any]

    def ensure_started(self) -> Child:
        """The worker's process, which is started if there has never been one."""
        return self._child or self._start_process()

    async def run(self, work: Callable[[], Any], on_progress: Callable[[Progress], None]) -> Any:
        """The result of `work`, or its error as a value.

        If this call is cancelled and the work does not end within `_GRACE_S`, its process is ended.
        """
        async with self._lock:
            child = self.ensure_started()
            # Wait for the warm-up, or for cancelled work that is still running.
            if await asyncio.shield(self._last_outcome) is _PROCESS_DIED or not child.is_alive:
                child = self._start_process()
                if await asyncio.shield(self._last_outcome) is _PROCESS_DIED:
                    return _PROCESS_DIED
            self._last_outcome = outcome = self._send(child, work, on_progress)
            try:
                return await asyncio.shield(outcome)
            except asyncio.CancelledError:
                asyncio.get_running_loop().call_later(_GRACE_S, self._close_unless_done, outcome)
                raise

    def close(self) -> None:
        """End the process, whatever it is doing."""
        if self._child:
            self._child.close()

    def _start_process(self) -> Child:
        self.close()
        self._inbox = SimpleQueue()
        self._child = Child(self._inbox)
        self._last_outcome = self._send(self._child, self._warm_up, lambda progress: None)
        return self._child

    def _close_unless_done(self, outcome: asyncio.Future[Any]) -> None:
        if not outcome.done():
            self.close()

    def _send(
        self, child: Child, work: Callable[[], Any], on_progress: Callable[[Progress], None]
    ) -> asyncio.Future[Any]:
        """Send `work` to the process, and return a future of its result or its error."""
        loop = asyncio.get_running_loop()
        inbox = self._inbox

        def wait_for_outcome() -> Any:
            while (message := inbox.get()).kind is Kind.TOLD:
                loop.call_soon_threadsafe(on_progress, message.content)
            if message.kind is Kind.ENDED:
                return _PROCESS_DIED
            return explained(message.content) if message.kind is Kind.RAISED else message.content

        child.ask(partial(_run_with_progress, work))
        return loop.run_in_executor(None, wait_for_outcome)


def _run_with_progress(work: Callable[[], Any]) -> Any:
    """Do `work` in the child process, and send its progress to the editor now and then."""
    tune_this_process()
    last_report_s = 0.0

    def report(activity: str, share: float) -> None:
        nonlocal last_report_s
        if time.monotonic() - last_report_s > _BETWEEN_PROGRESS_REPORTS_S:
            last_report_s = time.monotonic()
            tell(Progress(activity, float(share)))

    progress_listener.set(report)
    return work()
