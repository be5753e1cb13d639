"""Checking the CARLA server, and putting it back as it was. Only child processes do this."""

import re
from typing import Any

from lambdamu.core.errors import InputError, choose_from, quoted
from lambdamu.core.extras import import_extra
from lambdamu.ingest.carla.campaign import WEATHER

ANSWER_WITHIN_S = 3.0
# A build from source gives a commit hash, alone or after the last release.
_RELEASE = re.compile(r"\d+\.\d+\.\d+")
_SETTINGS = (
    *("synchronous_mode", "fixed_delta_seconds", "no_rendering_mode"),
    *("substepping", "max_substep_delta_time", "max_substeps"),
)


def carla_module() -> Any:
    """The CARLA client."""
    return import_extra("carla", "carla", "Harvesting (on Python 3.11 or 3.12)")


def connect(host: str, port: int, timeout_s: float, any_version: bool) -> tuple[Any, str]:
    """A client of a server that answers; and the doubt about their versions, if there is one."""
    address = f"{host}:{port}"
    try:
        client = carla_module().Client(host, port)
        client.set_timeout(ANSWER_WITHIN_S)
        theirs, ours = client.get_server_version(), client.get_client_version()
    except RuntimeError:
        remedy = "Start it, or name it with --host and --port."
        raise InputError("no CARLA server answers.", remedy, address) from None
    # With another version the client may abort at its first look at the world.
    releases = {release[0] if (release := _RELEASE.match(v)) else None for v in (theirs, ours)}
    versions = f"the server is version {quoted(theirs)}, and the client {quoted(ours)}"
    differ = len(releases - {None}) > 1
    if differ and not any_version:
        remedy = f"Use a server of version {ours}, or try this one with --any-version."
        raise InputError(f"{versions}.", remedy, address)
    client.set_timeout(timeout_s)
    if theirs == ours:
        return client, ""
    return client, f"{versions}, which {'differ' if differ else 'cannot be compared exactly'}"


def town_of(world: Any) -> str:
    """The map's name without its path."""
    return str(world.get_map().name).rpartition("/")[2]


def read_weather(world: Any) -> dict[str, float]:
    """The weather, without the noise of its single precision."""
    weather = world.get_weather()
    return {field: float(f"{getattr(weather, field):.6g}") for field in WEATHER}


def change_settings(world: Any, **changes: Any) -> None:
    """Apply some of the world's settings."""
    settings = world.get_settings()
    for name, value in changes.items():
        setattr(settings, name, value)
    world.apply_settings(settings)


def free(world: Any) -> None:
    """Let the world run by itself again."""
    change_settings(world, synchronous_mode=False, fixed_delta_seconds=None)


def survey(client: Any, town: str) -> dict[str, Any]:
    """What `restore` needs, if the server can run the campaign."""
    world = client.get_world()
    settings = world.get_settings()
    if settings.synchronous_mode:
        raise InputError(
            "The server is in synchronous mode: another client is driving it, or left it so.",
            "Stop that client, or free the server with --reset.",
        )
    towns = [name.rpartition("/")[2] for name in client.get_available_maps()]
    if town not in towns:
        remedy = choose_from(town, towns, "towns")
        raise InputError(f"The server has no town {quoted(town)}.", remedy)
    return {
        "town": town_of(world),
        "settings": {name: getattr(settings, name) for name in _SETTINGS},
        "weather": read_weather(world),
    }


def restore(client: Any, found: dict[str, Any]) -> None:
    """Load the town that was there, which also removes whatever a dead run left, and set it up."""
    free(client.get_world())
    world = client.load_world(found["town"])
    world.set_weather(carla_module().WeatherParameters(**found["weather"]))
    change_settings(world, **found["settings"])
