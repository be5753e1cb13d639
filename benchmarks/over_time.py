"""Results at a time as whole processes: curves on fitted rates, a ranking, and proof tests."""

import json
import tempfile
from pathlib import Path

from benchmarks.measuring import LAMBDAMU, show, whole_processes

DATA = Path(__file__).parent.parent / "data"
LANE_KEEPING = DATA / "models" / "lane_keeping.yaml"
_LANE_LOST = "empty(offset_m) or abs(offset_m) > 0.5"


def curve(times: int) -> list[str]:
    """The options for so many equal steps up to ten hours."""
    return [f"--at={10 * (k + 1) / times:g}h" for k in range(times)]


def proof_tested(channels: int) -> dict[str, object]:
    """Channels that wear, under one yearly proof test. Any two that have failed are too many."""
    clock = {
        "states": {"waiting": {"initial": 1}, "testing": {}},
        "transitions": [
            {"from": "waiting", "to": "testing", "after": "8760 h"},
            {"from": "testing", "to": "waiting", "after": "60 s"},
        ],
    }
    channel = {
        "states": {"ok": {"initial": 1}, "bad": {}},
        "transitions": [
            {"from": "ok", "to": "bad", "weibull": {"shape": 2, "scale": "2e5 h"}},
            {"from": "bad", "to": "ok", "rate": "3600/h", "when": "clock == 'testing'"},
        ],
    }
    names = [f"c{number}" for number in range(channels)]
    failed = ", ".join(f"{name} == 'bad'" for name in names)
    components = {"clock": clock} | dict.fromkeys(names, channel)
    return {"format": 1, "components": components, "down": f"count({failed}) >= 2"}


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        drive, paper = Path(folder, "drive.json"), Path(folder, "paper.json")
        estimate = (*LAMBDAMU, "estimate", "--json", "--by=rain")
        log = DATA / "drives" / "release_1.1.parquet"
        whole_processes(
            (*estimate, log, "--failed-when", _LANE_LOST, "-o", drive),
            (*estimate, DATA / "lane_rain.csv", "-o", paper),
        )
        lane_keeping = ("solve", LANE_KEEPING, "--rates")
        rows = {
            f"Lane keeping, times: {n}": (*lane_keeping, drive, *curve(n)) for n in (1, 50, 500)
        }
        rows["The paper's rates, two times"] = (*lane_keeping, paper, "--at=1min", "--at=10h")
        ranking = ("sensitivity", DATA / "models" / "highway_pilot.yaml", "--at=0.5h")
        rows["Highway Pilot, ranking at a time"] = (*ranking, "--require=risk < 1e-4")
        for channels, years in ((2, 10), (2, 100), (3, 10)):
            model = Path(folder, f"{channels}.json")
            model.write_text(json.dumps(proof_tested(channels)))
            name = f"{channels} wearing channels under a proof test, {years} years"
            rows[name] = ("solve", model, f"--at={8760 * years}h")
        commands = ((*LAMBDAMU, *arguments, "--json") for arguments in rows.values())
        for name, measured in zip(rows, whole_processes(*commands, repeats=3), strict=True):
            show(name, measured)
