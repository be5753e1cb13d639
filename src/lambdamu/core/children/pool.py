"""Several pieces of work in child processes, under a watchdog."""

from collections.abc import Callable, Mapping, Sequence
from queue import Empty, SimpleQueue
from typing import Any, TypeVar

from lambdamu.core.children.child import Child, Message
from lambdamu.core.children.inside import Kind
from lambdamu.core.errors import NoTrustworthyAnswer

Result = TypeVar("Result")

# For children that have a core each.
ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OPENCV_FOR_THREADS_NUM"), "1"
)
_START_WITHIN_S = 60.0


class ChildLost(NoTrustworthyAnswer):
    """A child aborted, hung, or lost the server."""


def in_children(
    works: Sequence[Callable[[], Result]],
    on_told: Callable[[Any], None],
    *,
    at_once: int = 1,
    reuse: bool = False,
    watchdog_s: float | None = None,
    environment: Mapping[str, str] = {},
) -> list[Result]:
    """What each of `works` returns. No child is left, however this ends.

    Unless processes are in `reuse`, each has a new one, so that no detector remembers another run.
    """
    inbox, idle = SimpleQueue[Message](), list[Child]()
    running: dict[Child, int] = {}
    results: dict[int, Result] = {}
    try:
        while len(results) < len(works):
            wait_s = watchdog_s
            while len(running) < at_once and (number := len(results) + len(running)) < len(works):
                child = idle.pop() if idle else Child(inbox, environment)
                running[child] = number
                child.ask(works[number])
                wait_s = watchdog_s and max(watchdog_s, _START_WITHIN_S)
            try:
                child, kind, content = inbox.get(timeout=wait_s)
            except Empty:
                raise ChildLost(f"nothing happened for {wait_s:g} s") from None
            if kind is Kind.TOLD:
                on_told(content)
            elif kind is Kind.RAISED:
                raise content
            elif kind is Kind.RETURNED:
                results[running.pop(child)] = content
                if reuse:
                    idle.append(child)
                else:
                    child.close()
            elif child in idle:
                idle.remove(child)
                child.close()
            elif child in running:
                raise ChildLost(f"the process {child.cause_of_death()}")
    finally:
        for child in (*running, *idle):
            child.close()
    return [results[number] for number in range(len(works))]
