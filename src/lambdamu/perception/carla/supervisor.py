"""Driving a campaign run by run, each in a child process under a watchdog."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

from lambdamu.core.children.pool import ChildLost, in_children
from lambdamu.core.errors import LambdamuError
from lambdamu.core.files import PathLike
from lambdamu.core.labels import TWO_STATES
from lambdamu.core.parallel import report_progress
from lambdamu.ingest.store.journal import Journal
from lambdamu.ingest.vocabulary import CAMPAIGN, DETECTOR
from lambdamu.perception.carla import child, server
from lambdamu.perception.carla.campaign import Run
from lambdamu.perception.carla.child import Job
from lambdamu.perception.carla.server import InUse, Simulator

ATTEMPTS = 2


@dataclass
class Driven:
    """A run's rows by state or by why they are unobserved, and the most traffic that it had."""

    rows: Counter[str] = field(default_factory=Counter)
    traffic: dict[str, int] = field(default_factory=dict)

    @property
    def has_verdicts(self) -> bool:
        return any(self.rows[state] for state in TWO_STATES)


def in_child(
    task: Callable[[Any], Any],
    simulator: Simulator,
    watchdog_s: float,
    on_told: Callable[[Any], None] = lambda _: None,
) -> Any:
    """The result of `task` for a client in a process of its own."""
    work = partial(child.with_client, task, simulator, watchdog_s)
    return in_children([work], on_told, watchdog_s=watchdog_s)[0]


def drive_all(
    job: Job, runs: Sequence[Run], store: PathLike, on_doubt: Callable[[str], None]
) -> dict[str, Driven]:
    """Drive `runs` into the store, and leave the server as it was found."""
    watchdog_s = job.campaign.seconds("watchdog")
    found = in_child(partial(child.survey, job=job), job.simulator, watchdog_s, on_doubt)
    driven: dict[str, Driven] = {}

    def restore(has_newcomer: bool = False) -> None:
        task = partial(server.restore, found=found, has_newcomer=has_newcomer)
        in_child(task, job.simulator, watchdog_s)

    try:
        for number, run in enumerate(runs):
            driven[run.name] = _drive(job, run, Path(store), (number, len(runs)))
    except BaseException as error:
        try:
            restore(has_newcomer=isinstance(error, InUse))
        except LambdamuError:
            if isinstance(error, LambdamuError):
                advice = "The server could not be put back; if it still runs, use --reset."
                raise type(error)(error.cause, f"{error.remedy} {advice}", error.place) from None
        raise
    restore()
    return driven


def _drive(job: Job, run: Run, store: Path, turn: tuple[int, int]) -> Driven:
    causes: list[str] = []
    campaign, label = job.campaign, job.detector.label
    makers = {CAMPAIGN: f"{campaign.town}-{campaign.mark}", DETECTOR: label}
    task = partial(child.drive, job=job, run=run)

    def on_row(row: object) -> None:
        if not isinstance(row, dict):
            return
        journal.write(row | makers)
        driven.rows[row["state"] or row["unobserved"]] += 1
        driven.traffic = driven.traffic or {kind: row[kind] for kind in ("vehicles", "walkers")}
        report_progress("Driving", (turn[0] + row["time"] / campaign.seconds("duration")) / turn[1])

    while len(causes) < ATTEMPTS:
        journal, driven = Journal(store, run.name), Driven()
        about: dict[str, Any] = {CAMPAIGN: campaign.model_dump(), DETECTOR: label}
        try:
            if causes:
                in_child(server.reset, job.simulator, campaign.seconds("watchdog"))
            version = in_child(task, job.simulator, campaign.seconds("watchdog"), on_row)
            about |= {"complete": driven.has_verdicts, "server_version": version}
            return driven
        except LambdamuError as error:
            if isinstance(error, InUse) or not (causes or isinstance(error, ChildLost)):
                raise
            causes.append(error.cause.rstrip("."))
        finally:
            journal.close(about)
    raise ChildLost(
        f"The run {run.name} was cut short ({'; then '.join(dict.fromkeys(causes))}).",
        "Its rows so far are in the store. Check the server and start the same command again: "
        "it drives the runs that are missing.",
    )
