"""Connect to a CARLA server, check that nobody else is using it, and put it back as it was.

Only child processes hold a client, and so only they call the functions that take one or a world.
In synchronous mode a world advances only when one client ticks it; otherwise it runs by itself.
"""

import math
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

from lambdamu.core.errors import InputError, choose_from, counted, listed, quoted
from lambdamu.core.extras import import_extra
from lambdamu.perception.carla.campaign import WEATHER

# The role name of the actors that we spawn. Our car must be "hero", and is known by its camera.
OUR_ROLE = "lambdamu"
_FIRST_ANSWER_WITHIN_S = 3.0
# A build from source reports a commit hash as its version, alone or after the last release.
_RELEASE = re.compile(r"\d+\.\d+\.\d+")
# The actors that a town brings with it: the spectator, signs and lights, and movable meshes.
_TOWN_ACTOR_TYPES = ("spectator", "traffic.", "static.prop.mesh")
# The settings of the world that a run changes.
_CHANGED_SETTINGS = (
    *("synchronous_mode", "fixed_delta_seconds", "no_rendering_mode"),
    *("substepping", "max_substep_delta_time", "max_substeps"),
)


class ServerInUse(InputError):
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
        The port of the traffic manager; None for any free one.
    open_traffic_port
        The traffic manager may listen, which it does on all network interfaces.
    """

    host: str
    port: int
    any_version: bool = False
    take_over: bool = False
    traffic_port: int | None = None
    open_traffic_port: bool = False


class ServerState(NamedTuple):
    """How a server was set up before the campaign."""

    town: str
    settings: dict[str, Any]
    weather: dict[str, float]


def carla_module() -> Any:
    """Import CARLA's client library, or say which extra provides it."""
    return import_extra("carla", "carla", "Harvesting (on Python 3.11 or 3.12)")


def connect(simulator: Simulator, timeout_s: float) -> tuple[Any, str]:
    """A client of a server that answers, and a doubt about their versions or else empty text."""
    address = f"{simulator.host}:{simulator.port}"
    try:
        client = carla_module().Client(simulator.host, simulator.port)
        client.set_timeout(_FIRST_ANSWER_WITHIN_S)
        server_version, client_version = client.get_server_version(), client.get_client_version()
    except RuntimeError:
        remedy = "Start it, or name it with --host and --port."
        raise InputError("no CARLA server answers.", remedy, address) from None
    client.set_timeout(timeout_s)
    if server_version == client_version:
        return client, ""
    versions = (
        f"the server is version {quoted(server_version)}, and the client {quoted(client_version)}"
    )
    server_release, client_release = map(_RELEASE.match, (server_version, client_version))
    if not (server_release and client_release) or server_release[0] == client_release[0]:
        return client, f"{versions}, which cannot be compared exactly"
    # With a server of another release, the client may abort at its first look at the world.
    if not simulator.any_version:
        remedy = f"Use a server of version {client_version}, or try this one with --any-version."
        raise InputError(f"{versions}.", remedy, address)
    return client, f"{versions}, which differ"


def check_and_read_state(client: Any, town: str, take_over: bool) -> ServerState:
    """Check that the server has `town` and is not in use, and return the state to restore."""
    world = client.get_world()
    towns = _available_towns(client)
    if town not in towns:
        remedy = choose_from(town, towns, "towns")
        raise InputError(f"The server has no town {quoted(town)}.", remedy)
    _actors_to_remove(world, take_over)  # Raises if the world is in use.
    if town_of(world) not in towns and not take_over:
        cause = f"The server's map {quoted(town_of(world))} could not be loaded again."
        raise ServerInUse(cause, "Use another server, or give --take-over to lose that map.")
    settings = world.get_settings()
    original_settings = {name: getattr(settings, name) for name in _CHANGED_SETTINGS}
    return ServerState(town_of(world), original_settings, _read_weather(world))


def clear_world(client: Any, take_over: bool) -> Any:
    """Return the world without actors. It is checked again, as another client may have come."""
    world = client.get_world()
    destroy(client, _actors_to_remove(world, take_over))
    return world


def restore(client: Any, original: ServerState, has_other_client: bool) -> None:
    """Remove what is left of our actors, and put back the town, the weather and the settings."""
    world = client.get_world()
    if has_other_client and world.get_settings().synchronous_mode:
        return  # The other client is driving the server now.
    foreign_actors = _free_and_remove_our_actors(client, world)
    # Loading a town would destroy the actors of any client that has come meanwhile.
    is_other_town = not foreign_actors and town_of(world) != original.town
    if is_other_town and original.town in _available_towns(client):
        world = client.load_world(original.town)
    world.set_weather(carla_module().WeatherParameters(**original.weather))
    change_settings(world, **original.settings)


def reset(client: Any) -> None:
    """End synchronous mode, and remove the actors of a harvester that was killed."""
    _free_and_remove_our_actors(client, client.get_world())


def town_of(world: Any) -> str:
    """The name of the world's map, without its path."""
    return str(world.get_map().name).rpartition("/")[2]


def checked_weather(world: Any, wanted: Mapping[str, float]) -> dict[str, float]:
    """The world's weather. Any but the `wanted` one is refused, as it would mislabel rows."""
    weather = _read_weather(world)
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
    """Change some of the world's settings, and keep the others."""
    settings = world.get_settings()
    for name, value in changes.items():
        setattr(settings, name, value)
    world.apply_settings(settings)


def end_synchronous_mode(world: Any) -> None:
    change_settings(world, synchronous_mode=False, fixed_delta_seconds=None)


def destroy(client: Any, actor_ids: list[int]) -> None:
    """Destroy actors, the newest first, so that a sensor goes before its vehicle."""
    if actor_ids:
        commands = map(carla_module().command.DestroyActor, sorted(actor_ids, reverse=True))
        client.apply_batch_sync(list(commands))


def _read_weather(world: Any) -> dict[str, float]:
    """The world's weather, rounded to six digits to remove the noise of single precision."""
    weather = world.get_weather()
    return {field: float(f"{getattr(weather, field):.6g}") for field in WEATHER}


def _available_towns(client: Any) -> list[str]:
    return [name.rpartition("/")[2] for name in client.get_available_maps()]


def _free_and_remove_our_actors(client: Any, world: Any) -> list[Any]:
    """End synchronous mode and destroy our actors. Returns the actors of other clients."""
    end_synchronous_mode(world)
    ours, foreign = _our_and_foreign_actors(world)
    destroy(client, [actor.id for actor in ours])
    return foreign


def _our_and_foreign_actors(world: Any) -> tuple[list[Any], list[Any]]:
    """Our actors, and those of other clients. The world must not be in synchronous mode."""
    # The client knows the actors only from the last snapshot that it was sent.
    world.wait_for_tick()
    actors = [a for a in world.get_actors() if not a.type_id.startswith(_TOWN_ACTOR_TYPES)]
    marked = [actor for actor in actors if actor.attributes.get("role_name") == OUR_ROLE]
    our_ids = {actor.id for actor in marked} | {actor.parent.id for actor in marked if actor.parent}
    return [a for a in actors if a.id in our_ids], [a for a in actors if a.id not in our_ids]


def _actors_to_remove(world: Any, take_over: bool) -> list[int]:
    """The ids of all spawned actors, if they may be destroyed. Otherwise raises ServerInUse."""
    if world.get_settings().synchronous_mode:
        raise ServerInUse(
            "The server is in synchronous mode: another client is driving it, or left it so.",
            "Stop that client, or free the server with --reset.",
        )
    ours, foreign = _our_and_foreign_actors(world)
    if foreign and not take_over:
        kinds = listed(sorted({actor.type_id for actor in foreign}), 4)
        raise ServerInUse(
            f"The world is in use: it has {counted(len(foreign), 'actor')} of others ({kinds}).",
            "Wait, use another server, or give --take-over to destroy them.",
        )
    return [actor.id for actor in (*ours, *foreign)]
