"""Using all cores, with results in the order of the work, and telling how far it has come."""

import atexit
import gc
import math
import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextvars import ContextVar
from functools import cache, partial
from itertools import chain, count, islice
from typing import TypeVar

from lambdamu.core.errors import LambdamuError

Item = TypeVar("Item")
Result = TypeVar("Result")

# Each thread holds a batch, so memory sets the limit on large machines.
MOST_THREADS = 4
_FEWEST_FOR_THREADS = 3
# Enough that the cores end together, and few enough that messages cost little.
_SHARES_PER_CORE = 32
_OBJECTS_BETWEEN_COLLECTIONS = 50_000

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


@cache
def tune_own_process() -> None:
    """For the command and its workers, and never for a program that imports the library."""
    # Idle BLAS threads spin for 2^23 cycles, and not for a tenth of a second.
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "23")
    # Imports and readers make many objects and few cycles, and the end needs no collection.
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)


def in_threads(work: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
    """`map` for work that releases the GIL, holding only a few items at a time."""
    items = iter(items)
    # Even a small file has two loads, and starting threads takes longer than those.
    first = list(islice(items, _FEWEST_FOR_THREADS))
    threads = min(cores(), MOST_THREADS)
    if len(first) < _FEWEST_FOR_THREADS or threads == 1:
        yield from map(work, chain(first, items))
        return
    pending: deque[Future[Result]] = deque()
    with ThreadPoolExecutor(threads) as pool:
        try:
            pending.extend(pool.submit(work, first.pop(0)) for _ in range(len(first)))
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
    if len(items) < worthwhile_from or cores() == 1:
        return list(_tracked(map(work, items), activity, items))
    from lambdamu.core.children.pool import ONE_THREAD, ChildLost, in_children

    size, done = math.ceil(len(items) / (cores() * _SHARES_PER_CORE)), count(1)
    shares = [partial(_in_a_child, work, items[i : i + size]) for i in range(0, len(items), size)]
    try:
        outcomes = in_children(
            shares,
            lambda _: report_progress(activity, next(done) / len(items)),
            at_once=cores(),
            reuse=True,
            environment=ONE_THREAD,
        )
    except ChildLost as error:
        remedy = "If memory ran out, split the work or use a larger machine."
        raise ChildLost(f"{activity} stopped, as {error.cause}.", remedy) from None
    return [unwrap(outcome) for share in outcomes for outcome in share]


def _in_a_child(
    work: Callable[[Item], Result], items: Sequence[Item]
) -> list[Result | LambdamuError]:
    from lambdamu.core.children.inside import tell

    tune_own_process()
    outcomes = []
    for item in items:
        outcomes.append(outcome_of(work, item))
        tell(None)
    return outcomes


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
