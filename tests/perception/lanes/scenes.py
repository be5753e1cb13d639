"""Simulated camera images of a road, traced pixel by pixel, with what misleads a lane detector.

They share no geometry with the product. A road is a function from the ground's (east, south) to the
metres along it and to the right of its lane's left edge; CARLA's y points south.
"""

from dataclasses import dataclass

import numpy as np

LANE_M, PAINT_M = 3.5, 0.125
SKY = (50, 60, 70)


@dataclass(frozen=True)
class Look:
    """Grey levels, and metres to the right of the lane's left edge. The default is a hard one."""

    asphalt: float = 170
    contrast: float = 12
    grain: float = 3
    yellow_left: bool = False
    dashed: tuple = (False, False)
    # Where the road ends on either side. Its kerbs are far brighter than its paint.
    kerbs_m: tuple = (-4.1, 4.3)
    # The share of light that is left in the shadows of trees and poles.
    shade: float = 0.55
    seed: int = 0


def bend(radius_m, from_m=0.0):
    """A road that runs east and then turns: to the left for a positive radius."""

    def road(east, south):
        sign, centre = np.sign(radius_m), abs(radius_m)
        outward = centre + sign * south
        along = from_m + centre * np.arctan2(east - from_m, outward)
        right = sign * (np.hypot(east - from_m, outward) - centre)
        return np.where(east < from_m, east, along), np.where(east < from_m, south, right)

    return road


def rays(pose, width, height, fov, u, v):
    """The (east, south) that pixels see from `pose`: x, y, z, pitch, yaw, roll. NaN for the sky."""
    x, y, z, pitch, yaw, _ = pose
    pitch, yaw = np.radians([pitch, yaw])
    focal = width / 2 / np.tan(np.radians(fov) / 2)
    right, up = (u - width / 2) / focal, (height / 2 - v) / focal
    forward, rise = np.cos(pitch) - up * np.sin(pitch), np.sin(pitch) + up * np.cos(pitch)
    reach = z / np.where(rise < -1e-3, -rise, np.nan)
    return (
        x + reach * (forward * np.cos(yaw) - right * np.sin(yaw)),
        y + reach * (forward * np.sin(yaw) + right * np.cos(yaw)),
    )


def picture(road, pose, width, height, fov, look=Look()):
    """An RGB image. A `contrast` of 0 leaves the paint out."""
    u, v = np.arange(width, dtype=np.float32), np.arange(height, dtype=np.float32)[:, None]
    ground = np.isfinite(rays(pose, width, height, fov, 0, v)[0]).ravel()
    east, south = rays(pose, width, height, fov, u, v[ground])
    along, right = road(east, south)
    pixel_m = np.abs(np.gradient(right, axis=1)) + np.abs(np.gradient(right, axis=0)) / 2 + 1e-6

    def stripe(middle_m, width_m):
        """The share of each pixel that it covers."""
        inside_m = (width_m + pixel_m) / 2 - np.abs(right - middle_m)
        return np.clip(np.minimum(inside_m, width_m) / pixel_m, 0, 1)

    left, own_right = (
        look.contrast * stripe(edge_m, PAINT_M) * (along % 8 < 3 if is_dashed else 1)
        for edge_m, is_dashed in zip((0, LANE_M), look.dashed, strict=True)
    )
    grey = look.asphalt + left + own_right + look.contrast * stripe(-LANE_M, PAINT_M)
    for kerb_m, outward in zip(look.kerbs_m, (-1, 1), strict=True):
        grey += (0.6 * look.asphalt - grey) * stripe(kerb_m + outward * 50, 100)
        grey += (250 - grey) * stripe(kerb_m + outward * 0.1, 0.2)
        grey += 60 * stripe(kerb_m + outward * 1.2, 0.15)
    foliage = np.sin(0.9 * east + 2 * np.sin(1.3 * south)) + np.sin(
        1.1 * south + np.sin(2.3 * east)
    )
    poles = (along + 0.8 * right) % 11 < 0.4
    grey *= np.where((foliage > 0.8) | poles, look.shade, 1)
    grey += np.random.default_rng(look.seed).standard_normal(grey.shape, np.float32) * look.grain
    image = np.full((height, width, 3), SKY, np.uint8)
    image[ground] = np.clip(np.dstack([grey, grey, grey - 3 * left * look.yellow_left]), 0, 255)
    return image


def true_edges(road, pose, width, height, fov):
    """The (u, v) of the lane's left and right edge, in each row that shows them within 80 m."""
    u, v = np.arange(width), np.arange(height)[:, None]
    east, south = rays(pose, width, height, fov, u, v)
    right = road(east, south)[1]
    near = np.hypot(east - pose[0], south - pose[1]) < 80
    edges = []
    for edge_m in (0, LANE_M):
        rows, columns = np.nonzero(
            (right[:, :-1] <= edge_m) & (right[:, 1:] > edge_m) & near[:, 1:]
        )
        before, after = right[rows, columns], right[rows, columns + 1]
        edges.append(np.column_stack([columns + (edge_m - before) / (after - before), rows]))
    return edges


def random_scenes(count, seed, sizes=((800, 600), (512, 512), (1024, 512))):
    """Each as (road, pose, size, fov, look). The car nods, yaws and is off its lane's middle."""
    rng = np.random.default_rng(seed)
    for number in range(count):
        radius_m = rng.choice([-1, 1]) * rng.choice([25, 40, 80, 200, 1e4])
        road = bend(radius_m, rng.choice([0, 0, rng.uniform(0, 20)]))
        pitch = rng.choice([0, 0, -5, -10]) + rng.normal(0, 0.25)
        pose = [0, rng.normal(1.75, 0.25), rng.uniform(1.2, 2.4), pitch, rng.normal(0, 2), 0]
        look = Look(
            asphalt=rng.uniform(70, 210),
            contrast=rng.uniform(8, 32),
            grain=rng.uniform(1, 5),
            yellow_left=rng.random() < 0.4,
            dashed=tuple(rng.random(2) < 0.4),
            kerbs_m=(-4.1, rng.uniform(3.9, 5.5)),
            shade=rng.uniform(0.4, 1),
            seed=number,
        )
        yield road, pose, sizes[rng.integers(len(sizes))], rng.choice([60, 90, 90, 110]), look
