"""Using all cores, with results in the order of the work, and telling how far it has come."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextvars import ContextVar
from itertools import chain, islice
from typing import TypeVar

from lambdamu.core.errors import LambdamuError

Item = TypeVar("Item")
Result = TypeVar("Result")

# Each thread holds a batch, so memory sets the limit on large machines.
MOST_THREADS = 4

# Set by the command line to draw a bar: called with what is being done and the share done.
progress_listener: ContextVar[Callable[[str, float], None] | None] = ContextVar(
    "progress_listener", default=None
)


def report_progress(activity: str, share: float) -> None:
    """Tell whoever listens how far `activity` has come."""
    if listener := progress_listener.get():
        listener(activity, share)


def cores() -> int:
    """The number of cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_threads(work: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
    """`map` for work that releases the GIL, holding only a few items at a time."""
    items = iter(items)
    first = list(islice(items, 2))
    threads = min(cores(), MOST_THREADS)
    if len(first) < 2 or threads == 1:
        yield from map(work, chain(first, items))
        return
    pending: deque[Future[Result]] = deque()
    with ThreadPoolExecutor(threads) as pool:
        try:
            pending.extend(pool.submit(work, first.pop(0)) for _ in range(2))
            for item in items:
                pending.append(pool.submit(work, item))
                if len(pending) > threads:
                    yield pending.popleft().result()
            while pending:
                yield pending.popleft().result()
        finally:
            for future in pending:
                future.cancel()


def in_processes(
    work: Callable[[Item], Result], items: Sequence[Item], activity: str, worthwhile_from: int
) -> list[Result]:
    """`map` for Python-bound work. Fewer than `worthwhile_from` items stay in this process."""
    outcomes: Iterable[Result | LambdamuError]
    if len(items) < worthwhile_from or cores() == 1:
        outcomes = map(work, items)
    else:
        from joblib import Parallel, delayed

        pool = Parallel(n_jobs=cores(), return_as="generator", max_nbytes=None)
        outcomes = list(
            _tracked(pool(delayed(outcome_of)(work, i) for i in items), activity, items)
        )
    return [unwrap(outcome) for outcome in _tracked(outcomes, activity, items)]


def outcome_of(work: Callable[[Item], Result], item: Item) -> Result | LambdamuError:
    """A refusal travels back as a value, so that the first in order is the one reported."""
    try:
        return work(item)
    except LambdamuError as error:
        return error


def unwrap(outcome: Result | LambdamuError) -> Result:
    """Undo `outcome_of`."""
    if isinstance(outcome, LambdamuError):
        raise outcome
    return outcome


def _tracked(results: Iterable[Result], activity: str, items: Sequence[object]) -> Iterator[Result]:
    for done, result in enumerate(results, 1):
        if len(items) > 1:
            report_progress(activity, done / len(items))
        yield result
