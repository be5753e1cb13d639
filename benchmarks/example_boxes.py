"""Writes the simulated boxes of the guide on object detectors: the truth, a camera and a lidar.

`python -m benchmarks example_boxes` makes them anew.
"""

from pathlib import Path

import numpy as np
import pandas as pd

FOLDER = Path(__file__).parent.parent / "data" / "boxes"
DRIVES, CARS_PER_DRIVE, FRAMES = 14, 12, 300
FOCAL_LENGTH_PX, CENTRE_PX = 720, (620, 180)
CAR_WIDTH_M, CAR_HEIGHT_M, CAMERA_HEIGHT_M = 1.8, 1.5, 1.6
EDGES = ["left", "top", "right", "bottom"]
# For each detector: the chance per frame of losing a car at 40 m, the power of the distance in
# that chance, and the chance per frame of finding a lost car again.
DETECTORS = {"camera": (0.02, 2, 0.45), "lidar": (0.012, 4, 0.3)}


def box_at(distance_m: np.ndarray, offset_m: float) -> dict[str, np.ndarray]:
    """The box in the image of a car that is so far ahead, and so far to the right."""
    pixels_per_m = FOCAL_LENGTH_PX / distance_m
    left = CENTRE_PX[0] + (offset_m - CAR_WIDTH_M / 2) * pixels_per_m
    bottom = CENTRE_PX[1] + CAMERA_HEIGHT_M * pixels_per_m
    edges = left, bottom - CAR_HEIGHT_M * pixels_per_m, left + CAR_WIDTH_M * pixels_per_m, bottom
    return {name: np.rint(edge).astype(int) for name, edge in zip(EDGES, edges, strict=True)}


def true_car(rng: np.random.Generator, number: int) -> pd.DataFrame:
    """A car that is in view for two to five seconds, and comes nearer."""
    count = rng.integers(20, 50)
    first = round(number * (FRAMES - count) / (CARS_PER_DRIVE - 1))
    distance_m = np.linspace(far_m := rng.uniform(25, 60), far_m * rng.uniform(0.4, 0.8), count)
    box = box_at(distance_m, offset_m=(-7, 0, 3.5, -3.5, 7)[number % 5])
    rows = {"frame": first + np.arange(count), "object": number + 1, **box}
    return pd.DataFrame(rows | {"distance_m": distance_m.round(1)})


def detections_of(
    rng: np.random.Generator, car: pd.DataFrame, detector: str, difficulty: float
) -> pd.DataFrame:
    """A car's boxes without those in which it is lost. A far car is often found late."""
    losing, power, finding = DETECTORS[detector]
    hazard = difficulty * (car.distance_m.to_numpy() / 40) ** power
    is_lost, is_found = rng.random() < min(0.2 * hazard[0], 0.8), []
    for factor in hazard:
        is_found.append(not is_lost)
        is_lost = rng.random() > finding if is_lost else rng.random() < losing * factor
    found = car.loc[is_found, ["frame", *EDGES]]
    found[EDGES] += np.rint(rng.normal(0, 0.6, (len(found), 4))).astype(int)
    return found.assign(score=rng.uniform(0.5, 1, len(found)))


def ghost(rng: np.random.Generator) -> pd.DataFrame:
    """A false detection beside the road, which lasts a few frames. Most have a low score."""
    count = min(rng.geometric(0.3), 30)
    box = box_at(np.full(count, rng.uniform(20, 40)), offset_m=rng.choice([-13, 13]))
    frames = rng.integers(FRAMES - count) + np.arange(count)
    return pd.DataFrame({"frame": frames, **box, "score": rng.uniform(0.1, 0.8)})


def main() -> None:
    rng = np.random.default_rng(0)
    tables: dict[str, list[pd.DataFrame]] = {name: [] for name in ("truth", *DETECTORS)}
    for number in range(DRIVES):
        drive, light = f"d{number + 1:02}", ("day", "night")[number % 2]
        cars = [true_car(rng, i) for i in range(CARS_PER_DRIVE)]
        tables["truth"] += [car.assign(sequence=drive, light=light) for car in cars]
        # Some drives and some cars are hard for both detectors, and the night is for the camera.
        difficulties = rng.lognormal(0, 0.3) * rng.lognormal(0, 0.6, len(cars))
        for detector in DETECTORS:
            factor = 3 if (detector, light) == ("camera", "night") else 1
            boxes = [ghost(rng) for _ in range(rng.poisson(12))]
            for car, difficulty in zip(cars, factor * difficulties, strict=True):
                boxes.append(detections_of(rng, car, detector, difficulty))
            tables[detector] += [part.assign(sequence=drive) for part in boxes]
    FOLDER.mkdir(exist_ok=True)
    for name, parts in tables.items():
        table = pd.concat(parts).sort_values(["sequence", "frame"], kind="stable").round(2)
        table.insert(0, "sequence", table.pop("sequence"))
        if name == "truth":
            table.to_csv(FOLDER / "truth.csv", index=False)
        else:
            table.to_parquet(FOLDER / f"{name}.parquet", index=False, compression="zstd")
