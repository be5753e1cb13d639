"""Recording inspections: from a CARLA campaign, or from the user's own loop."""

import datetime
import math
import os
import secrets
from collections.abc import Container, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Self

from lambdamu.api.results import Answer
from lambdamu.core.documents import as_document
from lambdamu.core.errors import InputError
from lambdamu.core.files import PathLike
from lambdamu.core.labels import TWO_STATES
from lambdamu.core.results import Caveat, Input
from lambdamu.ingest.store.journal import Journal
from lambdamu.perception.carla.campaign import read_campaign
from lambdamu.perception.carla.harvest import (
    detector_caveats,
    drive_missing,
    inspection_rows,
    plan_runs,
    reset_server,
)
from lambdamu.perception.carla.server import Simulator
from lambdamu.perception.lanes.detectors import find_detector
from lambdamu.perception.lanes.rehearsal import rehearse
from lambdamu.report.rates.log_sheets import harvested_sheets
from lambdamu.report.sheets import Sheet


@dataclass(frozen=True, kw_only=True, repr=False)
class Harvested(Answer):
    """The inspections of each run. A row's `method` is `driven`, `in_store` or `to_drive`."""

    _note: str = ""

    _KEYS: ClassVar = ("method", "quantity", "value")

    def _sheets(self) -> list[Sheet]:
        return harvested_sheets(self, self._note)


def harvest(
    campaign: PathLike | Mapping[str, Any],
    store: PathLike | None = None,
    *,
    host: str = "127.0.0.1",
    port: int = 2000,
    traffic_port: int | None = None,
    frames: PathLike | None = None,
    dry_run: bool = False,
    reset: bool = False,
    any_version: bool = False,
    take_over: bool = False,
    open_traffic_port: bool = False,
) -> Harvested:
    """Drive the runs of `campaign` that `store` lacks. Pictures of failures go to `frames`.

    `any_version` tries a server of another release than the client's. `take_over` destroys the
    actors of other clients, and `open_traffic_port` lets the traffic manager listen to all hosts.
    """
    document = as_document(campaign, "campaign")
    checked = read_campaign(document)
    beside = [] if isinstance(campaign, Mapping) else [os.path.dirname(document.name)]
    detector = find_detector(checked.detector, beside)
    plan = plan_runs(checked, detector, store)
    rehearsal = rehearse(detector, checked.camera, checked.verdict)
    driven: Container[str] = ()
    caveats: list[Caveat] = []
    if not dry_run:
        if store is None:
            raise InputError("No store is named.", "Add -o STORE, or --dry-run to list the runs.")
        simulator = Simulator(host, port, any_version, take_over, traffic_port, open_traffic_port)
        if reset:
            reset_server(simulator)
        driven, caveats = drive_missing(checked, plan, detector, store, simulator, frames)
    return Harvested(
        rows=inspection_rows(checked, plan, driven),
        caveats=(*rehearsal.caveats, *detector_caveats(plan, detector), *caveats),
        inputs=(Input(document.name, document.sha256, "campaign"),),
        settings=checked.model_dump(),
        _note=rehearsal.note or detector.describe(),
    )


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
