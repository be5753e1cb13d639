"""Recording inspections: from a CARLA campaign, or from the user's own loop."""

import datetime
import math
import os
import secrets
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Self

from lambdamu.api.results import Answer
from lambdamu.core.documents import as_document
from lambdamu.core.errors import InputError, counted
from lambdamu.core.files import PathLike
from lambdamu.core.results import Caveat, Input, Row
from lambdamu.ingest.carla.campaign import Campaign, read_campaign, runs_of
from lambdamu.ingest.carla.server import carla_module
from lambdamu.ingest.carla.supervisor import Driven, drive_all, finished_runs, in_child
from lambdamu.ingest.journal import Journal, recover
from lambdamu.ingest.states import TWO_STATES
from lambdamu.report.sheets import Sheet, number

_UNOBSERVED = {
    "lost_frame": "their camera frame did not arrive",
    "unmarked": "the map has no lane marking ahead",
    "stuck": "the car had stood for over three minutes",
}


@dataclass(frozen=True, kw_only=True, repr=False)
class Harvested(Answer):
    """The inspections of each run. A row's `method` is `driven`, `in_store` or `to_drive`."""

    _KEYS: ClassVar = ("method", "quantity", "value")

    def _sheets(self) -> list[Sheet]:
        rows = [
            [str(r.condition["run"]), str(r.method).replace("_", " "), number(r.value)]
            for r in self.rows
        ]
        title = (
            f"{self.settings['town']}: {counted(len(rows), 'run')} of {self.settings['duration']}"
        )
        return [Sheet(title, ["run", "", "inspections"], rows, 2)]


def harvest(
    campaign: PathLike | Mapping[str, Any],
    store: PathLike | None = None,
    *,
    host: str = "127.0.0.1",
    port: int = 2000,
    traffic_port: int = 8000,
    frames: PathLike | None = None,
    dry_run: bool = False,
    reset: bool = False,
) -> Harvested:
    """Drive the runs of `campaign` that `store` lacks. `frames` is a folder for failures'
    pictures.
    """
    is_file = isinstance(campaign, str | os.PathLike)
    document = as_document(campaign, "campaign")
    plan = read_campaign(document)
    runs, finished, driven = runs_of(plan), finished_runs(store), dict[str, Driven]()
    missing = [run for run in runs if run.name not in finished]
    if not dry_run:
        if store is None:
            raise InputError("No store is named.", "Add -o STORE, or --dry-run to list the runs.")
        if reset:
            reset_server(host, port)
        if missing:
            job = _job(host, port, plan.seconds("watchdog")) | {
                "traffic_port": _checked_port(traffic_port),
                "frames": os.path.abspath(frames) if frames else None,
                "folders": [os.path.dirname(os.path.abspath(document.name))] * is_file
                + [os.getcwd()],
            }
            recover(store)
            driven = drive_all(plan, missing, store, job)
    return Harvested(
        rows=tuple(
            Row(
                quantity="inspections",
                value=plan.ticks("duration") // plan.ticks("interval") + 1,
                method="driven"
                if run.name in driven
                else "in_store"
                if run.name in finished
                else "to_drive",
                condition={"run": run.name, **run.condition, "seed": run.seed},
            )
            for run in runs
        ),
        caveats=tuple(_caveats(plan, driven)),
        inputs=(Input(document.name, document.sha256, "campaign"),),
        settings=plan.model_dump(),
    )


def reset_server(host: str, port: int) -> None:
    """Free a server that was left in synchronous mode."""
    in_child(_job(host, port, 30) | {"task": "reset"})


def _job(host: str, port: int, timeout_s: float) -> dict[str, Any]:
    carla_module()
    return {"host": host, "port": _checked_port(port), "timeout_s": timeout_s}


def _checked_port(port: int) -> int:
    if not 0 < port < 65536:
        raise InputError(f"{port} is not a port.", "Give one from 1 to 65535.")
    return port


def _caveats(plan: Campaign, driven: Mapping[str, Driven]) -> list[Caveat]:
    found = [
        Caveat(code, f"{counted(rows, 'inspection')} unobserved, as {why}.")
        for code, why in _UNOBSERVED.items()
        if (rows := sum(run.rows[code] for run in driven.values()))
    ]
    for kind, wanted in (("vehicles", plan.vehicles), ("walkers", plan.walkers)):
        if (fewest := min((run.traffic[kind] for run in driven.values()), default=wanted)) < wanted:
            message = (
                f"In some run only {fewest} of {wanted} {kind} found a place. Each row has the "
                f"true number."
            )
            found.append(Caveat(f"fewer_{kind}", message))
    return found


class Recorder:
    """Writes one run of inspections from your own loop into a store.

    Rows go to disk as they come. If the process dies, the next recorder on the store puts them in.
    """

    def __init__(self, store: PathLike, **conditions: Any) -> None:
        self._conditions, self._last_s = _own_names(conditions), -math.inf
        self._journal = Journal(
            store, f"{datetime.datetime.now():%Y-%m-%dT%H%M%S} {secrets.token_hex(3)}"
        )

    def record(self, time_s: float, *, failed: bool | None, **columns: Any) -> None:
        """Add an inspection. `failed` is None if nothing could be observed."""
        if not self._last_s < time_s < math.inf:
            raise InputError(
                f"The time {time_s} is not after {self._last_s}.",
                "Use a new Recorder for each run.",
            )
        if failed not in (None, True, False):
            raise InputError(f"failed is {failed!r}.", "Give True, False or None.")
        state = None if failed is None else TWO_STATES[bool(failed)]
        self._journal.write(
            {"time": float(time_s), "state": state, **self._conditions, **_own_names(columns)}
        )
        self._last_s = time_s

    def close(self) -> None:
        """Put the run into the store."""
        self._journal.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def _own_names(columns: dict[str, Any]) -> dict[str, Any]:
    for name in {"run", "time", "state"} & set(columns):
        raise InputError(f"The column {name} is the recorder's own.", "Choose another name.")
    return columns
