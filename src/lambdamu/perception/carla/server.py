"""Checking the CARLA server, and putting it back as it was. Only child processes do this."""

import math
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

from lambdamu.core.errors import InputError, choose_from, counted, listed, quoted
from lambdamu.core.extras import import_extra
from lambdamu.perception.carla.campaign import WEATHER

ANSWER_WITHIN_S = 3.0
# A build from source gives a commit hash, alone or after the last release.
_RELEASE = re.compile(r"\d+\.\d+\.\d+")
# The role of the actors that we spawn. Our car must be "hero", and is known by its camera.
OUR_ROLE = "lambdamu"
# What a town brings with it: the spectator, signs and lights, and meshes that can be moved.
_OF_THE_TOWN = ("spectator", "traffic.", "static.prop.mesh")
_SETTINGS = (
    *("synchronous_mode", "fixed_delta_seconds", "no_rendering_mode"),
    *("substepping", "max_substep_delta_time", "max_substeps"),
)


class InUse(InputError):
    """Another client is using the server."""


class Simulator(NamedTuple):
    """Where the CARLA server listens, and what the user allows.

    Attributes
    ----------
    any_version
        The server may be of another release than the client.
    take_over
        The actors of other clients may be destroyed.
    traffic_port
        That of the traffic manager; None for any free one.
    open_traffic_port
        The traffic manager may listen, which it does on all network interfaces.
    """

    host: str
    port: int
    any_version: bool = False
    take_over: bool = False
    traffic_port: int | None = None
    open_traffic_port: bool = False


class Found(NamedTuple):
    """How a server was set up before the campaign."""

    town: str
    settings: dict[str, Any]
    weather: dict[str, float]


def carla_module() -> Any:
    """The CARLA client."""
    return import_extra("carla", "carla", "Harvesting (on Python 3.11 or 3.12)")


def connect(simulator: Simulator, timeout_s: float) -> tuple[Any, str]:
    """A client of a server that answers; and the doubt about their versions, if there is one."""
    address = f"{simulator.host}:{simulator.port}"
    try:
        client = carla_module().Client(simulator.host, simulator.port)
        client.set_timeout(ANSWER_WITHIN_S)
        theirs, ours = client.get_server_version(), client.get_client_version()
    except RuntimeError:
        remedy = "Start it, or name it with --host and --port."
        raise InputError("no CARLA server answers.", remedy, address) from None
    # With another version the client may abort at its first look at the world.
    releases = {release[0] if (release := _RELEASE.match(v)) else None for v in (theirs, ours)}
    versions = f"the server is version {quoted(theirs)}, and the client {quoted(ours)}"
    differ = len(releases - {None}) > 1
    if differ and not simulator.any_version:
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


def checked_weather(world: Any, wanted: Mapping[str, float]) -> dict[str, float]:
    """The weather, if it is the `wanted` one. Other rows would have a wrong label."""
    weather = read_weather(world)
    wrong = [
        f"{field} is {weather[field]:g} and not {level:g}"
        for field, level in wanted.items()
        if not math.isclose(weather[field], level, rel_tol=1e-4, abs_tol=1e-6)
    ]
    if wrong:
        raise InputError(
            f"The server does not have the weather that was set: {listed(wrong, 4)}.",
            "CARLA 0.10 ignores the weather; use 0.9.16. Or stop the client that changes it.",
        )
    return weather


def change_settings(world: Any, **changes: Any) -> None:
    """Apply some of the world's settings."""
    settings = world.get_settings()
    for name, value in changes.items():
        setattr(settings, name, value)
    world.apply_settings(settings)


def free(world: Any) -> None:
    """Let the world run by itself again."""
    change_settings(world, synchronous_mode=False, fixed_delta_seconds=None)


def survey(client: Any, town: str, take_over: bool) -> Found:
    """What `restore` needs, if the server can run the campaign and nobody is using it."""
    world, towns = client.get_world(), _towns(client)
    if town not in towns:
        remedy = choose_from(town, towns, "towns")
        raise InputError(f"The server has no town {quoted(town)}.", remedy)
    _actors_in_the_way(world, take_over)
    if town_of(world) not in towns and not take_over:
        cause = f"The server's map {quoted(town_of(world))} could not be loaded again."
        raise InUse(cause, "Use another server, or give --take-over to lose that map.")
    settings = world.get_settings()
    kept = {name: getattr(settings, name) for name in _SETTINGS}
    return Found(town_of(world), kept, read_weather(world))


def emptied(client: Any, take_over: bool) -> Any:
    """The world, ready for a run. Somebody may have come since the last one."""
    world = client.get_world()
    destroy(client, _actors_in_the_way(world, take_over))
    return world


def restore(client: Any, found: Found, has_newcomer: bool) -> None:
    """Remove what is left of ours, and set the server up as it was `found`."""
    world = client.get_world()
    if has_newcomer and world.get_settings().synchronous_mode:
        return  # that mode is theirs, and so is the server
    others = _clear_up(client, world)
    # Loading a town would destroy the actors of whoever has come meanwhile.
    if not others and town_of(world) != found.town and found.town in _towns(client):
        world = client.load_world(found.town)
    world.set_weather(carla_module().WeatherParameters(**found.weather))
    change_settings(world, **found.settings)


def reset(client: Any) -> None:
    """Free the server, and remove the actors of a harvester that was killed."""
    _clear_up(client, client.get_world())


def destroy(client: Any, actors: list[int]) -> None:
    """The latest first, so that a sensor goes before the vehicle that carries it."""
    if actors:
        commands = map(carla_module().command.DestroyActor, sorted(actors, reverse=True))
        client.apply_batch_sync(list(commands))


def _clear_up(client: Any, world: Any) -> list[Any]:
    """Free the world and destroy our actors. Returns those of other clients."""
    free(world)
    ours, others = _actors(world)
    destroy(client, [actor.id for actor in ours])
    return others


def _towns(client: Any) -> list[str]:
    return [name.rpartition("/")[2] for name in client.get_available_maps()]


def _actors(world: Any) -> tuple[list[Any], list[Any]]:
    """Our actors, and those of other clients, in a world that runs by itself."""
    # The client knows the actors only from the last snapshot that it was sent.
    world.wait_for_tick()
    spawned = [actor for actor in world.get_actors() if not actor.type_id.startswith(_OF_THE_TOWN)]
    marked = [actor for actor in spawned if actor.attributes.get("role_name") == OUR_ROLE]
    ours = {actor.id for actor in marked} | {actor.parent.id for actor in marked if actor.parent}
    return [a for a in spawned if a.id in ours], [a for a in spawned if a.id not in ours]


def _actors_in_the_way(world: Any, take_over: bool) -> list[int]:
    """Those that may be destroyed. Raises InUse if there are others."""
    if world.get_settings().synchronous_mode:
        raise InUse(
            "The server is in synchronous mode: another client is driving it, or left it so.",
            "Stop that client, or free the server with --reset.",
        )
    ours, others = _actors(world)
    if others and not take_over:
        kinds = listed(sorted({actor.type_id for actor in others}), 4)
        raise InUse(
            f"The world is in use: it has {counted(len(others), 'actor')} of others ({kinds}).",
            "Wait, use another server, or give --take-over to destroy them.",
        )
    return [actor.id for actor in (*ours, *others)]
