"""The real CARLA client against the stand-in. Nothing here says how a real simulator behaves."""

import json
import os
import platform
import shutil
import signal
import socket
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from perception.carla import standin
from support import DATA, ROOT, codes, value

from lambdamu import InputError, NoTrustworthyAnswer, Recorder, estimate_rates, harvest
from lambdamu.ingest.store.journal import Journal
from lambdamu.perception.carla.server import Simulator
from lambdamu.perception.carla.traffic_manager import check_port_can_be_closed
from lambdamu.perception.lanes.detectors import find_detector

pytestmark = pytest.mark.outside

carla = pytest.importorskip("carla", reason="needs the extra carla, on Python 3.11 or 3.12")
HERE = Path(__file__).parent
SHORT = {
    "town": "Town05",
    "duration": "2 s",
    "warm_up": "1 s",
    "camera": {"width": 320, "height": 180},
}


@pytest.fixture(scope="module")
def guard(tmp_path_factory):
    if not shutil.which("cc"):
        pytest.skip("needs a C compiler for the guard that keeps the traffic manager on loopback")
    library = tmp_path_factory.mktemp("guard") / "loopback_only.so"
    subprocess.run(
        ["cc", "-shared", "-fPIC", "-o", library, HERE / "loopback_only.c", "-ldl"], check=True
    )
    return library


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


@pytest.fixture
def serve(guard, monkeypatch):
    """Start a stand-in. Traffic managers exist only in child processes, which inherit the guard."""
    monkeypatch.setenv("LD_PRELOAD", str(guard))
    with ExitStack() as stack:

        def start(*options):
            command = [sys.executable, "-m", "perception.carla.standin", *options]
            pipes = {
                "stdin": subprocess.PIPE,
                "stdout": subprocess.PIPE,
                "stderr": subprocess.DEVNULL,
            }
            server = stack.enter_context(subprocess.Popen(command, cwd=ROOT / "tests", **pipes))
            stack.callback(server.kill)
            return {"port": int(server.stdout.readline()), "traffic_port": free_port()}

        yield start


LOOK = """
import carla, json, os, sys
world = carla.Client("127.0.0.1", int(sys.argv[1])).get_world()
kinds, settings = sorted(actor.type_id for actor in world.get_actors()), world.get_settings()
print(json.dumps({
    "town": world.get_map().name,
    "settings": {name: getattr(settings, name) for name in dir(settings) if name[0] != "_"},
    "weather": str(world.get_weather()),
    "actors": [kind for kind in kinds if kind.startswith(("vehicle", "sensor"))],
}))
sys.stdout.flush()
os._exit(0)
"""


def state_of(server):
    return json.loads(subprocess.check_output([sys.executable, "-c", LOOK, str(server["port"])]))


def test_harvest_then_estimate_finds_exactly_the_hidden_lines(serve, tmp_path):
    server, store = serve(), tmp_path / "store"
    before = state_of(server)
    campaign = SHORT | {"conditions": {"rain": [0, 50]}, "duration": "7 s", "vehicles": 3}
    done = harvest(campaign, store, frames=tmp_path / "frames", **server)
    rows = pd.read_parquet(store)
    expected = [
        None if standin.is_lost(f) else "failed" if standin.is_hidden(f, rain) else "operational"
        for f, rain in zip(rows.frame, rows.rain, strict=True)
    ]
    assert len(rows) == 142 and rows.state.tolist() == expected
    assert set(rows.geometry) == {"straight", "curve"} and rows.speed_m_per_s.max() > 3
    assert set(rows[rows.rain == 50].wetness) == {50} and set(rows.vehicles) == {1}
    assert {"lost_frame", "fewer_vehicles"} == codes(done)
    rates = estimate_rates(store, by="rain")
    assert value(rates, "failed_inspections", rain=0) == 0
    assert value(rates, "failed_inspections", rain=50) == expected.count("failed") > 15
    assert len(list((tmp_path / "frames").glob("*.png"))) == value(
        rates, "failure_sequences", rain=50
    )
    strict = estimate_rates(store, by=["rain", "geometry"], failed_when="error_m > 0")
    assert value(strict, "failed_fraction", rain=0, geometry="curve") == 1
    assert state_of(server) == before and before["town"].endswith("Town01")


def test_a_killed_server_keeps_the_rows_and_a_second_start_resumes(serve, tmp_path):
    campaign, store = SHORT | {"seeds": [1, 2], "watchdog": "5 s"}, tmp_path / "store"
    with pytest.raises(NoTrustworthyAnswer, match=r"(?s)seed=2.*cut short.*again"):
        harvest(campaign, store, **serve("exit_at=105"))
    first, second = pd.read_parquet(store).groupby("seed").size()
    assert first == 21 > second > 0 and value(estimate_rates(store), "failed_inspections") == 0
    assert [row.method for row in harvest(campaign, store, **serve()).rows] == [
        "in_store",
        "driven",
    ]
    assert pd.read_parquet(store).groupby("seed").size().tolist() == [21, 21]


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("return None, [(0, 0), (9, 179)]", None),
        ("1 / 0", "ZeroDivisionError"),
        ("__import__('time').sleep(99)", "nothing happened"),
    ],
)
def test_the_users_detector_also_one_that_raises_or_hangs(serve, write, tmp_path, body, message):
    write(
        f"def find(image):\n    assert tuple(image[0, 0]) == (50, 60, 70)\n    {body}\n", "mine.py"
    )
    settings = {"detector": "mine:find"} | ({"watchdog": "4 s"} if "sleep" in body else {})
    campaign, server = write(str(SHORT | settings), "c.yaml"), serve()
    before = state_of(server)
    if message:
        with pytest.raises((InputError, NoTrustworthyAnswer), match=message):
            harvest(campaign, tmp_path / "store", **server)
    else:
        harvest(campaign, tmp_path / "store", **server)
        assert value(estimate_rates(tmp_path / "store"), "failed_fraction") == 1
    assert state_of(server) == before


def driving(server, store, write):
    """The process of a long campaign, once its first rows are on disk."""
    campaign = write(str(SHORT | {"duration": "1 h", "vehicles": 1}), "c.yaml")
    ports = [f"--{name.replace('_', '-')}={port}" for name, port in server.items()]
    process = subprocess.Popen(
        [sys.executable, "-m", "lambdamu", "harvest", campaign, "-o", store, *ports],
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    while process.poll() is None and not any(
        j.stat().st_size for j in store.glob(".recording/*.jsonl")
    ):
        time.sleep(0.05)
    return process


def test_ctrl_c_keeps_the_rows_and_restores_the_server(serve, write, tmp_path):
    server, store = serve(), tmp_path / "store"
    before = state_of(server)
    process = driving(server, store, write)
    process.send_signal(signal.SIGINT)
    assert process.wait() == 130 and len(pd.read_parquet(store)) and state_of(server) == before


def test_a_killed_harvester_still_frees_the_server(serve, write, tmp_path):
    server = serve()
    with driving(server, tmp_path / "store", write) as process:
        process.kill()
    end = time.monotonic() + 20
    while (state := state_of(server))["settings"]["synchronous_mode"] and time.monotonic() < end:
        time.sleep(0.1)
    assert not state["settings"]["synchronous_mode"] and state["actors"] == []


def test_a_world_in_use_is_left_alone_unless_it_is_taken_over(serve, tmp_path):
    server = serve("crowded")
    before = state_of(server)
    with pytest.raises(
        InputError, match=r"(?s)1 actor of others \(vehicle.of.another.*--take-over"
    ):
        harvest(SHORT, tmp_path, **server)
    assert state_of(server) == before and before["actors"] == ["vehicle.of.another"]
    harvest(SHORT, tmp_path, take_over=True, **server)
    assert state_of(server) == before | {"actors": []}


def test_somebody_who_comes_during_a_campaign_keeps_their_car(serve, tmp_path):
    server = serve("crowded=30")
    before = state_of(server)
    with pytest.raises(InputError, match="in use"):
        harvest(SHORT | {"seeds": [1, 2]}, tmp_path, **server)
    kept = {"actors": ["vehicle.of.another"], "town": "Carla/Maps/Town05"}
    assert state_of(server) == before | kept
    assert pd.read_parquet(tmp_path).seed.tolist() == [1] * 21


@pytest.mark.parametrize("is_open", [False, True])
def test_the_traffic_manager_listens_only_if_asked(serve, write, tmp_path, is_open):
    """The detector tries the port, and listens itself. The guard keeps an open one on loopback."""
    server = serve()
    write(
        "import socket\ndef find(image):\n"
        "    with socket.create_server(('127.0.0.1', 0)) as mine, socket.socket() as probe:\n"
        "        socket.create_connection(mine.getsockname()).close()\n"
        f"        is_open = not probe.connect_ex(('127.0.0.1', {server['traffic_port']}))\n"
        f"    assert is_open == {is_open}\n"
        "    return None, None\n",
        "mine.py",
    )
    campaign = write(str(SHORT | {"detector": "mine:find"}), "c.yaml")
    asked = {"open_traffic_port": True} if is_open else {}
    harvest(campaign, tmp_path / "store", **asked, **server)
    assert pd.read_parquet(tmp_path / "store").speed_m_per_s.max() > 1


def test_where_the_port_cannot_be_closed_it_must_be_asked_for(monkeypatch):
    monkeypatch.setattr(platform, "machine", lambda: "another")
    with pytest.raises(InputError, match="--open-traffic-port"):
        check_port_can_be_closed(Simulator("127.0.0.1", 2000))
    check_port_can_be_closed(Simulator("127.0.0.1", 2000, open_traffic_port=True))


def test_on_a_large_map_images_are_judged_and_misplaced_ones_still_found(serve, tmp_path):
    harvest(SHORT | {"duration": "6 s"}, tmp_path, **serve("tiles", "misstamp"))
    rows = pd.read_parquet(tmp_path).query("unobserved != 'lost_frame'")[:-1]
    is_wrong = np.array([bool(standin.misstamped(frame)) for frame in rows.frame])
    assert rows.state[is_wrong].isna().all() and "pose" in map(standin.misstamped, rows.frame)
    # A new tile is known from its third image on.
    sound = rows.state[~is_wrong]
    assert sound.isna().sum() <= 2 and set(sound.dropna()) == {"operational"}
    assert rows.speed_m_per_s.sum() * 0.1 > 25, "the car must reach the second tile"


def test_a_run_without_verdicts_is_not_done(serve, tmp_path):
    with pytest.raises(NoTrustworthyAnswer, match=r"(?s)1 run of 1.*frame_mismatch"):
        harvest(SHORT, tmp_path, **serve("misstamp=all"))
    assert [row.method for row in harvest(SHORT, tmp_path, dry_run=True).rows] == ["to_drive"]


def test_nor_is_it_if_the_store_says_so(tmp_path):
    (row,) = harvest(SHORT, dry_run=True).rows
    for state, method in ((None, "to_drive"), ("failed", "in_store")):
        journal = Journal(tmp_path, row.condition["run"])
        for time_s in (0, 1):
            journal.write({"time": time_s, "state": state})
        journal.close({"complete": True})
        assert harvest(SHORT, tmp_path, dry_run=True).rows[0].method == method


def test_a_server_that_ignores_the_weather_stops_the_campaign(serve, tmp_path):
    with pytest.raises(InputError, match="precipitation is 0 and not 50"):
        harvest(SHORT | {"conditions": {"rain": 50}}, tmp_path, **serve("fixed_weather"))
    assert not list(tmp_path.glob("part-*"))


def test_a_town_is_loaded_only_if_it_changes_and_all_cars_are_lit_at_night(serve, tmp_path):
    events, night = tmp_path / "events", {"conditions": {"sun_altitude": -30}, "vehicles": 1}
    server = serve(f"events={events}")
    harvest(SHORT | night | {"seeds": [1, 2]}, tmp_path / "store", **server)
    harvest(SHORT | {"town": "Town01"}, tmp_path / "store", **server)
    lines = events.read_text().splitlines()
    assert [line for line in lines if "load" in line] == ["load Town05", "load Town01"]
    assert len({line for line in lines if "lamps" in line}) == 4


def test_a_late_image_is_waited_for_as_long_as_the_watchdog_allows(serve, tmp_path):
    harvest(SHORT, tmp_path / "store", **serve("stall=3"))
    rows = pd.read_parquet(tmp_path / "store")
    assert rows.state.isna().tolist() == list(map(standin.is_lost, rows.frame))


def test_reset_frees_a_synchronous_server(serve, run, tmp_path):
    server = serve()
    freeze = f"import carla, os; w = carla.Client('127.0.0.1', {server['port']}).get_world(); "
    freeze += "s = w.get_settings(); s.synchronous_mode = True; w.apply_settings(s); os._exit(0)"
    subprocess.run([sys.executable, "-c", freeze], check=True)
    with pytest.raises(InputError, match="--reset"):
        harvest(SHORT, tmp_path / "store", **server)
    assert run("harvest", "--reset", "--port", server["port"]).code == 0
    assert not state_of(server)["settings"]["synchronous_mode"]


def test_no_server_another_version_and_no_extra_are_clear(serve, tmp_path, monkeypatch):
    with pytest.raises(InputError, match="no CARLA server answers"):
        harvest(SHORT, tmp_path, port=free_port())
    with pytest.raises(InputError, match=r"(?s)0\.9\.15.*0\.9\.16.*--any-version"):
        harvest(SHORT, tmp_path, **serve("version=0.9.15"))
    monkeypatch.setitem(sys.modules, "carla", None)
    with pytest.raises(InputError, match="extra 'carla'"):
        harvest(SHORT, tmp_path, port=free_port())


def test_dry_run_and_bad_campaigns(run):
    assert run("harvest", DATA / "campaigns/rain.yaml", "--dry-run").out.count("to drive") == 15
    for wrong, message in (
        ({"conditions": {"rian": 5}}, "Did you mean"),
        ({"conditions": {"fog": 500}}, "range"),
        ({"interval": "0.12 s"}, "ticks"),
        ({"duration": 5}, "no unit"),
    ):
        with pytest.raises(InputError, match=message):
            harvest(SHORT | wrong, dry_run=True)


def test_a_server_from_source_warns_and_misstamped_images_are_unobserved(serve, tmp_path):
    campaign = SHORT | {"camera": SHORT["camera"] | {"pitch": -6}}
    done = harvest(campaign, tmp_path, **serve("version=784d9b9f", "misstamp"))
    rows = pd.read_parquet(tmp_path).query("unobserved != 'lost_frame'")
    wrong = [standin.misstamped(frame) for frame in rows.frame]
    assert {"pose", "time", "doubled", "number"} <= set(wrong[:-1])
    assert rows.state.fillna(rows.unobserved).tolist()[:-1] == [
        "frame_mismatch" if stamp else "operational" for stamp in wrong[:-1]
    ]
    assert {"server_version", "frame_mismatch"} <= codes(done)


def test_another_version_if_asked_through_a_junction_and_an_edit_makes_new_runs(serve, write, run):
    detector = write("def find(image):\n    return None, None\n", "mine.py")
    settings = {"detector": "mine:find", "duration": "9 s", "camera": {"width": 64, "height": 48}}
    campaign, store = write(str(SHORT | settings), "c.yaml"), detector.parent / "store"
    done = harvest(campaign, store, any_version=True, **serve("version=0.9.15", "junction"))
    rows = pd.read_parquet(store)
    assert {"server_version", "fork"} <= codes(done) and "off_lane" not in codes(done)
    assert "failed" in set(rows[rows.geometry == "intersection"].state)
    assert rows.detector.str.fullmatch(r"mine:find@\w{8}").all()
    assert rows.campaign.str.fullmatch(r"Town05-\w{6}").all()
    assert "in store" in run("harvest", campaign, "-o", store, "--dry-run").out
    detector.write_text("def find(image):\n    return None, []\n")
    assert "to drive" in run("harvest", campaign, "-o", store, "--dry-run").out


def test_a_released_store_resumes_and_its_detector_is_kept_apart(serve, tmp_path):
    """The fixture has seed 1 whole, and seed 2 cut short."""
    store = shutil.copytree(ROOT / "tests/fixtures/harvested_format_1", tmp_path / "store")
    campaign = SHORT | {"seeds": [1, 2]}
    assert not {"detectors_pooled", "campaigns_pooled"} & codes(estimate_rates(store))
    done = harvest(campaign, store, **serve())
    assert [row.method for row in done.rows] == ["in_store", "driven"]
    assert "earlier_detector" in codes(done)
    assert pd.read_parquet(store).groupby("seed").size().tolist() == [21, 21]
    assert {row.method for row in harvest(campaign, store, dry_run=True).rows} == {"in_store"}
    assert "detectors_pooled" in codes(estimate_rates(store))
    apart = estimate_rates(store, by=["campaign", "detector"])
    assert {row.condition["detector"] for row in apart.rows} == {
        "built-in@earlier",
        find_detector(None).label,
    }
    assert len({row.condition["campaign"] for row in apart.rows}) == 1


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        ({"camera": {"height_m": 0.7}}, set()),
        ({"camera": {"fov": 130}}, set()),
        ({"verdict": {"far_m": 60}}, {"too_few_pixels"}),
        ({"verdict": {"far_m": 150}}, {"cannot_pass"}),
        ({"verdict": {"tolerance_m": 0.001}}, {"cannot_pass"}),
        ({"camera": {"pitch": 45}, "detector": "os:getcwd"}, {"cannot_pass"}),
        ({"detector": "nowhere:find"}, {"detector_not_found"}),
    ],
)
def test_dry_run_tells_of_a_campaign_that_cannot_pass(change, expected):
    dry = harvest(SHORT | {"camera": {}} | change, dry_run=True)
    assert codes(dry) == expected and ("passes with this camera" in repr(dry)) == (not expected)


def test_a_recorder_keeps_rows_even_if_its_process_dies(tmp_path):
    dying = f"import lambdamu, os; r = lambdamu.Recorder({os.fspath(tmp_path)!r}, rain=0); "
    subprocess.run(
        [sys.executable, "-c", dying + "r.record(0, failed=True); os._exit(1)"], check=False
    )
    with Recorder(tmp_path, rain=np.float32(50)) as recorder:
        for tick, failed in enumerate([False, np.True_, None, False]):
            recorder.record(tick / 10, failed=failed, gap_m=tick)
        with pytest.raises(InputError, match="not after"):
            recorder.record(0, failed=False)
    rates = estimate_rates(tmp_path, by="rain")
    assert [value(rates, "inspections", rain=rain) for rain in (0, 50)] == [1, 3]
