"""nuScenes: its tables, and the rules of its detection benchmark as the devkit applies them.

Boxes count within a range of the car that depends on their class, and cycles only outside bicycle
racks. A true box needs a lidar or radar point. Truth that does not count excuses no detection.
"""

import json
from collections import defaultdict
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from functools import partial
from operator import itemgetter
from pathlib import Path
from typing import Any

import numpy as np

from lambdamu.core.arrays import Flags, Floats, Ints
from lambdamu.core.errors import InputError, choose_from, quoted, refusing
from lambdamu.core.results import Input
from lambdamu.ingest.source import Source
from lambdamu.perception.objects import boxes

_RANGE_M = {
    **dict.fromkeys(("car", "truck", "bus", "trailer", "construction_vehicle"), 50),
    **{"pedestrian": 40, "bicycle": 40, "motorcycle": 40} | {"traffic_cone": 30, "barrier": 30},
}
_PEDESTRIANS = ("adult", "child", "construction_worker", "police_officer")
_CLASS_OF_CATEGORY = {
    **{f"vehicle.{name}": name for name in ("car", "truck", "trailer", "bicycle", "motorcycle")},
    **dict.fromkeys(("vehicle.bus.bendy", "vehicle.bus.rigid"), "bus"),
    **{f"human.pedestrian.{name}": "pedestrian" for name in _PEDESTRIANS},
    "vehicle.construction": "construction_vehicle",
    "movable_object.barrier": "barrier",
    "movable_object.trafficcone": "traffic_cone",
}
# The numbers of a true box that follow its centre.
_LABELS = ("width_m", "length_m", "height_m", "visibility", "points")

Record = dict[str, Any]


class NuScenes(boxes.Dataset):
    """A folder of tables, such as v1.0-trainval. A sequence is a scene, and a frame a sample."""

    has_centres = True

    def __init__(self, folder: Path, classes: Sequence[str]) -> None:
        super().__init__("nuScenes", classes, list(_RANGE_M))
        self._folder, self._samples = folder, defaultdict[str, list[str]](list)
        self._racks, self._boxes = (defaultdict[str, list[Any]](list) for _ in range(2))

        def table(name: str, reduce: Callable[[Record], Any]) -> list[Any]:
            return list(filter(None, self._load(folder / f"{name}.json", reduce)))

        def lookup(name: str, field: str) -> Record:
            return dict(table(name, itemgetter("token", field)))

        def lidar_pose(record: Record) -> Any:
            is_lidar = channels[sensors[record["calibrated_sensor_token"]]] == "LIDAR_TOP"
            pose = record["ego_pose_token"], record["sample_token"]
            return is_lidar and record["is_key_frame"] and pose

        def car_position(pose: Record) -> Any:
            return pose["token"] in samples_at and (samples_at[pose["token"]], pose["translation"])

        def add_box(box: Record) -> None:
            instance, sample = box["instance_token"], box["sample_token"]
            if (category := categories[instances[instance]]) == "static_object.bicycle_rack":
                self._racks[sample].append((box["translation"], box["size"], box["rotation"]))
            elif (name := _CLASS_OF_CATEGORY.get(category)) in self.classes:
                points = box["num_lidar_pts"] + box["num_radar_pts"]
                labels = (*box["size"], int(box.get("visibility_token") or 0), points)
                self._boxes[sample].append((name, (*box["translation"], *labels), instance))

        with _expecting_records(folder):
            channels, sensors = (
                lookup("sensor", "channel"),
                lookup("calibrated_sensor", "sensor_token"),
            )
            categories, instances = lookup("category", "name"), lookup("instance", "category_token")
            samples_at = dict(table("sample_data", lidar_pose))
            self._car_at = dict(table("ego_pose", car_position))
            table("sample_annotation", add_box)
            scenes, self._time_us = lookup("scene", "name"), {}
            samples = table("sample", itemgetter("timestamp", "token", "scene_token"))
            for time_us, token, scene in sorted(samples):
                self._samples[scenes[scene]].append(token)
                self._time_us[token] = int(time_us)
        self.names = sorted(self._samples)

    def drive(self, name: str) -> boxes.Drive:
        samples = self._samples[name]
        with _expecting_records(self._folder):
            frame, category, numbers, distance_m, counts = self._placed(samples, self._boxes, 8)
        objects = [box[2] for sample in samples for box in self._boxes[sample]]
        labels = {"object": np.array(objects, object), "distance_m": distance_m.round(2)}
        labels |= zip(_LABELS, numbers.T[3:], strict=True)
        is_scored = counts & (numbers[:, -1] != 0)
        truth = boxes.TrueBoxes(frame, category, numbers[:, :2], is_scored, np.zeros_like(counts))
        times_us = np.array([self._time_us[sample] for sample in samples])
        times_s, ignored = (times_us - times_us[0]) / 1e6, int((~is_scored).sum())
        return boxes.Drive(name, np.arange(len(samples)), times_s, truth, labels, ignored)

    def output_in(self, path: str) -> boxes.DetectorOutput:
        def reduce(record: Record) -> Any:
            if "translation" not in record:
                return record
            task = "tracking" if "tracking_name" in record else "detection"
            if (name := record[f"{task}_name"]) not in _RANGE_M:
                cause = f"{quoted(name)} is not a class of nuScenes."
                raise InputError(cause, choose_from(name, _RANGE_M, "classes"), path)
            return name, (*record["translation"], record[f"{task}_score"])

        with _expecting_records(path):
            results = self._load(Path(path), reduce)["results"]
            for sample in sorted(results.keys() - self._time_us.keys())[:1]:
                cause = f"has the sample {quoted(sample)}, which {self._folder} lacks."
                raise InputError(cause, "Give the tables of the split that was detected.", path)
        read = partial(self._detections, path, results)
        return {name: read for name, samples in self._samples.items() if results.keys() & samples}

    def _detections(self, path: str, results: Record, drive: boxes.Drive) -> boxes.Detections:
        samples = self._samples[drive.name]
        if absent := [sample for sample in samples if sample not in results]:
            cause = f"lacks the sample {quoted(absent[0])} of {drive.name}."
            raise InputError(cause, "Add it, with an empty list if nothing was detected.", path)
        with _expecting_records(path):
            frame, category, numbers, _, counts = self._placed(samples, results, 4)
        category[~counts] = -1
        return boxes.Detections(frame, category, numbers[:, :2], numbers[:, 3], counts & False)

    def _placed(
        self, samples: Sequence[str], boxes_in: Record, width: int
    ) -> tuple[Ints, Ints, Floats, Floats, Flags]:
        """Each box's frame, category, `width` numbers and distance, and whether it counts there."""
        frame = np.repeat(np.arange(len(samples)), [len(boxes_in[sample]) for sample in samples])
        names = [box[0] for sample in samples for box in boxes_in[sample]]
        numbers = np.array([box[1] for sample in samples for box in boxes_in[sample]], float)
        numbers = np.asarray_chkfinite(numbers.reshape(len(frame), width))
        cars = np.asarray_chkfinite([self._car_at[sample] for sample in samples], float)
        distance_m = np.hypot(*(numbers[:, :2] - cars[frame, :2]).T)
        counts = distance_m < np.array([_RANGE_M[name] for name in names])
        is_cycle = np.isin(names, ("bicycle", "motorcycle"))
        for position, sample in enumerate(samples):
            for centre, (rack_width, length, height), quaternion in self._racks.get(sample, ()):
                (cycles,) = (is_cycle & (frame == position)).nonzero()
                # Rotate the cycles' offsets into the rack's axes.
                offsets = numbers[cycles, :3] - centre
                w, *axis = np.divide(quaternion, np.linalg.norm(quaternion))
                offsets += 2 * np.cross(np.cross(offsets, axis) + w * offsets, axis)
                counts[cycles] &= (2 * np.abs(offsets) > [length, rack_width, height]).any(axis=1)
        return frame, self.categories(names), numbers, distance_m, counts

    def _load(self, file: Path, reduce: Callable[[Record], Any]) -> Any:
        """Read a JSON file, and `reduce` each record at once, as there can be millions."""
        self.inputs.append(Input(str(file), Source(str(file)).sha256()))
        with _expecting_records(file):
            return json.loads(file.read_text("utf-8-sig"), object_hook=reduce)


def _expecting_records(path: Path | str) -> AbstractContextManager[None]:
    """Turn what goes wrong with malformed records in the block into an error about `path`."""

    def refusal(error: Exception) -> InputError:
        fault = f"{error} is missing" if isinstance(error, KeyError) else str(error)
        remedy = "Compare it with the devkit's schema. If the file is cut off, copy it again."
        return InputError(f"is not in the format of nuScenes: {fault}.", remedy, str(path))

    return refusing(refusal, LookupError, ValueError, TypeError, AttributeError, RecursionError)
