"""Simulated nuScenes tables and results, and the devkit's rule written out plainly."""

import json
import math

import numpy as np
from scipy.spatial.transform import Rotation

RANGE_M = {"car": 50, "pedestrian": 40, "bicycle": 40, "barrier": 30}
RACK = "static_object.bicycle_rack"
CLASS_OF = {
    "vehicle.car": "car",
    "human.pedestrian.child": "pedestrian",
    "vehicle.bicycle": "bicycle",
    "movable_object.barrier": "barrier",
    "vehicle.emergency.police": None,
    RACK: None,
}


def simulated_scenes(seed, names=("scene-0103", "scene-0916"), samples=12, objects=40):
    """The tables by name, and the results by sample. Objects stand in clusters, and so compete."""
    rng = np.random.default_rng(seed)
    tables = {name: [] for name in ("scene", "sample", "sample_data", "ego_pose", "instance")}
    tables["sample_annotation"], results = [], {}
    tables["category"] = [{"token": name, "name": name} for name in CLASS_OF]
    tables["sensor"] = [{"token": name, "channel": name} for name in ("LIDAR_TOP", "CAM_FRONT")]
    tables["calibrated_sensor"] = [
        {"token": s["token"], "sensor_token": s["token"]} for s in tables["sensor"]
    ]
    for scene in names:
        tables["scene"].append({"token": scene, "name": scene})
        clusters = rng.uniform(-45, 45, (6, 3)) * [1, 1, 0]
        centres = clusters[np.arange(objects) % 6] + rng.normal(0, [1.5, 1.5, 0.3], (objects, 3))
        turns = Rotation.from_euler("zy", rng.uniform(-1, 1, (objects, 2)) * [3, 0.3])
        categories = rng.choice(list(CLASS_OF), objects, p=[0.3, 0.15, 0.25, 0.1, 0.05, 0.15])
        for i, category in enumerate(categories):
            tables["instance"].append({"token": f"{scene}.{i}", "category_token": category})
        for k in range(samples):
            sample = f"{scene}/{samples - k}"
            time_us = 1_533_151_603_547_590 + 500_000 * k + int(rng.integers(-50_000, 50_000))
            tables["sample"].append({"token": sample, "timestamp": time_us, "scene_token": scene})
            _add_poses(tables, sample, [2.0 * k, 0, 0])
            results[sample] = []
            for i, category in enumerate(categories):
                box = {"sample_token": sample, "translation": centres[i].tolist()}
                box |= {"size": [2, 6, 2], "rotation": np.roll(turns[i].as_quat(), 1).tolist()}
                points = {"num_lidar_pts": int(rng.poisson(2)), "num_radar_pts": int(k % 3 == 0)}
                about = {"token": f"{sample}.{i}", "instance_token": f"{scene}.{i}"}
                tables["sample_annotation"].append(box | points | about | {"visibility_token": "4"})
                for _ in range(rng.choice(3, p=[0.15, 0.75, 0.1])):
                    detection = {
                        "translation": (centres[i] + rng.normal(0, [0.8, 0.8, 0.2])).tolist(),
                        "detection_name": CLASS_OF[category] or "car",
                        # Scores of one digit are often equal.
                        "detection_score": round(rng.random(), 1),
                    }
                    results[sample].append(box | detection)
    return tables, results


def _add_poses(tables, sample, car_at):
    """Only the lidar's key frame has the car's true place."""
    for sensor, is_key in (("LIDAR_TOP", True), ("LIDAR_TOP", False), ("CAM_FRONT", True)):
        token = f"{sample} {sensor} {is_key}"
        place = car_at if is_key and sensor == "LIDAR_TOP" else [900, 0, 0]
        tables["ego_pose"].append({"token": token, "translation": place})
        links = {"sample_token": sample, "ego_pose_token": token, "calibrated_sensor_token": sensor}
        tables["sample_data"].append({"token": token, "is_key_frame": is_key} | links)


def write_scenes(folder, tables, results):
    """Write the files, and return the truth's folder and the file of the results."""
    (truth := folder / "v1.0-mini").mkdir(exist_ok=True)
    for name, records in tables.items():
        (truth / f"{name}.json").write_text(json.dumps(records))
    (folder / "results.json").write_text(json.dumps({"meta": {}, "results": results}))
    return truth, folder / "results.json"


def by_the_rule(tables, results, min_score, threshold_m):
    """Whether each annotation that counts is found, by its token; and the false detections."""
    category_of = {record["token"]: record["category_token"] for record in tables["instance"]}
    car_at = {pose["token"]: pose["translation"] for pose in tables["ego_pose"]}
    found, false = {}, 0
    for sample, detections in results.items():
        labelled = [box for box in tables["sample_annotation"] if box["sample_token"] == sample]
        racks = [box for box in labelled if category_of[box["instance_token"]] == RACK]
        car = car_at[f"{sample} LIDAR_TOP True"]
        for name in RANGE_M:
            free = [
                box
                for box in labelled
                if CLASS_OF[category_of[box["instance_token"]]] == name
                and box["num_lidar_pts"] + box["num_radar_pts"]
                and _counts(box, name, car, racks)
            ]
            found |= {box["token"]: False for box in free}
            own = [
                d
                for d in detections
                if d["detection_name"] == name and _counts(d, name, car, racks)
            ]
            for detection in sorted(own, key=lambda d: d["detection_score"])[::-1]:
                if detection["detection_score"] < min_score:
                    break
                place = detection["translation"][:2]
                distances = [math.dist(box["translation"][:2], place) for box in free]
                if min(distances, default=math.inf) < threshold_m:
                    found[free.pop(distances.index(min(distances)))["token"]] = True
                else:
                    false += 1
    return found, false


def _counts(box, name, car, racks):
    for rack in racks if name == "bicycle" else ():
        offset = np.subtract(box["translation"], rack["translation"])
        along, across, up = Rotation.from_quat(np.roll(rack["rotation"], -1)).inv().apply(offset)
        width, length, height = rack["size"]
        if abs(along) <= length / 2 and abs(across) <= width / 2 and abs(up) <= height / 2:
            return False
    return math.dist(box["translation"][:2], car[:2]) < RANGE_M[name]
