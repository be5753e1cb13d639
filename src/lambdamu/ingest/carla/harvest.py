"""Which runs of a campaign a store still lacks, and driving them."""

import os
from collections.abc import Container, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, NamedTuple

from lambdamu.core.errors import InputError, counted, quoted
from lambdamu.core.files import PathLike
from lambdamu.core.results import Caveat, Row
from lambdamu.ingest.carla.campaign import Campaign, Run, runs_of
from lambdamu.ingest.carla.server import carla_module
from lambdamu.ingest.carla.supervisor import Driven, drive_all, in_child
from lambdamu.ingest.lanes.children import ChildLost
from lambdamu.ingest.lanes.detectors import Detector
from lambdamu.ingest.store.catalogue import entries_of
from lambdamu.ingest.store.journal import recover
from lambdamu.ingest.vocabulary import DETECTOR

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
    records = {entry.source: entry.record for entry in entries_of(store)}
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
    finished = {run.name for run in runs if records.get(run.name, {}).get("complete")}
    return Plan(runs, finished, {name for name in finished if DETECTOR not in records[name]})


class Simulator(NamedTuple):
    """Where the CARLA server listens, and whether it may be of another version than the client."""

    host: str
    port: int
    any_version: bool


def drive_missing(
    campaign: Campaign,
    plan: Plan,
    detector: Detector,
    store: PathLike,
    simulator: Simulator,
    traffic_port: int,
    frames: PathLike | None,
) -> tuple[dict[str, Driven], list[Caveat]]:
    """Drive the unfinished runs into `store`."""
    missing = [run for run in plan.runs if run.name not in plan.finished]
    if not missing:
        return {}, []
    job = _job(simulator, campaign.seconds("watchdog")) | {
        "traffic_port": _checked_port(traffic_port),
        "frames": os.path.abspath(frames) if frames else None,
        "detector": detector,
    }
    recover(store)
    with _doubts_of_version() as doubts:
        driven = drive_all(campaign, missing, store, job, doubts.append)
    caveats = [
        Caveat("server_version", f"The runs went through, though {doubt}. Check some --frames.")
        for doubt in doubts
    ]
    return driven, caveats + _driven_caveats(campaign, driven)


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
    """Free a server that was left in synchronous mode."""
    with _doubts_of_version() as doubts:
        in_child(_job(simulator, _RESET_TIMEOUT_S) | {"task": "reset"}, doubts.append)


def _job(simulator: Simulator, timeout_s: float) -> dict[str, Any]:
    carla_module()
    _checked_port(simulator.port)
    return {**simulator._asdict(), "timeout_s": timeout_s}


def _checked_port(port: int) -> int:
    if not 0 < port < 65536:
        raise InputError(f"{port} is not a port.", "Give one from 1 to 65535.")
    return port
