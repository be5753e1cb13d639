import os
import pty
import resource
import signal
import subprocess
import sys

import pytest
from support import LANE, MODELS

from lambdamu import InputError, estimate_rates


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


SOLVE = ["solve", MODELS / "pedestrian.yaml"]
needs_a_full_disk = pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs /dev/full")


def command(*words, **how):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.run([sys.executable, "-m", "lambdamu", *words], **pipes | how, check=False)


@pytest.fixture
def log(write):
    return write("time,failed\n" + "".join(f"{t},{int(t % 50 > 45)}\n" for t in range(1000)))


def test_if_the_disk_has_no_room_for_the_report_no_file_is_written(tmp_path, write, log):
    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (80_000, 80_000))

    rates, words = write("old", "r.json"), "-o r.json --model-out m.yaml --sequences new/s.csv"
    done = command(
        "estimate", log, *words.split(), "--report", "r.html", cwd=tmp_path, preexec_fn=limit
    )
    assert done.returncode == 2 and "r.html: cannot be written" in done.stderr
    assert "Nothing was changed" in done.stderr and "Wrote" not in done.stderr
    assert set(tmp_path.iterdir()) == {log, rates} and rates.read_text() == "old"


@needs_a_full_disk
@pytest.mark.parametrize("words", [[*SOLVE, "--json", "-o", "r.json"], ["--help"], ["--version"]])
def test_a_full_standard_output_is_an_error_and_no_verdict(tmp_path, words):
    with open("/dev/full", "w") as full:
        done = command(*words, stdout=full, cwd=tmp_path)
    assert done.returncode == 2 and "No space left" in done.stderr
    assert "fault" not in done.stderr and not list(tmp_path.iterdir())


@needs_a_full_disk
@pytest.mark.parametrize("words", [["look", LANE], ["solve", "gone.yaml"], ["solve", "--wrong"]])
def test_so_is_a_full_standard_error(words):
    with open("/dev/full", "w") as full:
        assert command(*words, stderr=full).returncode == 2


def test_a_reader_that_has_left_changes_neither_files_nor_verdict(tmp_path):
    ours, theirs = os.pipe()
    os.close(ours)
    words = [*SOLVE, "--require", "mttf > 1e30 h", "-o", tmp_path / "r.json"]
    done = command(*words, stdout=theirs, preexec_fn=lambda: os.close(2))
    os.close(theirs)
    assert done.returncode == 1 and (tmp_path / "r.json").exists()


def test_a_legacy_encoding_gets_names_for_greek_letters_and_straight_columns(log):
    done = command(
        "estimate", log, env=os.environ | {"PYTHONIOENCODING": "cp1252"}, encoding="cp1252"
    )
    assert "\\u" not in done.stdout + done.stderr
    lines = done.stdout.splitlines()
    at = next(i for i, line in enumerate(lines) if "lambda (1/s)" in line)
    assert len(lines[at]) == len(lines[at + 1]) == len(lines[at + 2])


def test_no_model_is_written_over_the_settings(run, write, tmp_path):
    settings = write("by: rain\n", "lane.yaml")
    (tmp_path / "link.yaml").symlink_to(settings)
    for name in ("lane.yaml", "link.yaml"):
        done = run("estimate", LANE, "--settings", settings, "--model-out", tmp_path / name)
        assert done.code == 2 and "never written over" in done.err
    # Each condition has a file of its own, and one of those may be it.
    *_, last = estimate_rates(LANE, by="rain").save_model(tmp_path / "all/lane.yaml")
    settings, wanted = settings.rename(tmp_path / last.name), tmp_path / "lane.yaml"
    assert run("estimate", LANE, "--settings", settings, "--model-out", wanted).code == 2
    with pytest.raises(InputError, match="never written over"):
        estimate_rates(LANE, settings=settings).save_model(wanted)
    assert list(tmp_path.glob("lane*")) == [settings] and settings.read_text() == "by: rain\n"
