"""Which runs of a campaign a store still lacks, and driving them."""

import os
from collections import Counter
from collections.abc import Container, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import NamedTuple

from lambdamu.core.children.pool import ChildLost
from lambdamu.core.errors import InputError, NoTrustworthyAnswer, counted, listed, quoted
from lambdamu.core.files import PathLike
from lambdamu.core.results import Caveat, Row
from lambdamu.ingest.store.catalogue import Entry, entries_of
from lambdamu.ingest.store.journal import recover
from lambdamu.ingest.vocabulary import DETECTOR
from lambdamu.perception.carla import server
from lambdamu.perception.carla.campaign import Campaign, Run, runs_of
from lambdamu.perception.carla.child import Job
from lambdamu.perception.carla.server import Simulator, carla_module
from lambdamu.perception.carla.supervisor import Driven, drive_all, in_child
from lambdamu.perception.lanes.detectors import Detector

_RESET_TIMEOUT_S = 30
_UNOBSERVED = {
    "lost_frame": "their camera frame did not arrive",
    "frame_mismatch": "their image had the number, time or pose of another frame",
    "unmarked": "the map has no lane marking in view ahead",
    "fork": "the lane forks ahead",
    "off_lane": "the car was in no lane that it had been seen to enter",
    "stuck": "the car had stood for over three minutes",
}


class Plan(NamedTuple):
    """All runs, the names of those that are finished, and of those whose code is not known."""

    runs: list[Run]
    finished: set[str]
    unhashed: set[str]


def plan_runs(campaign: Campaign, detector: Detector, store: PathLike | None) -> Plan:
    """A run's name ends in its detector's hash.

    Earlier releases knew no hash. Their runs keep their names and count as this detector's, unless
    the store shows that the campaign has been driven with other code since.
    """
    entries = {entry.source: entry for entry in entries_of(store)}
    records = {name: entry.record for name, entry in entries.items()}
    label = detector.label
    of_campaign = (record for name, record in records.items() if f" {campaign.mark}" in name)
    has_changed = any(record.get(DETECTOR, label) != label for record in of_campaign)

    def named(run: Run) -> Run:
        hashed, earlier = f"{run.name}-{detector.code_hash}", records.get(run.name)
        if earlier and hashed not in records:
            is_ours = earlier[DETECTOR] == label if DETECTOR in earlier else not has_changed
            if is_ours:
                return run
        return replace(run, name=hashed)

    runs = list(map(named, runs_of(campaign)))
    finished = {run.name for run in runs if run.name in entries and _is_done(entries[run.name])}
    return Plan(runs, finished, {name for name in finished if DETECTOR not in records[name]})


def _is_done(entry: Entry) -> bool:
    """Never without a verdict, whatever the record says."""
    return bool(entry.record.get("complete")) and any(entry.rows(["state"])["state"].to_pylist())


def drive_missing(
    campaign: Campaign,
    plan: Plan,
    detector: Detector,
    store: PathLike,
    simulator: Simulator,
    frames: PathLike | None,
) -> tuple[dict[str, Driven], list[Caveat]]:
    """Drive the unfinished runs into `store`."""
    missing = [run for run in plan.runs if run.name not in plan.finished]
    if not missing:
        return {}, []
    _check(simulator)
    job = Job(simulator, campaign, detector, os.path.abspath(frames) if frames else None)
    recover(store)
    with _doubts_of_version() as doubts:
        driven = drive_all(job, missing, store, doubts.append)
    _refuse_runs_without_verdicts(driven)
    caveats = [
        Caveat("server_version", f"The runs went through, though {doubt}. Check some --frames.")
        for doubt in doubts
    ]
    return driven, caveats + _driven_caveats(campaign, driven)


def _refuse_runs_without_verdicts(driven: Mapping[str, Driven]) -> None:
    if empty := {name: run for name, run in driven.items() if not run.has_verdicts}:
        ((code, _),) = sum((run.rows for run in empty.values()), Counter[str]()).most_common(1)
        raise NoTrustworthyAnswer(
            f"No inspection has a verdict in {counted(len(empty), 'run')} of {len(driven)} "
            f"({listed(empty, 3)}), mostly as {_UNOBSERVED[code]} ({code}).",
            "Such runs do not count as done, and the others are in the store. Remove the cause, or "
            "choose other seeds, and start the same command again.",
        )


@contextmanager
def _doubts_of_version() -> Iterator[list[str]]:
    """A list to put them in. If the client is lost, they are the first suspect."""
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


def inspection_rows(campaign: Campaign, plan: Plan, driven: Container[str]) -> tuple[Row, ...]:
    """The number of inspections in each run, with what became of the run as the row's method."""

    def outcome(run: Run) -> str:
        if run.name in driven:
            return "driven"
        return "in_store" if run.name in plan.finished else "to_drive"

    return tuple(
        Row(
            quantity="inspections",
            value=campaign.ticks("duration") // campaign.ticks("interval") + 1,
            method=outcome(run),
            condition={"run": run.name, **run.condition, "seed": run.seed},
        )
        for run in plan.runs
    )


def detector_caveats(plan: Plan, detector: Detector) -> list[Caveat]:
    """Where it is not known that the runs have this detector's code."""
    found = []
    if not detector.code_hash:
        message = (
            f"The module of {quoted(detector.function)} is not installed, in the current folder or "
            "beside the campaign file, so it is not known which runs have its code."
        )
        found.append(Caveat("detector_not_found", message))
    if plan.unhashed:
        why = (
            "which kept no hash of the detector. If its code has changed since"
            if detector.function
            else "whose built-in detector found no lane in CARLA's images. For rates of today's"
        )
        message = (
            f"The store has {counted(len(plan.unhashed), 'run')} of an earlier release, {why}, "
            "drive the campaign into a new store."
        )
        found.append(Caveat("earlier_detector", message))
    return found


def _driven_caveats(campaign: Campaign, driven: Mapping[str, Driven]) -> list[Caveat]:
    """What was unobserved, and traffic that found no place."""
    found = [
        Caveat(code, f"{counted(rows, 'inspection')} unobserved, as {why}.")
        for code, why in _UNOBSERVED.items()
        if (rows := sum(run.rows[code] for run in driven.values()))
    ]
    for kind, wanted in (("vehicles", campaign.vehicles), ("walkers", campaign.walkers)):
        if (fewest := min((run.traffic[kind] for run in driven.values()), default=wanted)) < wanted:
            message = (
                f"In some run only {fewest} of {wanted} {kind} found a place. Each row has the "
                f"true number."
            )
            found.append(Caveat(f"fewer_{kind}", message))
    return found


def reset_server(simulator: Simulator) -> None:
    """Free a server that was left in synchronous mode, and remove a killed harvester's actors."""
    _check(simulator)
    with _doubts_of_version() as doubts:
        in_child(server.reset, simulator, _RESET_TIMEOUT_S, doubts.append)


def _check(simulator: Simulator) -> None:
    carla_module()
    for port in (simulator.port, simulator.traffic_port):
        if port is not None and not 0 < port < 65536:
            raise InputError(f"{port} is not a port.", "Give one from 1 to 65535.")
