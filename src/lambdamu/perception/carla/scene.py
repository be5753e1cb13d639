"""Set up the world of one run (town, weather, car, camera and traffic), and take it down again."""

import random
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from typing import Any, NamedTuple

from lambdamu.core.children import tell
from lambdamu.core.errors import InputError
from lambdamu.perception.carla import server
from lambdamu.perception.carla.campaign import TICK_S, Campaign, Run
from lambdamu.perception.carla.images import ImageQueue
from lambdamu.perception.carla.traffic_manager import start_traffic_manager
from lambdamu.perception.lanes.camera import Camera

_PREFERRED_EGO = "vehicle.tesla.model3"
_ATTEMPTS_TO_PLACE_WALKERS = 5


class Scene(NamedTuple):
    """A world that waits for our ticks. `ego` is the car that carries the camera."""

    world: Any
    ego: Any
    camera_id: int
    images: ImageQueue
    vehicle_ids: list[int]
    walker_ids: list[int]


@contextmanager
def set_up_scene(
    client: Any, simulator: server.Simulator, campaign: Campaign, run: Run
) -> Iterator[Scene]:
    """The scene of `run`, which is taken down when the block ends.

    The steps are in the order that CARLA needs for a seed to have any effect.
    """
    rng = random.Random(run.seed)
    actor_ids: list[int] = []
    with ExitStack() as stack:

        def on_exit(action: Callable[[], object]) -> None:
            stack.callback(_ignoring_server_errors, action)

        world = server.clear_world(client, simulator.take_over)
        on_exit(lambda: server.end_synchronous_mode(client.get_world()))
        server.change_settings(
            world,
            synchronous_mode=True,
            fixed_delta_seconds=TICK_S,
            no_rendering_mode=False,
            substepping=True,
            max_substep_delta_time=0.01,
            max_substeps=10,
        )
        # A town is loaded only if it differs, as a server crashes after some dozens of loads.
        if server.town_of(world) != campaign.town:
            world = client.load_world(campaign.town, False)
        heartbeat()
        on_exit(lambda: server.destroy(client, actor_ids))

        traffic = start_traffic_manager(client, simulator)
        on_exit(traffic.shut_down)
        traffic.set_synchronous_mode(True)
        traffic.set_random_device_seed(run.seed)
        world.set_pedestrians_seed(run.seed)
        world.set_weather(server.carla_module().WeatherParameters(**run.weather))

        cars = _car_blueprints(world)
        spawn_points = world.get_map().get_spawn_points()
        rng.shuffle(spawn_points)
        spawn_cars = partial(_spawn_on_autopilot, client, traffic.get_port(), spawn_points)
        if cars:
            model = next((car for car in cars if car.id == _PREFERRED_EGO), cars[0])
            # The traffic manager removes vehicles that stand for long, but spares a hero.
            actor_ids += spawn_cars(1, lambda: _with_role(model, "hero"))
        if not actor_ids:
            raise InputError("The town has no free place for a car.", "Choose another town.")
        ego = world.get_actor(actor_ids[0])
        # Each run has a new camera, as drops on the lens outlive the rain.
        camera = _spawn_camera(world, ego, campaign.camera)
        actor_ids.append(camera.id)
        vehicle_ids = spawn_cars(campaign.vehicles, lambda: _with_role(rng.choice(cars)))
        actor_ids += vehicle_ids
        walker_ids, controller_ids = _spawn_walkers(client, world, campaign.walkers, rng)
        actor_ids += walker_ids + controller_ids

        # Walkers' controllers that start before a tick can crash the client.
        world.tick()
        heartbeat()
        for controller in world.get_actors(controller_ids):
            controller.start()
            on_exit(controller.stop)
            if (goal := world.get_random_location_from_navigation()) is not None:
                controller.go_to_location(goal)
        traffic.auto_lane_change(ego, False)
        for car in world.get_actors([ego.id, *vehicle_ids]):
            traffic.update_vehicle_lights(car, True)
        images = ImageQueue()
        camera.listen(images.put)
        on_exit(camera.stop)
        yield Scene(world, ego, camera.id, images, vehicle_ids, walker_ids)


def heartbeat() -> None:
    """Tell the harvester's watchdog that this child process is still working."""
    tell(None)


def _ignoring_server_errors(action: Callable[[], object]) -> None:
    """Do one step of cleaning up, whose failure must not keep the others from being tried."""
    with suppress(RuntimeError):
        action()


def _sorted_blueprints(world: Any, pattern: str) -> list[Any]:
    return sorted(world.get_blueprint_library().filter(pattern), key=lambda blueprint: blueprint.id)


def _car_blueprints(world: Any) -> list[Any]:
    return [
        vehicle
        for vehicle in _sorted_blueprints(world, "vehicle.*")
        if vehicle.has_attribute("base_type") and vehicle.get_attribute("base_type") == "car"
    ]


def _with_role(blueprint: Any, role: str = server.OUR_ROLE) -> Any:
    """Set a blueprint's role name, by which our actors are later told from those of others."""
    if blueprint.has_attribute("role_name"):
        blueprint.set_attribute("role_name", role)
    return blueprint


def _spawn_batch(client: Any, commands: list[Any]) -> list[int]:
    """Run commands that spawn actors, and return the ids of those actors that found room."""
    responses = client.apply_batch_sync(commands) if commands else []
    return [response.actor_id for response in responses if not response.error]


def _spawn_on_autopilot(
    client: Any, port: int, spawn_points: list[Any], wanted: int, next_car: Callable[[], Any]
) -> list[int]:
    """The ids of as many of the `wanted` cars as find room. The spawn points are used up."""
    command = server.carla_module().command
    car_ids: list[int] = []
    while spawn_points and len(car_ids) < wanted:
        batch = []
        for _ in range(min(wanted - len(car_ids), len(spawn_points))):
            autopilot = command.SetAutopilot(command.FutureActor, True, port)
            batch.append(command.SpawnActor(next_car(), spawn_points.pop()).then(autopilot))
        car_ids += _spawn_batch(client, batch)
    return car_ids


def _spawn_walkers(
    client: Any, world: Any, wanted: int, rng: random.Random
) -> tuple[list[int], list[int]]:
    """The ids of as many of the `wanted` walkers as find room, and the ids of their controllers."""
    carla = server.carla_module()
    spawn = carla.command.SpawnActor
    pedestrians = _sorted_blueprints(world, "walker.pedestrian.*")
    walker_ids: list[int] = []
    for _ in range(_ATTEMPTS_TO_PLACE_WALKERS):
        missing = wanted - len(walker_ids)
        places = [world.get_random_location_from_navigation() for _ in range(missing)]
        poses = [carla.Transform(place) for place in places if place is not None]
        batch = [spawn(_with_role(rng.choice(pedestrians)), pose) for pose in poses]
        walker_ids += _spawn_batch(client, batch)
    controller = _with_role(world.get_blueprint_library().find("controller.ai.walker"))
    batch = [spawn(controller, carla.Transform(), walker_id) for walker_id in walker_ids]
    return walker_ids, _spawn_batch(client, batch)


def _spawn_camera(world: Any, ego: Any, camera: Camera) -> Any:
    carla = server.carla_module()
    blueprint = _with_role(world.get_blueprint_library().find("sensor.camera.rgb"))
    # sensor_tick is left at 0: with any other value the frames slip against the world's.
    blueprint.set_attribute("image_size_x", str(camera.width))
    blueprint.set_attribute("image_size_y", str(camera.height))
    blueprint.set_attribute("fov", str(camera.fov))
    location = carla.Location(x=camera.forward_m, z=camera.height_m)
    pose = carla.Transform(location, carla.Rotation(pitch=camera.pitch))
    return world.spawn_actor(blueprint, pose, attach_to=ego)
