"""The command that drives CARLA."""

from pathlib import Path
from typing import Annotated

import typer

import lambdamu
from lambdamu.cli.options import AsJson, FailureFrames, option
from lambdamu.cli.printing import say
from lambdamu.cli.running import deliver, progress_bar
from lambdamu.core.errors import InputError


def harvest(
    campaign: Annotated[
        Path | None, typer.Argument(metavar="CAMPAIGN", help="A campaign file.", show_default=False)
    ] = None,
    store: Annotated[Path | None, option("The store's folder.", "STORE", "-o", "--output")] = None,
    host: Annotated[
        str, typer.Option("--host", metavar="HOST", help="The CARLA server.")
    ] = "127.0.0.1",
    port: Annotated[int, typer.Option(metavar="N", help="Its port.")] = 2000,
    traffic_port: Annotated[
        int | None, option("The traffic manager's port. Default: a free one; 8000 if open.", "N")
    ] = None,
    open_traffic_port: Annotated[
        bool, option("Let all hosts reach it, without authentication.", None, "--open-traffic-port")
    ] = False,
    take_over: Annotated[
        bool, option("Destroy the actors that others have in the world.", None, "--take-over")
    ] = False,
    frames: FailureFrames = None,
    dry_run: Annotated[
        bool, option("List the runs and try the set-up, with no server.", None, "--dry-run")
    ] = False,
    reset: Annotated[
        bool, option("First free a server left in synchronous mode.", None, "--reset")
    ] = False,
    any_version: Annotated[
        bool, option("Try a server of another release than the client's.", None, "--any-version")
    ] = False,
    json: AsJson = False,
) -> None:
    """Drive CARLA and record inspections of a lane detector.

    \b
    Example:
      lambdamu harvest data/campaigns/rain.yaml -o store --dry-run
    """
    if reset and not dry_run and (campaign is None or store is None):
        from lambdamu.perception.carla.harvest import reset_server
        from lambdamu.perception.carla.server import Simulator

        reset_server(Simulator(host, port, any_version))
        say("The server runs by itself again.")
        return
    if campaign is None:
        raise InputError("No campaign is named.", "Give a campaign file, or only --reset.")
    with progress_bar():
        harvested = lambdamu.harvest(
            campaign,
            store,
            host=host,
            port=port,
            traffic_port=traffic_port,
            frames=frames,
            dry_run=dry_run,
            reset=reset,
            any_version=any_version,
            take_over=take_over,
            open_traffic_port=open_traffic_port,
        )
    deliver(harvested, json, None)
