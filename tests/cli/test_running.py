import os
import pty
import signal
import subprocess
import sys

from support import LANE


def test_a_terminal_gets_a_bar_and_ctrl_c_leaves_nothing(tmp_path):
    ours, theirs = pty.openpty()
    model = LANE.parent / "models/lane_detector.yaml"
    words = [
        "simulate",
        model,
        "--duration",
        "100h",
        "--runs",
        "1000",
        "--interval",
        "600s",
        "-o",
        tmp_path / "a.csv",
    ]
    process = subprocess.Popen(
        [sys.executable, "-m", "lambdamu", *words],
        stderr=theirs,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    os.close(theirs)
    assert b"Simulating [" in os.read(ours, 100)
    process.send_signal(signal.SIGINT)
    assert process.wait() == 130 and not list(tmp_path.iterdir())
    os.close(ours)
