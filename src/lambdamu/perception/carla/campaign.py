"""Read and check a campaign file, and list the runs that it asks for."""

import hashlib
import itertools
import json
import math
from functools import cached_property
from typing import Annotated, Literal, NamedTuple

from pydantic import BeforeValidator, Field

from lambdamu.core.documents import Document, Schema
from lambdamu.core.errors import InputError, choose_from, quoted
from lambdamu.core.units import parse_time
from lambdamu.perception.lanes.camera import Camera
from lambdamu.perception.lanes.verdict import SHORTEST_RANGE_M, Criterion

# The step of the simulation. The controller of CARLA's traffic manager assumes this one.
TICK_S = 0.05
MOST_RUNS = 100_000
# Each of CARLA's weather fields: its least and greatest level, and its level in a clear noon.
WEATHER = {
    "cloudiness": (0, 100, 5),
    "precipitation": (0, 100, 0),
    "precipitation_deposits": (0, 100, 0),
    "wind_intensity": (0, 100, 10),
    "sun_azimuth_angle": (0, 360, 0),
    "sun_altitude_angle": (-90, 90, 45),
    "fog_density": (0, 100, 0),
    "fog_distance": (0, math.inf, 0.75),
    "fog_falloff": (0, math.inf, 0.1),
    "wetness": (0, 100, 0),
    "scattering_intensity": (0, math.inf, 1),
    "mie_scattering_scale": (0, math.inf, 0.03),
    "rayleigh_scattering_scale": (0, math.inf, 0.0331),
    "dust_storm": (0, 100, 0),
}
SHORT_NAMES = {"rain": "precipitation", "fog": "fog_density", "sun_altitude": "sun_altitude_angle"}
# In CARLA, rain alone leaves the road dry and the sky clear, so `rain` raises these fields too.
_RAISED_BY_RAIN = ("precipitation_deposits", "wetness", "cloudiness")
# The migration of campaign files of earlier releases, which could name the built-in detector by a
# module that no longer exists.
_RENAMED_DETECTORS: dict[str | None, None] = {"lambdamu.ingest.carla.detector:detect_lanes": None}

Count = Annotated[int, Field(ge=0, le=10_000)]
# The levels of one condition. A single number stands for a list of one.
Levels = Annotated[
    list[float], Field(min_length=1), BeforeValidator(lambda v: v if isinstance(v, list) else [v])
]


class Campaign(Schema):
    """The keys of a campaign file. Each combination of `conditions` is driven with each seed."""

    format: Literal[1] = 1
    town: str
    conditions: dict[str, Levels] = Field(default_factory=dict)
    seeds: Annotated[tuple[Annotated[int, Field(ge=0, lt=2**31)], ...], Field(min_length=1)] = (1,)
    duration: str | float
    interval: str | float = "0.1 s"
    warm_up: str | float = "3 s"
    vehicles: Count = 0
    walkers: Count = 0
    camera: Camera = Camera()
    detector: str | None = None
    verdict: Criterion = Criterion()
    watchdog: str | float = "120 s"

    @property
    def detector_function(self) -> str | None:
        """The "module:function" that the file means, or None for the built-in detector.

        The field `detector` keeps the file's spelling, because the campaign's hash covers it.
        """
        return _RENAMED_DETECTORS.get(self.detector, self.detector)

    @cached_property
    def settings_hash(self) -> str:
        """The campaign's identity in a store: a hash of the settings that all its runs share."""
        shared = self.model_dump(exclude={"conditions", "seeds", "watchdog"}, exclude_defaults=True)
        return hashlib.sha256(json.dumps(shared, sort_keys=True).encode()).hexdigest()[:6]

    def seconds(self, key: str) -> float:
        """The time that the file gives under `key`, such as "duration", in seconds."""
        return parse_time(getattr(self, key), "", None)

    def ticks(self, key: str) -> int:
        """The time that the file gives under `key`, in steps of the simulation."""
        return round(self.seconds(key) / TICK_S)


class Run(NamedTuple):
    """One drive of a campaign. `weather` has all of CARLA's fields, as `condition` sets them.

    `name` changes with anything in the campaign or the detector that would change the run's rows.
    """

    name: str
    condition: dict[str, float]
    seed: int
    weather: dict[str, float]


def read_campaign(document: Document) -> Campaign:
    """The campaign that a document describes, or an error that names the key at fault."""
    campaign = document.checked(Campaign)
    for key in ("duration", "interval", "warm_up", "watchdog"):
        with document.at(key):
            time_s = campaign.seconds(key)
            if time_s == 0 or not math.isclose(campaign.ticks(key) * TICK_S, time_s):
                remedy = f"Use a multiple of {TICK_S} s."
                raise InputError(f"{key} is not a whole number of ticks.", remedy)
    fields = [SHORT_NAMES.get(name, name) for name in campaign.conditions]
    for (name, levels), field in zip(campaign.conditions.items(), fields, strict=True):
        with document.at("conditions", name):
            if field not in WEATHER:
                remedy = choose_from(name, [*SHORT_NAMES, *WEATHER], "fields")
                raise InputError(f"{quoted(name)} is not a weather field.", remedy)
            least, most, _ = WEATHER[field]
            if not least <= min(levels) <= max(levels) <= most:
                raise InputError(f"{name} is out of range.", f"Keep it from {least} to {most}.")
            if len(set(levels)) < len(levels) or fields.count(field) > 1:
                raise InputError(f"{name}, or one of its levels, is given twice.", "Remove one.")
    if len(set(campaign.seeds)) < len(campaign.seeds):
        raise InputError("a seed is given twice.", "Remove one.", document.place(["seeds"]))
    run_count = math.prod(map(len, campaign.conditions.values())) * len(campaign.seeds)
    if run_count > MOST_RUNS:
        place = document.place(["conditions"])
        raise InputError(f"this makes {run_count:,} runs.", f"Keep to {MOST_RUNS:,}.", place)
    if campaign.ticks("interval") > campaign.ticks("duration"):
        place = document.place(["interval"])
        raise InputError("the interval is longer than a run.", "Shorten it.", place)
    if campaign.verdict.far_m < campaign.verdict.near_m + SHORTEST_RANGE_M:
        remedy = f"Keep them {SHORTEST_RANGE_M} m apart."
        raise InputError("far_m is too close to near_m.", remedy, document.place(["verdict"]))
    return campaign


def runs_of(campaign: Campaign, detector_hash: str) -> list[Run]:
    """The campaign's runs, each named like "rain=50 seed=1 CAMPAIGNHASH-DETECTORHASH".

    All conditions come with the first seed, and then with the next, so that a campaign that is
    stopped early is still balanced.
    """
    runs = []
    for seed, *levels in itertools.product(campaign.seeds, *campaign.conditions.values()):
        condition = dict(zip(campaign.conditions, levels, strict=True))
        weather = {field: float(clear_noon) for field, (_, _, clear_noon) in WEATHER.items()}
        for field in _RAISED_BY_RAIN:
            weather[field] = max(condition.get("rain", 0), weather[field])
        weather |= {SHORT_NAMES.get(name, name): level for name, level in condition.items()}
        words = [f"{name}={level:.10g}" for name, level in sorted(condition.items())]
        run_name = " ".join([*words, f"seed={seed}", f"{campaign.settings_hash}-{detector_hash}"])
        runs.append(Run(run_name, condition, int(seed), weather))
    return runs
