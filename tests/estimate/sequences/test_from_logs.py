"""A real Dask scheduler and two worker processes, all on loopback."""

import socket
import subprocess
import sys

import pandas as pd
import pytest
from support import LANE, codes, same_numbers, simulated_log

from lambdamu import InputError, estimate_rates, ingest_logs
from lambdamu.core import cluster
from lambdamu.ingest import splitting

# Once the file exists, the next worker that is about to read a part dies instead.
DYING = """
import os, lambdamu.ingest.log as log
def read_or_die(*arguments, read=log.Log.read):
    try:
        os.unlink({!r})
    except FileNotFoundError:
        return read(*arguments)
    os.kill(os.getpid(), 9)
log.Log.read = read_or_die
"""


@pytest.fixture(scope="module")
def scheduler(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cluster")
    (folder / "dying.py").write_text(DYING.format(str(folder / "die")))
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    address, dask = f"tcp://127.0.0.1:{port}", [sys.executable, "-m", "dask"]
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    worker = [
        *dask,
        "worker",
        address,
        *local,
        "--no-nanny",
        "--nthreads",
        "1",
        "--preload",
        "dying.py",
    ]
    commands = ([*dask, "scheduler", *local, "--port", str(port)], worker, worker)
    processes = [subprocess.Popen(c, cwd=folder, stderr=subprocess.DEVNULL) for c in commands]
    try:
        from distributed import Client

        with Client(address, timeout=90, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=90)
        yield address, folder / "die", processes[1:]
    finally:
        for process in processes:
            process.kill()
            process.wait()


@pytest.fixture
def split_log(tmp_path, monkeypatch):
    """Runs that span several parts of one Parquet file."""
    monkeypatch.setattr(splitting, "LARGE_FILE_BYTES", 0)
    monkeypatch.setattr(splitting, "PART_ROWS", 1500)
    log = pd.concat(simulated_log(r, jitter=0.3, run=r, rain=r % 2) for r in range(3))
    log.to_parquet(tmp_path / "log.parquet", row_group_size=500)
    return log, tmp_path / "log.parquet"


def test_parts_give_what_the_whole_gives_also_out_of_order(split_log):
    log, path = split_log
    same_numbers(estimate_rates(path), expected := estimate_rates(log))
    pd.concat([log[3000:], log[:3000]]).to_parquet(path, row_group_size=500)
    same_numbers(shuffled := estimate_rates(path), expected)
    assert "rows_sorted" in codes(shuffled)


def test_a_cluster_gives_identical_results_also_when_a_worker_is_killed(
    scheduler, split_log, tmp_path, write
):
    (address, die, workers), path = scheduler, split_log[1]
    ingest_logs(LANE, tmp_path / "store")
    logs = [path, (tmp_path / "store").as_uri()]
    local = estimate_rates(logs, by="rain").to_dict()
    assert estimate_rates(logs, by="rain", scheduler=address).to_dict() == local
    channels = {"channel": {"a": "failed == 1", "b": "time % 7 < 2"}}
    on_cluster = estimate_rates(path, scheduler=address, **channels)
    assert on_cluster.to_dict() == estimate_rates(path, **channels).to_dict()
    with pytest.raises(InputError, match=r"log.csv:3"):
        estimate_rates(write("time,state\n0,ok\n1,odd\n"), scheduler=address)
    die.touch()
    assert estimate_rates(logs, by="rain", scheduler=address).to_dict() == local
    assert [worker.poll() for worker in workers].count(-9) == 1


def test_no_scheduler_is_a_clear_error(monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_TIMEOUT_S", 0.3)
    with socket.socket() as unused, pytest.raises(InputError, match="no Dask scheduler"):
        unused.bind(("127.0.0.1", 0))
        estimate_rates(LANE, scheduler=f"tcp://127.0.0.1:{unused.getsockname()[1]}")
