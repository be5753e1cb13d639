"""Mapping a function over items in threads or processes, and reporting progress.

Results always come in the order of the items.
"""

import atexit
import gc
import math
import os
import sys
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextvars import ContextVar
from functools import cache, partial
from importlib.util import LazyLoader, find_spec, module_from_spec
from itertools import chain, count, islice
from typing import TypeVar

from lambdamu.core.errors import LambdamuError

Item = TypeVar("Item")
Result = TypeVar("Result")

# Each thread holds a batch, so memory sets the limit on large machines.
MOST_THREADS = 4
_FEWEST_FOR_THREADS = 3
# Enough chunks that the cores finish together, and few enough that messages cost little.
_CHUNKS_PER_CORE = 32
_OBJECTS_BETWEEN_COLLECTIONS = 50_000

# The command line sets this to draw a bar. It is called with the activity and the share done.
progress_listener: ContextVar[Callable[[str, float], None] | None] = ContextVar(
    "progress_listener", default=None
)


def report_progress(activity: str, share: float) -> None:
    """Tell the progress listener, if there is one, what `share` of `activity` is done."""
    if listener := progress_listener.get():
        listener(activity, share)


def cores() -> int:
    """The number of cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@cache
def tune_this_process() -> None:
    """Tune BLAS and the garbage collector for speed.

    This is for lambdamu's command and its workers, and never for a program that imports the
    library.
    """
    # Idle BLAS threads spin for 2^23 cycles, and not for a tenth of a second.
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "23")
    # Imports and readers make many objects and few cycles, and no collection is needed at exit.
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)


def defer_numpy_tools() -> None:
    """Keep NumPy's Fortran compiler and test tools from loading until they are used.

    SciPy's import touches every name of NumPy, and these two make a twentieth of a command's start.
    Like `tune_this_process`, this is never for a program that imports the library.
    """
    import numpy

    for name in ("f2py", "testing"):
        if name not in vars(numpy) and (spec := find_spec(f"numpy.{name}")) and spec.loader:
            spec.loader = LazyLoader(spec.loader)
            sys.modules[spec.name] = vars(numpy)[name] = module_from_spec(spec)
            spec.loader.exec_module(sys.modules[spec.name])


def in_threads(work: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
    """Map `work` over `items` in threads, for work that releases the GIL.

    Only a few items are held in memory at a time.
    """
    items = iter(items)
    # Even a small file is read in two loads, and starting threads takes longer than those do.
    first = list(islice(items, _FEWEST_FOR_THREADS))
    threads = min(cores(), MOST_THREADS)
    if len(first) < _FEWEST_FOR_THREADS or threads == 1:
        yield from map(work, chain(first, items))
        return
    pending: deque[Future[Result]] = deque()
    with ThreadPoolExecutor(threads) as pool:
        try:
            while first:
                pending.append(pool.submit(work, first.pop(0)))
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
    work: Callable[[Item], Result], items: Sequence[Item], activity: str, worthwhile_from: float
) -> list[Result]:
    """Map `work` over `items` in child processes, for work that holds the GIL.

    Fewer than `worthwhile_from` items are done in this process. `activity` labels the progress bar.
    """
    if len(items) < worthwhile_from or cores() == 1:
        results = []
        for item in items:
            results.append(work(item))
            if len(items) > 1:
                report_progress(activity, len(results) / len(items))
        return results
    from lambdamu.core.children import ONE_THREAD, ChildLost, in_children

    size = math.ceil(len(items) / (cores() * _CHUNKS_PER_CORE))
    chunks = [partial(_run_chunk, work, items[i : i + size]) for i in range(0, len(items), size)]
    done = count(1)
    try:
        outcomes = in_children(
            chunks,
            lambda _: report_progress(activity, next(done) / len(items)),
            at_once=cores(),
            reuse=True,
            environment=ONE_THREAD,
        )
    except ChildLost as error:
        remedy = "If memory ran out, split the work or use a larger machine."
        raise ChildLost(f"{activity} stopped, as {error.cause}.", remedy) from None
    return [unwrap(outcome) for chunk in outcomes for outcome in chunk]


def _run_chunk(
    work: Callable[[Item], Result], items: Sequence[Item]
) -> list[Result | LambdamuError]:
    """Run `work` on `items` in a child process, and notify the parent after each one."""
    from lambdamu.core.children import tell

    tune_this_process()
    outcomes = []
    for item in items:
        outcomes.append(outcome_of(work, item))
        tell(None)
    return outcomes


def outcome_of(work: Callable[[Item], Result], item: Item) -> Result | LambdamuError:
    """Call `work`, and return a refusal as a value instead of raising it.

    The error that is reported is then that of the first item in order, whichever worker failed
    first.
    """
    try:
        return work(item)
    except LambdamuError as error:
        return error


def unwrap(outcome: Result | LambdamuError) -> Result:
    """Return the result of an `outcome_of`, or raise its error."""
    if isinstance(outcome, LambdamuError):
        raise outcome
    return outcome
