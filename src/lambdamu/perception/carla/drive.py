"""One run: tick the world, and judge the detector at each inspection."""

import itertools
import queue
from collections import deque
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from lambdamu.perception.carla import lanes
from lambdamu.perception.carla.campaign import SHORT_NAMES, TICK_S, Campaign, Run
from lambdamu.perception.carla.images import as_rgb
from lambdamu.perception.carla.scene import Scene
from lambdamu.perception.carla.server import checked_weather
from lambdamu.perception.lanes.detectors import Detect
from lambdamu.perception.lanes.overlay import save_overlay
from lambdamu.perception.lanes.verdict import Inspection, inspect

# Longer than any red light. A stuck car shows the detector one picture for ever.
STUCK_AFTER_S, STANDING_M_PER_S = 180.0, 0.1
# A late image may be lost, which only a later one can show. So the world ticks on, but not far.
_USUAL_WAIT_S, _MOST_TICKS_AHEAD = 0.5, 20
# So that the cause is named before the watchdog ends the process.
_SHARE_OF_THE_WATCHDOG = 0.9
# Images of the warm-up's last ticks show where a large map has its origin.
_TICKS_FOR_THE_ORIGIN = 5
_MISMATCH = Inspection(unobserved="frame_mismatch")
_SHORT_NAME_OF = {field: name for name, field in SHORT_NAMES.items()}


class _Moment(NamedTuple):
    """The world at one tick. `pose` is the camera's, and `driven` the lanes the car may be in."""

    time_s: float
    frame: int
    snapshot: Any
    pose: Any
    driven: list[Any]
    weather: dict[str, float]


def inspections(
    scene: Scene,
    campaign: Campaign,
    run: Run,
    detect: Detect,
    frames: str | None,
    beat: Callable[[], None],
) -> Iterator[dict[str, Any]]:
    """The rows of the run. Each waits for the next, by when a second image of its frame is in."""
    held: list[dict[str, Any]] = []
    for row in _rows(scene, campaign, run, detect, frames, beat):
        for earlier in held:
            is_doubtful = earlier["frame"] in scene.images.doubled
            yield earlier | _MISMATCH.columns() if is_doubtful else earlier
        held = [row]
    yield from held


def _rows(
    scene: Scene,
    campaign: Campaign,
    run: Run,
    detect: Detect,
    frames: str | None,
    beat: Callable[[], None],
) -> Iterator[dict[str, Any]]:
    road_map, moved_s, verdict = scene.world.get_map(), 0.0, Inspection()

    def judged(image: Any, moment: _Moment, before: Inspection) -> Inspection:
        pixels, world_to_camera = as_rgb(image), moment.pose.get_inverse_matrix()
        edges, forks = lanes.lane_edges(
            moment.driven, world_to_camera, campaign.camera, campaign.verdict
        )
        lines = detect(pixels.copy())
        found = inspect(edges, lines, campaign.verdict)
        if frames and found.begins_failure(before):
            save_overlay(frames, run.name, moment.time_s, pixels, edges, lines)
        if found.unobserved and (forks or not moment.driven):
            return Inspection(unobserved="fork" if forks else "off_lane")
        return found

    for moment, image in _moments_with_images(scene, road_map, campaign, run, beat):
        time_s, frame, snapshot, pose, driven, weather = moment
        is_trusted = image is not None and scene.images.agrees(image, frame, snapshot, pose)
        if time_s < 0:
            continue
        speed = snapshot.find(scene.ego.id).get_velocity().length()
        moved_s = time_s if speed > STANDING_M_PER_S else moved_s
        if not is_trusted:
            verdict = Inspection(unobserved="lost_frame") if image is None else _MISMATCH
        elif time_s - moved_s > STUCK_AFTER_S:
            verdict = Inspection(unobserved="stuck")
        else:
            verdict = judged(image, moment, verdict)
        lane = driven[0] if driven else road_map.get_waypoint(pose.location)
        geometry, curvature = lanes.geometry_at(lane)
        yield {
            "time": time_s,
            **verdict.columns(),
            "geometry": geometry,
            "curvature_per_m": curvature,
            "speed_m_per_s": round(speed, 3),
            **{_SHORT_NAME_OF.get(name, name): level for name, level in weather.items()},
            "vehicles": sum(map(snapshot.has_actor, scene.vehicles)),
            "walkers": sum(map(snapshot.has_actor, scene.walkers)),
            "seed": run.seed,
            "frame": frame,
        }


def _moments_with_images(
    scene: Scene, road_map: Any, campaign: Campaign, run: Run, beat: Callable[[], None]
) -> Iterator[tuple[_Moment, Any]]:
    """Tick the world. Gives the end of the warm-up and each inspection, with its image or None."""
    world, waiting, driven = scene.world, deque[_Moment](), list[Any]()
    last_tick, watchdog_s = campaign.ticks("duration"), campaign.seconds("watchdog")
    for tick in itertools.count(-max(campaign.ticks("warm_up"), _TICKS_FOR_THE_ORIGIN)):
        if tick > last_tick and not waiting:
            return
        frame, snapshot = world.tick(watchdog_s), world.get_snapshot()
        beat()
        if not (snapshot.has_actor(scene.ego.id) and snapshot.has_actor(scene.camera_id)):
            raise RuntimeError("the car or its camera was removed from the world")
        pose = snapshot.find(scene.camera_id).get_transform()
        driven = lanes.follow(road_map, driven, pose)
        is_inspected = 0 <= tick <= last_tick and tick % campaign.ticks("interval") == 0
        if is_inspected or -_TICKS_FOR_THE_ORIGIN <= tick < 0:
            weather = checked_weather(world, run.weather) if is_inspected else {}
            waiting.append(_Moment(round(tick * TICK_S, 6), frame, snapshot, pose, driven, weather))
        is_far_ahead = bool(waiting) and frame - waiting[0].frame >= _MOST_TICKS_AHEAD
        wait_s = _SHARE_OF_THE_WATCHDOG * watchdog_s if is_far_ahead else _USUAL_WAIT_S
        try:
            if not waiting:
                scene.images.of(frame, frame, 0)  # which keeps them from piling up
            while waiting:
                image = scene.images.of(waiting[0].frame, frame, wait_s)
                yield waiting.popleft(), image
                beat()
        except queue.Empty:
            if is_far_ahead:
                raise RuntimeError(f"the camera sent no image for {wait_s:g} s") from None
