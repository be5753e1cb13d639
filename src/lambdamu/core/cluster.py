"""Mapping a function over items on a Dask cluster that is already running."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from lambdamu.core.errors import InputError, LambdamuError, NoTrustworthyAnswer
from lambdamu.core.extras import import_extra
from lambdamu.core.parallel import Item, Result, outcome_of, report_progress, unwrap
from lambdamu.core.version import VERSION

CONNECT_TIMEOUT_S = 10
WORKER_TIMEOUT_S = 30


def on_cluster(
    address: str, work: Callable[[Item], Result], items: Sequence[Item], activity: str
) -> list[Result]:
    """Apply `work` to each item on the cluster at `address`, and return the results in order.

    `activity` labels the progress bar. Dask itself repeats the items of a worker that is lost.
    """
    distributed = import_extra("distributed", "dask", "--scheduler")
    try:
        client = distributed.Client(address, timeout=CONNECT_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"no Dask scheduler answers: {error}", "Start one, or correct --scheduler.", address
        ) from None
    with client:
        _wait_for_workers(client, address)
        try:
            if set(client.run(_version).values()) != {VERSION}:
                raise ImportError("another version")
            futures = client.map(partial(_on_worker, work), items, pure=False)
            outcomes: list[Any] = []
            while len(outcomes) < len(futures):
                try:
                    outcomes.append(unwrap(futures[len(outcomes)].result(timeout=2)))
                    report_progress(activity, len(outcomes) / len(items))
                except TimeoutError:
                    _wait_for_workers(client, address)
        except ImportError:
            raise InputError(
                f"not every worker has lambdamu {VERSION}.", "Install it on each.", address
            ) from None
        except (distributed.KilledWorker, distributed.CancelledError, OSError) as error:
            raise NoTrustworthyAnswer(
                f"the cluster could not finish: {error}", "See its logs, and try again.", address
            ) from None
        return outcomes


def _on_worker(work: Callable[[Item], Result], item: Item) -> Result | LambdamuError:
    """Run `work` on a Dask worker, and return any error as a value."""
    try:
        return outcome_of(work, item)
    except Exception as error:
        # Sent as text, since Dask waits for ever on an exception that it cannot pickle.
        return NoTrustworthyAnswer(f"A worker failed: {error!r}", "Try it without --scheduler.")


def _version() -> str:
    return VERSION


def _wait_for_workers(client: Any, address: str) -> None:
    try:
        client.wait_for_workers(1, timeout=WORKER_TIMEOUT_S)
    except (TimeoutError, OSError):
        raise InputError(
            "the scheduler has no workers.", "Start some with dask worker.", address
        ) from None
