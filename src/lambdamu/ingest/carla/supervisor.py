"""Driving a campaign run by run, each in a child process under a watchdog."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from lambdamu.core.errors import LambdamuError
from lambdamu.core.files import PathLike
from lambdamu.core.parallel import report_progress
from lambdamu.ingest.carla.campaign import Campaign, Run
from lambdamu.ingest.lanes.children import ChildLost, Job, in_children
from lambdamu.ingest.lanes.detectors import Detector
from lambdamu.ingest.store.journal import Journal
from lambdamu.ingest.vocabulary import CAMPAIGN, DETECTOR

ATTEMPTS = 2


@dataclass
class Driven:
    """A run's rows by state or by why they are unobserved, and the most traffic that it had."""

    rows: Counter[str] = field(default_factory=Counter)
    traffic: dict[str, int] = field(default_factory=dict)


def in_child(job: Job, on_item: Callable[[Any], None] = lambda _: None) -> Any:
    """The result of `job`. The items of a drive are rows; any other's is a doubt about versions."""
    module = "lambdamu.ingest.carla.child"
    return in_children(module, [job], on_item, watchdog_s=job["timeout_s"])[0]


def drive_all(
    campaign: Campaign,
    runs: Sequence[Run],
    store: PathLike,
    job: Job,
    on_doubt: Callable[[str], None],
) -> dict[str, Driven]:
    """Drive `runs` into the store, and leave the server as it was found."""
    job = {**job, "campaign": campaign.model_dump()}
    found = in_child({**job, "task": "survey"}, on_doubt)
    driven: dict[str, Driven] = {}
    try:
        for number, run in enumerate(runs):
            driven[run.name] = _drive(campaign, run, Path(store), job, (number, len(runs)))
    except BaseException as error:
        try:
            in_child({**job, "task": "restore", "found": found})
        except LambdamuError:
            if isinstance(error, LambdamuError):
                advice = "The server could not be put back; if it still runs, use --reset."
                raise type(error)(error.cause, f"{error.remedy} {advice}", error.place) from None
        raise
    in_child({**job, "task": "restore", "found": found})
    return driven


def _drive(campaign: Campaign, run: Run, store: Path, job: Job, turn: tuple[int, int]) -> Driven:
    causes: list[str] = []
    label = Detector(*job["detector"]).label
    makers = {CAMPAIGN: f"{campaign.town}-{campaign.mark}", DETECTOR: label}

    def on_row(row: dict[str, Any]) -> None:
        journal.write(row | makers)
        driven.rows[row["state"] or row["unobserved"]] += 1
        driven.traffic = driven.traffic or {kind: row[kind] for kind in ("vehicles", "walkers")}
        report_progress("Driving", (turn[0] + row["time"] / campaign.seconds("duration")) / turn[1])

    while len(causes) < ATTEMPTS:
        journal, driven = Journal(store, run.name), Driven()
        about = {CAMPAIGN: job["campaign"], DETECTOR: label}
        try:
            version = in_child({**job, "task": "drive", "run": asdict(run)}, on_row)
            about |= {"complete": True, "server_version": version}
            return driven
        except LambdamuError as error:
            if not causes and not isinstance(error, ChildLost):
                raise
            causes.append(error.cause.rstrip("."))
        finally:
            journal.close(about)
    raise ChildLost(
        f"The run {run.name} was cut short ({'; then '.join(dict.fromkeys(causes))}).",
        "Its rows so far are in the store. Check the server and start the same command again: "
        "it drives the runs that are missing.",
    )
