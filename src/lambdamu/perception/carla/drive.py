"""Drive one run, in the child process that holds the CARLA client.

The child ticks the world, pairs each inspection with its camera image, judges the detector on that
image, and sends the row to the harvester. In between it sends None as a heartbeat for the watchdog.
"""

import itertools
import queue
import signal
from collections import deque
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from lambdamu.core.children import ChildLost, tell
from lambdamu.core.errors import quoted
from lambdamu.core.extras import import_extra
from lambdamu.perception.carla import map_truth, server
from lambdamu.perception.carla.campaign import SHORT_NAMES, TICK_S, Campaign, Run
from lambdamu.perception.carla.images import as_rgb
from lambdamu.perception.carla.scene import Scene, heartbeat, set_up_scene
from lambdamu.perception.carla.traffic_manager import check_port_can_be_closed
from lambdamu.perception.lanes.detectors import Detect, Detector, load_detector
from lambdamu.perception.lanes.verdict import Inspection, inspect, save_overlay

# A car that stands for longer than any red light is stuck. It would show the detector one picture
# for ever, so its inspections are unobserved.
_STUCK_AFTER_S, _STANDING_BELOW_M_PER_S = 180.0, 0.1
# A late image may be lost, which only a later image can show. So after this wait the world ticks
# on, but by no more than this many ticks.
_USUAL_WAIT_S, _MOST_TICKS_AHEAD = 0.5, 20
# The last wait for an image is this share of the watchdog's time, so that the cause is reported
# before the watchdog ends the process.
_SHARE_OF_WATCHDOG = 0.9
# The images of this many ticks at the end of the warm-up show where a large map has its origin.
_TICKS_FOR_ORIGIN = 5
_FRAME_MISMATCH = Inspection(unobserved="frame_mismatch")
_SHORT_NAME_OF_FIELD = {field: name for name, field in SHORT_NAMES.items()}


class Job(NamedTuple):
    """What is driven, and on which server. Pictures of failures go into `overlay_folder`."""

    simulator: server.Simulator
    campaign: Campaign
    detector: Detector
    overlay_folder: str | None


class _Tick(NamedTuple):
    """The world at one tick. `time_s` is negative in the warm-up.

    `pose` is the camera's, and `lanes` has a waypoint in each lane that the car may be driving.
    """

    time_s: float
    frame: int
    snapshot: Any
    pose: Any
    lanes: list[Any]
    weather: dict[str, float]


def with_client(task: Callable[[Any], Any], simulator: server.Simulator, timeout_s: float) -> Any:
    """Connect to the server, and return `task(client)`. A doubt about versions is sent as text."""
    # SIGTERM is ignored, so that the scene is taken down properly if the harvester is killed: the
    # next `tell` then raises.
    signal.signal(signal.SIGTERM, lambda *_: None)
    try:
        client, version_doubt = server.connect(simulator, timeout_s)
        if version_doubt:
            # Sent at once, as the client may abort at its first look at such a server.
            tell(version_doubt)
        return task(client)
    except RuntimeError as error:
        raise ChildLost(quoted(error, 150)) from None


def check_job(client: Any, job: Job) -> server.ServerState:
    """Check all that can be checked without changing the server, and return the server's state."""
    _load_detector(job)
    check_port_can_be_closed(job.simulator)
    return server.check_and_read_state(client, job.campaign.town, job.simulator.take_over)


def drive_run(client: Any, job: Job, run: Run) -> str:
    """Drive `run`, send each of its rows to the harvester, and return the server's version."""
    detect = _load_detector(job)
    with set_up_scene(client, job.simulator, job.campaign, run) as scene:
        # A row is held back until the next, by when a second image of its frame would have come.
        held_back = None
        for row in _inspection_rows(scene, job, run, detect):
            if held_back:
                if held_back["frame"] in scene.images.duplicated_frames:
                    held_back |= _FRAME_MISMATCH._asdict()
                tell(held_back)
            held_back = row
        tell(held_back)
    return str(client.get_server_version())


def _load_detector(job: Job) -> Detect:
    import_extra("cv2", "carla", "Harvesting")
    return load_detector(job.detector, job.campaign.camera, job.campaign.verdict.far_m)


def _inspection_rows(scene: Scene, job: Job, run: Run, detect: Detect) -> Iterator[dict[str, Any]]:
    """A row for each inspection of the run: the verdict, the road, the weather and the traffic."""
    camera, criterion = job.campaign.camera, job.campaign.verdict
    road_map = scene.world.get_map()

    def judge_image(image: Any, tick: _Tick, previous: Inspection) -> Inspection:
        pixels = as_rgb(image)
        world_to_camera = tick.pose.get_inverse_matrix()
        edges, forks = map_truth.lane_edges(tick.lanes, world_to_camera, camera, criterion)
        # The detector gets a copy, as it may draw on its image.
        lines = detect(pixels.copy())
        judged = inspect(edges, lines, criterion)
        if job.overlay_folder and judged.begins_failure(previous):
            save_overlay(job.overlay_folder, run.name, tick.time_s, pixels, edges, lines)
        if judged.unobserved and (forks or not tick.lanes):
            return Inspection(unobserved="fork" if forks else "off_lane")
        return judged

    last_moved_s = 0.0
    inspection = Inspection()
    for tick, image in _ticks_with_images(scene, road_map, job.campaign, run):
        snapshot = tick.snapshot
        # The images of the warm-up are compared too, as that teaches the origin of a large map.
        matches = image is not None and scene.images.matches(image, tick.frame, snapshot, tick.pose)
        if tick.time_s < 0:
            continue
        speed_m_per_s = snapshot.find(scene.ego.id).get_velocity().length()
        if speed_m_per_s > _STANDING_BELOW_M_PER_S:
            last_moved_s = tick.time_s
        if image is None:
            inspection = Inspection(unobserved="lost_frame")
        elif not matches:
            inspection = _FRAME_MISMATCH
        elif tick.time_s - last_moved_s > _STUCK_AFTER_S:
            inspection = Inspection(unobserved="stuck")
        else:
            inspection = judge_image(image, tick, previous=inspection)
        waypoint = tick.lanes[0] if tick.lanes else road_map.get_waypoint(tick.pose.location)
        geometry, curvature_per_m = map_truth.geometry_at(waypoint)
        yield {
            "time": tick.time_s,
            **inspection._asdict(),
            "geometry": geometry,
            "curvature_per_m": curvature_per_m,
            "speed_m_per_s": round(speed_m_per_s, 3),
            **{_SHORT_NAME_OF_FIELD.get(name, name): level for name, level in tick.weather.items()},
            "vehicles": sum(map(snapshot.has_actor, scene.vehicle_ids)),
            "walkers": sum(map(snapshot.has_actor, scene.walker_ids)),
            "seed": run.seed,
            "frame": tick.frame,
        }


def _ticks_with_images(
    scene: Scene, road_map: Any, campaign: Campaign, run: Run
) -> Iterator[tuple[_Tick, Any]]:
    """Tick the world, and yield the last ticks of the warm-up and each inspection with its image.

    The image is None if it was lost. Ticks whose image is late wait in a queue, in order.
    """
    world = scene.world
    last_number = campaign.ticks("duration")
    watchdog_s = campaign.seconds("watchdog")
    waiting: deque[_Tick] = deque()
    lanes: list[Any] = []
    for number in itertools.count(-max(campaign.ticks("warm_up"), _TICKS_FOR_ORIGIN)):
        if number > last_number and not waiting:
            return
        frame = world.tick(watchdog_s)
        snapshot = world.get_snapshot()
        heartbeat()
        if not (snapshot.has_actor(scene.ego.id) and snapshot.has_actor(scene.camera_id)):
            raise RuntimeError("the car or its camera was removed from the world")
        pose = snapshot.find(scene.camera_id).get_transform()
        lanes = map_truth.track_lanes(road_map, lanes, pose)
        is_inspected = 0 <= number <= last_number and number % campaign.ticks("interval") == 0
        if is_inspected or -_TICKS_FOR_ORIGIN <= number < 0:
            weather = server.checked_weather(world, run.weather) if is_inspected else {}
            waiting.append(_Tick(round(number * TICK_S, 6), frame, snapshot, pose, lanes, weather))
        is_far_ahead = bool(waiting) and frame - waiting[0].frame >= _MOST_TICKS_AHEAD
        wait_s = _SHARE_OF_WATCHDOG * watchdog_s if is_far_ahead else _USUAL_WAIT_S
        try:
            if not waiting:
                # Discard the images that nobody needs, so that they do not pile up.
                scene.images.take(frame, latest_frame=frame, wait_s=0)
            while waiting:
                image = scene.images.take(waiting[0].frame, latest_frame=frame, wait_s=wait_s)
                yield waiting.popleft(), image
                heartbeat()
        except queue.Empty:
            if is_far_ahead:
                raise RuntimeError(f"the camera sent no image for {wait_s:g} s") from None
