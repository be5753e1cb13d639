"""A process that computes for the editor. Only a process can be stopped in the midst of a solve."""

import asyncio
import multiprocessing
import signal
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

from lambdamu.core.errors import LambdamuError, explained
from lambdamu.core.parallel import progress_listener, tune_own_process

# Work that is no longer wanted may end by itself within this time, which spares a new start.
_GRACE_S = 0.4
_BETWEEN_REPORTS_S = 0.1
_DIED = LambdamuError(
    "The computation was ended from outside, perhaps for lack of memory.",
    "Try again, or make the model smaller.",
)


class Progress(NamedTuple):
    """What is being done, and the share of it that is."""

    activity: str
    share: float


class Worker:
    """Does one piece of work at a time. `warm_up` runs whenever its process starts."""

    def __init__(self, warm_up: Callable[[], object]) -> None:
        self._warm_up, self._turn = warm_up, asyncio.Lock()
        self._process: Any = None
        self._outcome: asyncio.Future[Any]

    def prepare(self) -> None:
        """Start its process, if it has never had one."""
        if self._process is None:
            self._start()

    async def run(self, work: Callable[[], Any], listener: Callable[[Progress], None]) -> Any:
        """The result of `work`, or its error. To cancel this is to stop the work."""
        async with self._turn:
            self.prepare()
            await asyncio.shield(self._outcome)
            if not self._process.is_alive():
                self._start()
                await asyncio.shield(self._outcome)
            with suppress(OSError):
                self._pipe.send(work)
            self._outcome = outcome = self._await_outcome(listener)
            try:
                return await asyncio.shield(outcome)
            except asyncio.CancelledError:
                asyncio.get_running_loop().call_later(_GRACE_S, self._stop_unless_done, outcome)
                raise

    def close(self) -> None:
        """End the process, whatever it is doing."""
        if self._process is not None:
            self._process.kill()
            self._process.join()

    def _start(self) -> None:
        context = multiprocessing.get_context("spawn")
        self._pipe, theirs = context.Pipe()
        self._process = context.Process(target=_serve, args=(theirs, self._warm_up), daemon=True)
        self._process.start()
        theirs.close()
        self._outcome = self._await_outcome(lambda progress: None)

    def _stop_unless_done(self, outcome: asyncio.Future[Any]) -> None:
        if not outcome.done():
            self.close()

    def _await_outcome(self, listener: Callable[[Progress], None]) -> asyncio.Future[Any]:
        loop, pipe = asyncio.get_running_loop(), self._pipe

        def receive() -> Any:
            try:
                while isinstance(message := pipe.recv(), Progress):
                    loop.call_soon_threadsafe(listener, message)
            except (EOFError, OSError):
                return _DIED
            return message

        return loop.run_in_executor(None, receive)


def _serve(pipe: Any, work: Callable[[], object]) -> None:
    # Ctrl+C reaches every process of the terminal, and is for the editor to act on.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    tune_own_process()
    reported_s = 0.0

    def report(activity: str, share: float) -> None:
        nonlocal reported_s
        if time.monotonic() - reported_s > _BETWEEN_REPORTS_S:
            reported_s = time.monotonic()
            pipe.send(Progress(activity, float(share)))

    progress_listener.set(report)
    with suppress(EOFError, OSError):
        while True:
            try:
                outcome = work()
            except Exception as error:
                outcome = explained(error)
            pipe.send(outcome)
            work = pipe.recv()
