"""Driving the runs of a campaign that a store still lacks."""

import os
from collections.abc import Container, Mapping, Sequence
from typing import Any, NamedTuple

from lambdamu.core.errors import InputError, counted
from lambdamu.core.files import PathLike
from lambdamu.core.results import Caveat, Row
from lambdamu.ingest.carla.campaign import Campaign, Run, runs_of
from lambdamu.ingest.carla.server import carla_module
from lambdamu.ingest.carla.supervisor import Driven, drive_all, in_child
from lambdamu.ingest.store.journal import recover

_RESET_TIMEOUT_S = 30
_UNOBSERVED = {
    "lost_frame": "their camera frame did not arrive",
    "unmarked": "the map has no lane marking ahead",
    "stuck": "the car had stood for over three minutes",
}


class Simulator(NamedTuple):
    """Where the CARLA server listens, and a free port for its traffic manager."""

    host: str
    port: int
    traffic_port: int


def drive_missing(
    campaign: Campaign,
    missing: Sequence[Run],
    store: PathLike,
    simulator: Simulator,
    frames: PathLike | None,
    campaign_file: str | None,
) -> dict[str, Driven]:
    """Drive the `missing` runs into `store`. A detector may lie beside the `campaign_file`."""
    if not missing:
        return {}
    beside = [os.path.dirname(os.path.abspath(campaign_file))] if campaign_file else []
    job = _job(simulator.host, simulator.port, campaign.seconds("watchdog")) | {
        "traffic_port": _checked_port(simulator.traffic_port),
        "frames": os.path.abspath(frames) if frames else None,
        "folders": [*beside, os.getcwd()],
    }
    recover(store)
    return drive_all(campaign, missing, store, job)


def inspection_rows(
    campaign: Campaign, driven: Container[str], finished: Container[str]
) -> tuple[Row, ...]:
    """The number of inspections in each run, with what became of the run as the row's method."""

    def outcome(run: Run) -> str:
        return (
            "driven" if run.name in driven else "in_store" if run.name in finished else "to_drive"
        )

    return tuple(
        Row(
            quantity="inspections",
            value=campaign.ticks("duration") // campaign.ticks("interval") + 1,
            method=outcome(run),
            condition={"run": run.name, **run.condition, "seed": run.seed},
        )
        for run in runs_of(campaign)
    )


def harvest_caveats(campaign: Campaign, driven: Mapping[str, Driven]) -> list[Caveat]:
    """What was unobserved in the runs just driven, and traffic that found no place."""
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


def reset_server(host: str, port: int) -> None:
    """Free a server that was left in synchronous mode."""
    in_child(_job(host, port, _RESET_TIMEOUT_S) | {"task": "reset"})


def _job(host: str, port: int, timeout_s: float) -> dict[str, Any]:
    carla_module()
    return {"host": host, "port": _checked_port(port), "timeout_s": timeout_s}


def _checked_port(port: int) -> int:
    if not 0 < port < 65536:
        raise InputError(f"{port} is not a port.", "Give one from 1 to 65535.")
    return port
