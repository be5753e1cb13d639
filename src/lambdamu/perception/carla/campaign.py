"""The campaign file, and the runs that it asks for."""

import hashlib
import itertools
import json
import math
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Literal

from pydantic import BeforeValidator, Field

from lambdamu.core.documents import Document, Schema
from lambdamu.core.errors import InputError, choose_from, quoted
from lambdamu.core.units import parse_time
from lambdamu.perception.lanes.camera import Camera
from lambdamu.perception.lanes.verdict import SHORTEST_RANGE_M, Judging

# The traffic manager's controller assumes this step.
TICK_S = 0.05
MOST_RUNS = 100_000
# Each field's range, and its value in a clear noon without fog.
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
# In CARLA, rain alone leaves the road dry and the sky clear.
_COMES_WITH_RAIN = ("precipitation_deposits", "wetness", "cloudiness")

Count = Annotated[int, Field(ge=0, le=10_000)]
Levels = Annotated[
    list[float], Field(min_length=1), BeforeValidator(lambda v: v if isinstance(v, list) else [v])
]


class Campaign(Schema):
    """What to drive. Every combination of `conditions` is driven once with each seed."""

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
    verdict: Judging = Judging()
    watchdog: str | float = "120 s"

    @cached_property
    def mark(self) -> str:
        """A hash of all that its runs have in common, but for the detector's code."""
        shared = self.model_dump(exclude={"conditions", "seeds", "watchdog"}, exclude_defaults=True)
        return hashlib.sha256(json.dumps(shared, sort_keys=True).encode()).hexdigest()[:6]

    def seconds(self, key: str) -> float:
        """One of its times."""
        return parse_time(getattr(self, key), "", None)

    def ticks(self, key: str) -> int:
        """One of its times, in steps of the simulation."""
        return round(self.seconds(key) / TICK_S)


@dataclass(frozen=True)
class Run:
    """`name` changes with anything in the campaign that would change the run's rows."""

    name: str
    condition: dict[str, float]
    seed: int
    weather: dict[str, float]


def read_campaign(document: Document) -> Campaign:
    """Check a campaign file."""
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
    runs = math.prod(map(len, campaign.conditions.values())) * len(campaign.seeds)
    if len(set(campaign.seeds)) < len(campaign.seeds):
        raise InputError("a seed is given twice.", "Remove one.", document.place(["seeds"]))
    if runs > MOST_RUNS:
        place = document.place(["conditions"])
        raise InputError(f"this makes {runs:,} runs.", f"Keep to {MOST_RUNS:,}.", place)
    if campaign.ticks("interval") > campaign.ticks("duration"):
        place = document.place(["interval"])
        raise InputError("the interval is longer than a run.", "Shorten it.", place)
    if campaign.verdict.far_m < campaign.verdict.near_m + SHORTEST_RANGE_M:
        remedy = f"Keep them {SHORTEST_RANGE_M} m apart."
        raise InputError("far_m is too close to near_m.", remedy, document.place(["verdict"]))
    return campaign


def runs_of(campaign: Campaign) -> list[Run]:
    """All conditions with the first seed, then with the next, so that a part is still balanced."""
    runs = []
    for seed, *levels in itertools.product(campaign.seeds, *campaign.conditions.values()):
        condition = dict(zip(campaign.conditions, levels, strict=True))
        weather = {field: float(usual) for field, (_, _, usual) in WEATHER.items()}
        for field in _COMES_WITH_RAIN:
            weather[field] = max(condition.get("rain", 0), weather[field])
        weather |= {SHORT_NAMES.get(name, name): level for name, level in condition.items()}
        words = [f"{name}={level:.10g}" for name, level in sorted(condition.items())]
        name = " ".join([*words, f"seed={seed}", campaign.mark])
        runs.append(Run(name, condition, int(seed), weather))
    return runs
