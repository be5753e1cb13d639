"""One run: tick the world, and judge the detector at each inspection."""

import queue
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from lambdamu.core.files import written_whole
from lambdamu.ingest.carla import lanes
from lambdamu.ingest.carla.campaign import SHORT_NAMES, TICK_S, Campaign, Run
from lambdamu.ingest.carla.detector import Lines
from lambdamu.ingest.carla.scene import Scene
from lambdamu.ingest.carla.server import read_weather

FRAME_WITHIN_S = 2.0
# Longer than any red light. A stuck car shows the detector one picture for ever.
STUCK_AFTER_S, STANDING_M_PER_S = 180.0, 0.1


def inspections(
    scene: Scene,
    campaign: Campaign,
    run: Run,
    detect: Callable[[Any], Lines],
    frames: str | None,
    beat: Callable[[], None],
) -> Iterator[dict[str, Any]]:
    """The rows of the run."""
    world, road_map, moved_s, state = scene.world, scene.world.get_map(), 0.0, None
    short = {field: name for name, field in SHORT_NAMES.items()}
    for tick in range(-campaign.ticks("warm_up"), campaign.ticks("duration") + 1):
        frame, time_s = world.tick(campaign.seconds("watchdog")), round(tick * TICK_S, 6)
        beat()
        inspecting = tick >= 0 and tick % campaign.ticks("interval") == 0
        image = _image_of(frame, scene.images, FRAME_WITHIN_S if inspecting else 0)
        if not inspecting:
            continue
        snapshot = world.get_snapshot()
        if (ego := snapshot.find(scene.ego.id)) is None:
            raise RuntimeError("the car was removed from the world")
        speed = ego.get_velocity().length()
        moved_s = time_s if speed > STANDING_M_PER_S else moved_s
        waypoint = road_map.get_waypoint(
            (image.transform if image else ego.get_transform()).location
        )
        errors: list[float | None] = [None, None]
        unobserved = (
            "lost_frame" if image is None else "stuck" if time_s - moved_s > STUCK_AFTER_S else None
        )
        if image is not None and not unobserved:
            # A copy, since the buffer does not keep the image alive.
            pixels = (
                np.frombuffer(image.raw_data, np.uint8)
                .reshape(image.height, image.width, 4)[..., 2::-1]
                .copy()
            )
            edges = lanes.lane_edges(
                waypoint, image.transform.get_inverse_matrix(), campaign.camera, campaign.verdict
            )
            lines = detect(pixels.copy())
            errors = list(map(lanes.line_error_m, edges, lines))
            unobserved = "unmarked" if errors == [None, None] else None
        error_m = max((error for error in errors if error is not None), default=None)
        before, state = (
            state,
            None
            if error_m is None
            else "failed"
            if error_m > campaign.verdict.tolerance_m
            else "operational",
        )
        if frames and state == "failed" != before:
            _save_frame(
                Path(frames, re.sub(r"[^\w=.-]", "_", f"{run.name} {time_s:09.2f}s.png")),
                pixels,
                edges,
                lines,
            )
        geometry, curvature = lanes.geometry_at(waypoint)
        yield {
            "time": time_s,
            "state": state,
            "unobserved": unobserved,
            **dict(
                zip(("error_m", "left_error_m", "right_error_m"), (error_m, *errors), strict=True)
            ),
            "geometry": geometry,
            "curvature_per_m": curvature,
            "speed_m_per_s": round(speed, 3),
            **{short.get(field, field): value for field, value in read_weather(world).items()},
            "vehicles": sum(map(snapshot.has_actor, scene.vehicles)),
            "walkers": sum(map(snapshot.has_actor, scene.walkers)),
            "seed": run.seed,
            "frame": frame,
        }


def _image_of(frame: int, images: queue.Queue[Any], wait_s: float) -> Any:
    """The camera's image of this very frame, or None. Older ones are dropped."""
    try:
        while (
            image := images.get(timeout=wait_s) if wait_s else images.get_nowait()
        ).frame < frame:
            pass
    except queue.Empty:
        return None
    return image if image.frame == frame else None


def _save_frame(path: Path, pixels: Any, edges: list[lanes.LaneEdge], lines: Lines) -> None:
    """The map's edges in blue, and the detector's lines in orange."""
    import cv2

    picture = np.ascontiguousarray(pixels[..., ::-1])
    mapped = [np.column_stack([edge.u, edge.v]) for edge in edges]
    for curves, colour in ((mapped, (233, 180, 86)), (lines, (0, 159, 230))):
        points = [
            np.clip(c, -1e5, 1e5).astype(np.int32) for c in curves if c is not None and len(c)
        ]
        cv2.polylines(picture, points, False, colour, 2)
    with written_whole(path) as scratch:
        scratch.write_bytes(cv2.imencode(".png", picture)[1].tobytes())
