"""Record inspections into a store: from a CARLA campaign, or from the user's simulation loop."""

import datetime
import math
import os
import secrets
from collections.abc import Container, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Self

from lambdamu.api.arguments import checks_types
from lambdamu.api.results import Answer
from lambdamu.core.documents import as_document
from lambdamu.core.errors import InputError
from lambdamu.core.files import PathLike
from lambdamu.core.labels import TWO_STATES
from lambdamu.core.results import Caveat, Input
from lambdamu.ingest.store.journal import Journal
from lambdamu.perception.carla.campaign import read_campaign
from lambdamu.perception.carla.drive import Job
from lambdamu.perception.carla.harvest import (
    drive_missing,
    inspection_rows,
    plan_runs,
    reset_server,
)
from lambdamu.perception.carla.server import Simulator
from lambdamu.perception.lanes.detectors import find_detector
from lambdamu.perception.lanes.rehearsal import rehearse
from lambdamu.report.rates.campaign_sheets import harvested_sheets
from lambdamu.report.sheets import Sheet


@dataclass(frozen=True, kw_only=True, repr=False)
class Harvested(Answer):
    """The number of inspections in each run of a campaign.

    A row's `method` says what became of the run: `driven`, `in_store` or `to_drive`.
    """

    _note: str = ""

    _KEYS: ClassVar = ("method", "quantity", "value")

    def _sheets(self) -> list[Sheet]:
        return harvested_sheets(self, self._note)


@checks_types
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
    """Drive the runs of a CARLA campaign that a store lacks, and record their inspections.

    Parameters
    ----------
    campaign
        A campaign file, or a dictionary with the same keys.
    store
        The store's folder. Only a dry run needs none.
    host, port
        The address of the CARLA server.
    traffic_port
        The traffic manager's port. Default: a free one, or 8000 with `open_traffic_port`.
    frames
        A folder for a picture of the frame at which each failure begins.
    dry_run
        List the runs and try the camera and the verdict, without a server.
    reset
        First free a server that was left in synchronous mode.
    any_version
        Try a server of another release than the client's.
    take_over
        Destroy the actors that other clients have in the world.
    open_traffic_port
        Let the traffic manager listen to all hosts, without authentication.

    Returns
    -------
    Harvested
        A row for each run of the campaign.

    Raises
    ------
    InputError
        If the campaign or its detector is faulty, or the server is absent or in use.
    NoTrustworthyAnswer
        If a run is interrupted twice, or has no verdict. The rows so far are in the store.

    Examples
    --------
    >>> import lambdamu
    >>> planned = lambdamu.harvest("data/campaigns/rain.yaml", dry_run=True)
    >>> len(planned.rows), planned.rows[0].method
    (15, 'to_drive')
    """
    document = as_document(campaign, "campaign")
    settings = read_campaign(document)
    beside = [] if isinstance(campaign, Mapping) else [os.path.dirname(document.name)]
    detector = find_detector(settings.detector_function, beside)
    plan = plan_runs(settings, detector, store)
    rehearsal = rehearse(detector, settings.camera, settings.verdict)
    driven: Iterable[str] = ()
    driving_caveats: list[Caveat] = []
    if not dry_run:
        if store is None:
            raise InputError("No store is named.", "Add -o STORE, or --dry-run to list the runs.")
        simulator = Simulator(host, port, any_version, take_over, traffic_port, open_traffic_port)
        if reset:
            reset_server(simulator)
        job = Job(simulator, settings, detector, os.path.abspath(frames) if frames else None)
        driven, driving_caveats = drive_missing(job, plan, store)
    return Harvested(
        rows=inspection_rows(settings, plan, driven),
        caveats=(*rehearsal.caveats, *plan.caveats, *driving_caveats),
        inputs=(Input(document.name, document.sha256, "campaign"),),
        settings=settings.model_dump(),
        _note=rehearsal.note or detector.describe_hash(),
    )


def reset_only(host: str, port: int, any_version: bool = False) -> None:
    """Free a server that was left in synchronous mode, and drive nothing: `--reset` alone."""
    reset_server(Simulator(host, port, any_version))


class Recorder:
    """Writes one run of inspections from your own loop into a store.

    Rows go to disk as they come. If the process dies, the next recorder on the store adds them.

    Parameters
    ----------
    store
        The store's folder, which is made if it does not exist.
    **conditions
        Columns that have the same value in the whole run, such as ``rain=50``.

    Examples
    --------
    >>> import lambdamu
    >>> with lambdamu.Recorder("recorded", rain=50) as recorder:
    ...     for tick, offset_m in enumerate([0.1, 0.2, 0.9, 0.1]):
    ...         recorder.record(0.1 * tick, failed=offset_m > 0.5, offset_m=offset_m)
    >>> lambdamu.estimate_rates("recorded").row("failed_inspections").value
    1
    """

    @checks_types
    def __init__(self, store: PathLike, **conditions: Any) -> None:
        _refuse_reserved_columns(conditions)
        self._conditions = conditions
        self._last_time_s = -math.inf
        run_name = f"{datetime.datetime.now():%Y-%m-%dT%H%M%S} {secrets.token_hex(3)}"
        self._journal = Journal(store, run_name)

    @checks_types
    def record(self, time_s: float, *, failed: bool | None, **columns: Any) -> None:
        """Add an inspection.

        Parameters
        ----------
        time_s : float
            The time of the inspection, which must be later than the last.
        failed : bool or None
            Whether the function has failed, or None if nothing could be observed.
        **columns
            Further values to keep, such as a measurement or a condition that changes.
        """
        if not self._last_time_s < time_s < math.inf:
            cause = f"The time {time_s} is not after {self._last_time_s}."
            raise InputError(cause, "Use a new Recorder for each run.")
        if failed not in (None, True, False):
            raise InputError(f"failed is {failed!r}.", "Give True, False or None.")
        _refuse_reserved_columns(columns)
        state = None if failed is None else TWO_STATES[bool(failed)]
        self._journal.write({"time": float(time_s), "state": state, **self._conditions, **columns})
        self._last_time_s = time_s

    def close(self) -> None:
        """End the run, and put it into the store."""
        self._journal.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def _refuse_reserved_columns(columns: Container[str]) -> None:
    for name in ("run", "time", "state"):
        if name in columns:
            cause = f"The recorder writes the column {name} itself."
            raise InputError(cause, "Choose another name.")
