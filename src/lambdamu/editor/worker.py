"""A process that computes for the editor. Only a process can be stopped in the midst of a solve."""

import asyncio
import time
from collections.abc import Callable
from functools import partial
from queue import SimpleQueue
from typing import Any, NamedTuple

from lambdamu.core.children.child import Child, Message
from lambdamu.core.children.inside import Kind, tell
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
        self._child: Child | None = None
        self._inbox = SimpleQueue[Message]()
        self._outcome: asyncio.Future[Any]

    def prepare(self) -> Child:
        """Its process, which is started if it has never had one."""
        return self._child or self._start()

    async def run(self, work: Callable[[], Any], listener: Callable[[Progress], None]) -> Any:
        """The result of `work`, or its error. To cancel this is to stop the work."""
        async with self._turn:
            child = self.prepare()
            if await asyncio.shield(self._outcome) is _DIED or not child.is_alive:
                child = self._start()
                if await asyncio.shield(self._outcome) is _DIED:
                    return _DIED
            self._outcome = outcome = self._begin(child, work, listener)
            try:
                return await asyncio.shield(outcome)
            except asyncio.CancelledError:
                asyncio.get_running_loop().call_later(_GRACE_S, self._stop_unless_done, outcome)
                raise

    def close(self) -> None:
        """End the process, whatever it is doing."""
        if self._child:
            self._child.close()

    def _start(self) -> Child:
        self.close()
        self._inbox = SimpleQueue()
        self._child = Child(self._inbox)
        self._outcome = self._begin(self._child, self._warm_up, lambda progress: None)
        return self._child

    def _stop_unless_done(self, outcome: asyncio.Future[Any]) -> None:
        if not outcome.done():
            self.close()

    def _begin(
        self, child: Child, work: Callable[[], Any], listener: Callable[[Progress], None]
    ) -> asyncio.Future[Any]:
        loop, inbox = asyncio.get_running_loop(), self._inbox

        def receive() -> Any:
            while (message := inbox.get()).kind is Kind.TOLD:
                loop.call_soon_threadsafe(listener, message.content)
            if message.kind is Kind.ENDED:
                return _DIED
            return explained(message.content) if message.kind is Kind.RAISED else message.content

        child.ask(partial(_with_progress, work))
        return loop.run_in_executor(None, receive)


def _with_progress(work: Callable[[], Any]) -> Any:
    tune_own_process()
    reported_s = 0.0

    def report(activity: str, share: float) -> None:
        nonlocal reported_s
        if time.monotonic() - reported_s > _BETWEEN_REPORTS_S:
            reported_s = time.monotonic()
            tell(Progress(activity, float(share)))

    progress_listener.set(report)
    return work()
