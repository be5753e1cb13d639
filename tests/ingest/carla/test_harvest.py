"""The real CARLA client against the stand-in. Nothing here says how a real simulator behaves."""

import math
import os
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
from ingest.carla import road, standin
from support import DATA, ROOT, close, codes, value

from lambdamu import InputError, NoTrustworthyAnswer, Recorder, estimate_rates, harvest
from lambdamu.ingest.carla import lanes
from lambdamu.ingest.carla.campaign import Camera, Judging
from lambdamu.ingest.carla.supervisor import in_child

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
            command = [sys.executable, "-m", "ingest.carla.standin", *options]
            pipes = {
                "stdin": subprocess.PIPE,
                "stdout": subprocess.PIPE,
                "stderr": subprocess.DEVNULL,
            }
            server = stack.enter_context(subprocess.Popen(command, cwd=ROOT / "tests", **pipes))
            stack.callback(server.kill)
            return {"port": int(server.stdout.readline()), "traffic_port": free_port()}

        yield start


def state_of(server):
    job = {"host": "127.0.0.1", "timeout_s": 20, "task": "survey", "campaign": SHORT, "folders": []}
    return in_child(job | server)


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
    assert state_of(server) == before and before["town"] == "Town01"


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
    own = {"detector": "mine:find"} | ({"watchdog": "4 s"} if "sleep" in body else {})
    campaign, server = write(str(SHORT | own), "c.yaml"), serve()
    before = state_of(server)
    if message:
        with pytest.raises((InputError, NoTrustworthyAnswer), match=message):
            harvest(campaign, tmp_path / "store", **server)
    else:
        harvest(campaign, tmp_path / "store", **server)
        assert value(estimate_rates(tmp_path / "store"), "failed_fraction") == 1
    assert state_of(server) == before


def test_ctrl_c_keeps_the_rows_and_restores_the_server(serve, write, tmp_path):
    server, store = serve(), tmp_path / "store"
    before = state_of(server)
    ports = [f"--{name.replace('_', '-')}={port}" for name, port in server.items()]
    command = [
        sys.executable,
        "-m",
        "lambdamu",
        "harvest",
        write(str(SHORT | {"duration": "1 h"}), "c.yaml"),
    ]
    process = subprocess.Popen(
        [*command, "-o", store, *ports],
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    while process.poll() is None and not any(
        j.stat().st_size for j in store.glob(".recording/*.jsonl")
    ):
        time.sleep(0.05)
    process.send_signal(signal.SIGINT)
    assert process.wait() == 130 and len(pd.read_parquet(store)) and state_of(server) == before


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
    with pytest.raises(InputError, match=r"0\.9\.15.*0\.9\.16"):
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


def test_projection_and_error_in_metres():
    camera = carla.Transform(carla.Location(z=1.6)).get_inverse_matrix()
    edge = lanes.project(np.array([[10, -1.75, 0], [10, 1.75, 0], [-5, 0, 0]]), camera, Camera())
    assert [*edge.u, *edge.v] == close([330, 470, 364, 364], 1e-6)
    assert lanes.line_error_m(edge, np.array([[400.0, 300], [400, 600]])) == close(1.75)
    assert lanes.line_error_m(edge, np.array([[400.0, 500], [400, 600]])) == math.inf


def test_without_markings_there_is_nothing_to_judge_unless_asked():
    town = carla.Map("test", road.OPENDRIVE)
    assert lanes.geometry_at(town.get_waypoint_xodr(1, -1, 60)) == (
        "curve",
        close(-1 / road.RADIUS_M, 1e-3),
    )
    waypoint = town.get_waypoint_xodr(1, -1, 180)
    pose = carla.Transform(
        waypoint.transform.location + carla.Location(z=1.6), waypoint.transform.rotation
    )
    for rule, expected in (("unobserved", None), ("judged", math.inf)):
        edges = lanes.lane_edges(
            waypoint, pose.get_inverse_matrix(), Camera(), Judging(unmarked=rule)
        )
        assert [lanes.line_error_m(edge, None) for edge in edges] == [expected] * 2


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
