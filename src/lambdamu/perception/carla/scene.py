"""Setting up one run's world, and taking it down again."""

import random
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

from lambdamu.core.errors import InputError
from lambdamu.perception.carla import server
from lambdamu.perception.carla.campaign import TICK_S, Campaign, Run
from lambdamu.perception.carla.images import Images
from lambdamu.perception.carla.server import OUR_ROLE, Simulator
from lambdamu.perception.carla.traffic_manager import start_traffic_manager
from lambdamu.perception.lanes.camera import Camera

_PREFERRED_EGO = "vehicle.tesla.model3"


@dataclass
class Scene:
    """A world that waits for our ticks. `vehicles` and `walkers` are the ids of the others."""

    world: Any
    ego: Any
    camera_id: int
    images: Images
    vehicles: list[int]
    walkers: list[int]


@contextmanager
def staged(
    client: Any, simulator: Simulator, campaign: Campaign, run: Run, beat: Callable[[], None]
) -> Iterator[Scene]:
    """The scene of `run`. The order is the one that CARLA needs for a seed to mean anything."""
    carla, rng, actors = server.carla_module(), random.Random(run.seed), list[int]()
    with ExitStack() as stack:

        def finally_(action: Callable[[], object]) -> None:
            stack.callback(suppress_server_errors, action)

        world = server.emptied(client, simulator.take_over)
        finally_(lambda: server.free(client.get_world()))
        server.change_settings(
            world,
            synchronous_mode=True,
            fixed_delta_seconds=TICK_S,
            no_rendering_mode=False,
            substepping=True,
            max_substep_delta_time=0.01,
            max_substeps=10,
        )
        # A server crashes after some dozens of loads.
        if server.town_of(world) != campaign.town:
            world = client.load_world(campaign.town, False)
        beat()
        finally_(lambda: server.destroy(client, actors))
        traffic = start_traffic_manager(client, simulator)
        finally_(traffic.shut_down)
        traffic.set_synchronous_mode(True)
        traffic.set_random_device_seed(run.seed)
        world.set_pedestrians_seed(run.seed)
        world.set_weather(carla.WeatherParameters(**run.weather))
        cars, points = _cars(world), world.get_map().get_spawn_points()
        rng.shuffle(points)
        spawn = partial(_spawn_on_autopilot, client, traffic.get_port(), points)
        # The traffic manager removes vehicles that stand for long, but spares a hero.
        preferred = [car for car in cars if car.id == _PREFERRED_EGO] or cars
        actors += spawn(1, lambda: _marked(preferred[0], "hero")) if cars else []
        if not actors:
            raise InputError("The town has no free place for a car.", "Choose another town.")
        ego = world.get_actor(actors[0])
        # A new camera for each run, as drops on the lens outlive the rain.
        camera, images = _spawn_camera(world, ego, campaign.camera), Images()
        actors.append(camera.id)
        vehicles = spawn(campaign.vehicles, lambda: _marked(rng.choice(cars)))
        actors += vehicles
        walkers, controllers = _spawn_walkers(client, world, campaign.walkers, rng)
        actors += walkers + controllers
        # Controllers that start before a tick can crash the client.
        world.tick()
        beat()
        for controller in world.get_actors(controllers):
            controller.start()
            finally_(controller.stop)
            if (goal := world.get_random_location_from_navigation()) is not None:
                controller.go_to_location(goal)
        traffic.auto_lane_change(ego, False)
        for car in world.get_actors([ego.id, *vehicles]):
            traffic.update_vehicle_lights(car, True)
        camera.listen(images.put)
        finally_(camera.stop)
        yield Scene(world, ego, camera.id, images, vehicles, walkers)


def suppress_server_errors(action: Callable[[], object]) -> None:
    """One step of cleaning up must not keep the others from being tried."""
    with suppress(RuntimeError):
        action()


def _blueprints(world: Any, pattern: str) -> list[Any]:
    return sorted(world.get_blueprint_library().filter(pattern), key=lambda blueprint: blueprint.id)


def _spawned(client: Any, commands: list[Any]) -> list[int]:
    responses = client.apply_batch_sync(commands) if commands else []
    return [response.actor_id for response in responses if not response.error]


def _marked(blueprint: Any, role: str = OUR_ROLE) -> Any:
    if blueprint.has_attribute("role_name"):
        blueprint.set_attribute("role_name", role)
    return blueprint


def _cars(world: Any) -> list[Any]:
    typed = (kind for kind in _blueprints(world, "vehicle.*") if kind.has_attribute("base_type"))
    return [kind for kind in typed if kind.get_attribute("base_type") == "car"]


def _spawn_on_autopilot(
    client: Any, port: int, points: list[Any], wanted: int, next_car: Callable[[], Any]
) -> list[int]:
    """As many of the `wanted` cars as find room at `points`, which are used up."""
    command, found = server.carla_module().command, list[int]()
    while points and len(found) < wanted:
        batch = []
        for _ in range(min(wanted - len(found), len(points))):
            autopilot = command.SetAutopilot(command.FutureActor, True, port)
            batch.append(command.SpawnActor(next_car(), points.pop()).then(autopilot))
        found += _spawned(client, batch)
    return found


def _spawn_walkers(
    client: Any, world: Any, wanted: int, rng: random.Random
) -> tuple[list[int], list[int]]:
    carla, kinds = server.carla_module(), _blueprints(world, "walker.pedestrian.*")
    spawn, walkers = carla.command.SpawnActor, list[int]()
    for _ in range(5):
        places = [world.get_random_location_from_navigation() for _ in range(wanted - len(walkers))]
        poses = [carla.Transform(place) for place in places if place is not None]
        walkers += _spawned(client, [spawn(_marked(rng.choice(kinds)), pose) for pose in poses])
    brain = _marked(world.get_blueprint_library().find("controller.ai.walker"))
    controllers = _spawned(client, [spawn(brain, carla.Transform(), walker) for walker in walkers])
    return walkers, controllers


def _spawn_camera(world: Any, ego: Any, camera: Camera) -> Any:
    carla = server.carla_module()
    blueprint = _marked(world.get_blueprint_library().find("sensor.camera.rgb"))
    # sensor_tick stays 0: with any other value frames slip against the world's.
    blueprint.set_attribute("image_size_x", str(camera.width))
    blueprint.set_attribute("image_size_y", str(camera.height))
    blueprint.set_attribute("fov", str(camera.fov))
    location = carla.Location(x=camera.forward_m, z=camera.height_m)
    pose = carla.Transform(location, carla.Rotation(pitch=camera.pitch))
    return world.spawn_actor(blueprint, pose, attach_to=ego)
