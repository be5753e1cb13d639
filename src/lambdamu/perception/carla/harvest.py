"""Find the runs of a campaign that a store lacks, supervise their driving, and store their rows.

CARLA's client can abort or hang. So this process never holds one: every contact with the server is
a task in a child process (see `drive`), under a watchdog. Rows reach the disk as they come.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

from lambdamu.core.children import ChildLost, in_children
from lambdamu.core.errors import (
    InputError,
    LambdamuError,
    NoTrustworthyAnswer,
    counted,
    listed,
    quoted,
)
from lambdamu.core.files import PathLike
from lambdamu.core.labels import TWO_STATES
from lambdamu.core.parallel import report_progress
from lambdamu.core.results import Caveat, Condition, Row
from lambdamu.ingest.store.journal import Journal, recover
from lambdamu.ingest.store.part import Entry, entries_of
from lambdamu.ingest.vocabulary import CAMPAIGN, DETECTOR
from lambdamu.perception.carla import server
from lambdamu.perception.carla.campaign import Campaign, Run, runs_of
from lambdamu.perception.carla.drive import Job, check_job, drive_run, with_client
from lambdamu.perception.carla.server import ServerInUse, Simulator
from lambdamu.perception.lanes.detectors import Detector

_ATTEMPTS_PER_RUN = 2
_RESET_TIMEOUT_S = 30
# Each value of the column `unobserved`, which is also a caveat's code, and its explanation.
_WHY_UNOBSERVED = {
    "lost_frame": "their camera frame did not arrive",
    "frame_mismatch": "their image had the number, time or pose of another frame",
    "unmarked": "the map has no lane marking in view ahead",
    "fork": "the lane forks ahead",
    "off_lane": "the car was in no lane that it had been seen to enter",
    "stuck": "the car had stood for over three minutes",
}


class Plan(NamedTuple):
    """All runs of a campaign, and the names of those that the store has finished.

    The caveats say where it is not known that the finished runs were driven with this detector.
    """

    runs: list[Run]
    finished: set[str]
    caveats: list[Caveat]


@dataclass
class RunSummary:
    """Counts of a run that was driven.

    `rows` counts the inspections by their state, or by why they are unobserved. `traffic` has the
    numbers of vehicles and walkers at the first inspection, which are the most that the run had.
    """

    rows: Counter[str] = field(default_factory=Counter)
    traffic: dict[str, int] = field(default_factory=dict)

    @property
    def has_verdicts(self) -> bool:
        return any(self.rows[state] for state in TWO_STATES)


def plan_runs(campaign: Campaign, detector: Detector, store: PathLike | None) -> Plan:
    """Look up each run of the campaign in `store`, which need not exist yet."""
    stored = _open_stored_runs(store, campaign, detector)
    runs: list[Run] = []
    finished: list[Entry] = []
    for run in runs_of(campaign, detector.code_hash):
        entry = stored.get(run.name)
        # A stored run keeps its name, so that driving it again replaces its rows.
        runs.append(run._replace(name=entry.source) if entry else run)
        if entry and _is_finished(entry):
            finished.append(entry)
    caveats = []
    if not detector.code_hash:
        message = (
            f"The module of {quoted(detector.function)} is not installed, in the current folder or "
            "beside the campaign file, so it is not known which runs have its code."
        )
        caveats.append(Caveat("detector_not_found", message))
    caveats += _migration_caveats(finished, detector)
    return Plan(runs, {entry.source for entry in finished}, caveats)


def drive_missing(
    job: Job, plan: Plan, store: PathLike
) -> tuple[dict[str, RunSummary], list[Caveat]]:
    """Drive the plan's unfinished runs into `store`. Returns their summaries, and caveats."""
    missing = [run for run in plan.runs if run.name not in plan.finished]
    if not missing:
        return {}, []
    _check_client_and_ports(job.simulator)
    recover(store)
    with _collecting_version_doubts() as doubts:
        driven = _drive_and_restore(job, missing, store, doubts.append)
    _refuse_runs_without_verdicts(driven)
    caveats = [
        Caveat("server_version", f"The runs went through, though {doubt}. Check some --frames.")
        for doubt in doubts
    ]
    return driven, caveats + _caveats_on_runs(job.campaign, list(driven.values()))


def inspection_rows(campaign: Campaign, plan: Plan, driven: Iterable[str]) -> tuple[Row, ...]:
    """A result row for each run: its number of inspections, and as the method what became of it."""
    count = campaign.ticks("duration") // campaign.ticks("interval") + 1
    outcomes = dict.fromkeys(plan.finished, "in_store") | dict.fromkeys(driven, "driven")
    rows = []
    for run in plan.runs:
        condition: Condition = {"run": run.name, **run.condition, "seed": run.seed}
        outcome = outcomes.get(run.name, "to_drive")
        rows.append(Row(quantity="inspections", value=count, method=outcome, condition=condition))
    return tuple(rows)


def reset_server(simulator: Simulator) -> None:
    """Free a server that was left in synchronous mode, and remove a killed harvester's actors."""
    _check_client_and_ports(simulator)
    with _collecting_version_doubts() as doubts:
        _run_in_child(server.reset, simulator, _RESET_TIMEOUT_S, doubts.append)


def _is_finished(entry: Entry) -> bool:
    """Whether a stored run was driven to its end and has at least one verdict."""
    return bool(entry.record.get("complete")) and any(entry.rows(["state"])["state"].to_pylist())


def _open_stored_runs(
    store: PathLike | None, campaign: Campaign, detector: Detector
) -> dict[str, Entry]:
    """The runs of a store, each under the name that this release would give it.

    This migrates the runs of earlier releases, whose names lack the detector's hash. Such a run
    gets the present detector's hash if its record names that detector. If its record names none,
    it gets the hash unless the store shows that the campaign has been driven with other code since.
    A run that is stored under the full name comes first. Nothing in the store is changed.
    """
    entries = {entry.source: entry for entry in entries_of(store)}
    has_changed = any(
        entry.record.get(DETECTOR, detector.label) != detector.label
        for name, entry in entries.items()
        if f" {campaign.settings_hash}" in name
    )

    def has_present_detector(entry: Entry) -> bool:
        if DETECTOR in entry.record:
            return bool(entry.record[DETECTOR] == detector.label)
        return not has_changed

    migrated = {
        f"{name}-{detector.code_hash}": entry
        for name, entry in entries.items()
        if name.endswith(f" {campaign.settings_hash}") and has_present_detector(entry)
    }
    return migrated | entries


def _migration_caveats(finished: Sequence[Entry], detector: Detector) -> list[Caveat]:
    """A caveat on the migrated runs that count as finished although they name no detector."""
    run_count = sum(DETECTOR not in entry.record for entry in finished)
    if not run_count:
        return []
    if detector.function:
        doubt = "which kept no hash of the detector. If its code has changed since"
    else:
        doubt = "whose built-in detector found no lane in CARLA's images. To judge the present one"
    message = (
        f"The store has {counted(run_count, 'run')} of an earlier release, {doubt}, drive the "
        "campaign into a new store."
    )
    return [Caveat("earlier_detector", message)]


def _drive_and_restore(
    job: Job, runs: Sequence[Run], store: PathLike, on_doubt: Callable[[str], None]
) -> dict[str, RunSummary]:
    """Drive `runs`, and put the server back as it was, also after an error or Ctrl-C."""
    watchdog_s = job.campaign.seconds("watchdog")
    original = _run_in_child(partial(check_job, job=job), job.simulator, watchdog_s, on_doubt)

    def restore(has_other_client: bool = False) -> None:
        task = partial(server.restore, original=original, has_other_client=has_other_client)
        _run_in_child(task, job.simulator, watchdog_s)

    driven = {}
    try:
        for runs_done, run in enumerate(runs):
            driven[run.name] = _drive_with_retry(job, run, store, runs_done, len(runs))
    except BaseException as error:
        try:
            restore(has_other_client=isinstance(error, ServerInUse))
        except LambdamuError:
            if isinstance(error, LambdamuError):
                advice = "The server could not be put back; if it still runs, use --reset."
                raise type(error)(error.cause, f"{error.remedy} {advice}", error.place) from None
        raise
    restore()
    return driven


def _drive_with_retry(
    job: Job, run: Run, store: PathLike, runs_done: int, run_count: int
) -> RunSummary:
    """Drive one run into the store. If its process is lost, reset the server and try once more.

    The rows of a failed attempt are stored too, but not marked as complete, and the next attempt
    replaces them.
    """
    campaign = job.campaign
    watchdog_s = campaign.seconds("watchdog")
    origin = {CAMPAIGN: f"{campaign.town}-{campaign.settings_hash}", DETECTOR: job.detector.label}

    def store_row(row: object) -> None:
        if not isinstance(row, dict):
            return  # a heartbeat, or a doubt about versions that is known already
        journal.write(row | origin)
        summary.rows[row["state"] or row["unobserved"]] += 1
        summary.traffic = summary.traffic or {kind: row[kind] for kind in ("vehicles", "walkers")}
        share_of_run = row["time"] / campaign.seconds("duration")
        report_progress("Driving", (runs_done + share_of_run) / run_count)

    causes: list[str] = []
    for attempt in range(_ATTEMPTS_PER_RUN):
        is_retry = attempt > 0
        journal = Journal(store, run.name)
        summary = RunSummary()
        record: dict[str, Any] = {CAMPAIGN: campaign.model_dump(), DETECTOR: job.detector.label}
        try:
            if is_retry:
                _run_in_child(server.reset, job.simulator, watchdog_s)
            task = partial(drive_run, job=job, run=run)
            version = _run_in_child(task, job.simulator, watchdog_s, store_row)
            record |= {"complete": summary.has_verdicts, "server_version": version}
            return summary
        except LambdamuError as error:
            # In a retry, a refusal such as "no server answers" is a result of the first loss.
            is_loss = is_retry or isinstance(error, ChildLost)
            if isinstance(error, ServerInUse) or not is_loss:
                raise
            causes.append(error.cause.rstrip("."))
        finally:
            journal.close(record)
    raise ChildLost(
        f"The run {run.name} was cut short ({'; then '.join(dict.fromkeys(causes))}).",
        "Its rows so far are in the store. Check the server and start the same command again: "
        "it drives the runs that are missing.",
    )


def _run_in_child(
    task: Callable[[Any], Any],
    simulator: Simulator,
    watchdog_s: float,
    on_message: Callable[[Any], None] = lambda _: None,
) -> Any:
    """The result of `task(client)`, run in a new process with a new client."""
    work = partial(with_client, task, simulator, watchdog_s)
    return in_children([work], on_message, watchdog_s=watchdog_s)[0]


def _check_client_and_ports(simulator: Simulator) -> None:
    server.carla_module()
    for port in (simulator.port, simulator.traffic_port):
        if port is not None and not 0 < port < 65536:
            raise InputError(f"{port} is not a port.", "Give one from 1 to 65535.")


@contextmanager
def _collecting_version_doubts() -> Iterator[list[str]]:
    """A list for doubts about the server's version. If a child is lost, its error names them."""
    doubts: list[str] = []
    try:
        yield doubts
    except ChildLost as error:
        hints = [
            f"The cause may be that {doubt}; use the client that was built with it."
            for doubt in doubts
        ]
        remedy = " ".join([*hints, error.remedy]).strip()
        raise ChildLost(error.cause, remedy, error.place) from None


def _refuse_runs_without_verdicts(driven: Mapping[str, RunSummary]) -> None:
    empty = {name: summary for name, summary in driven.items() if not summary.has_verdicts}
    if empty:
        reasons = sum((summary.rows for summary in empty.values()), Counter[str]())
        code = max(reasons, key=reasons.__getitem__)
        raise NoTrustworthyAnswer(
            f"No inspection has a verdict in {counted(len(empty), 'run')} of {len(driven)} "
            f"({listed(empty, 3)}), mostly as {_WHY_UNOBSERVED[code]} ({code}).",
            "Such runs do not count as done, and the others are in the store. Remove the cause, or "
            "choose other seeds, and start the same command again.",
        )


def _caveats_on_runs(campaign: Campaign, summaries: Sequence[RunSummary]) -> list[Caveat]:
    """Caveats on unobserved inspections, and on traffic for which the town had no room."""
    caveats = []
    for code, why in _WHY_UNOBSERVED.items():
        if rows := sum(summary.rows[code] for summary in summaries):
            caveats.append(Caveat(code, f"{counted(rows, 'inspection')} unobserved, as {why}."))
    for kind, wanted in (("vehicles", campaign.vehicles), ("walkers", campaign.walkers)):
        fewest = min(summary.traffic[kind] for summary in summaries)
        if fewest < wanted:
            message = (
                f"In some run only {fewest} of {wanted} {kind} found a place. Each row has the "
                "true number."
            )
            caveats.append(Caveat(f"fewer_{kind}", message))
    return caveats
