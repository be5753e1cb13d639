"""The wheel, installed in a place of its own, far from the checkout."""

import subprocess
import sys
import sysconfig
import tomllib
import venv

import pytest
from support import DATA, ROOT

pytestmark = pytest.mark.outside

# In one process, which spares twenty starts. The batch's jobs still have their own.
RUN_EVERY_EXAMPLE = """
import re, shlex, sys, uvicorn, webbrowser
from unittest import mock
from typer.testing import CliRunner
import lambdamu
from lambdamu.cli import app

assert lambdamu.__file__.startswith(sys.prefix), lambdamu.__file__
# The editor starts, and would then serve until it is interrupted.
uvicorn.Server.serve, webbrowser.open = mock.AsyncMock(), mock.Mock()
for name in ["", *(command.callback.__name__ for command in app.registered_commands)]:
    help = CliRunner().invoke(app, [*name.split(), "--help"]).stdout.replace("\\\\\\n", "")
    examples = re.findall(rf"^ +lambdamu ({name}.*)", help.partition("Example")[2], re.M)
    assert examples and ("data/" not in help or "lambdamu examples data" in help), name
    for line in examples:
        result = CliRunner().invoke(app, shlex.split(line))
        assert result.exit_code == 0, (line, result.stderr)
        assert all(len(row) <= 100 for row in result.stdout.splitlines() if "lambdamu " not in row)
"""


def test_every_example_of_the_help_runs_from_the_wheel(tmp_path):
    def call(*words, code=0):
        done = subprocess.run(words, cwd=tmp_path / "work", capture_output=True, text=True)
        assert done.returncode == code, done.stderr
        return done

    (tmp_path / "work").mkdir()
    call(sys.executable, "-m", "build", "--wheel", "--no-isolation", "-o", tmp_path, ROOT)
    venv.create(tmp_path / "env", symlinks=True)
    python, (wheel,) = tmp_path / "env/bin/python", tmp_path.glob("*.whl")
    call(
        sys.executable, "-m", "pip", "--python", python, "install", "--no-deps", "--no-index", wheel
    )
    # It borrows the dependencies. The checkout stays out, as that folder's .pth files are not read.
    (packages,) = tmp_path.glob("env/lib/*/site-packages")
    (packages / "borrowed.pth").write_text(sysconfig.get_path("purelib"))

    command = tmp_path / "env/bin/lambdamu"
    assert "lambdamu examples data" in call(command, "look", "data/lane_rain.csv", code=2).stderr
    call(python, "-c", RUN_EVERY_EXAMPLE)
    copied, own = (
        {path.relative_to(folder) for path in folder.rglob("*")}
        for folder in (tmp_path / "work/data", DATA)
    )
    assert len(list(packages.glob("lambdamu/editor/page/*.[cj]s*"))) == 3
    assert copied == own and (tmp_path / "work/out/index.html").exists()


def test_examples_overwrite_nothing(run, write, tmp_path):
    mine = write("mine", "copy/batch.yaml")
    (tmp_path / "copy/takeovers.csv").symlink_to(tmp_path / "elsewhere")
    first, second = run("examples", tmp_path / "copy"), run("examples", tmp_path / "copy")
    assert (first.code, second.code, mine.read_text()) == (0, 0, "mine")
    assert "Kept 2 files" in first.err and "Copied 0 files" in second.out
    assert (tmp_path / "copy/lane_rain.csv").exists() and not (tmp_path / "elsewhere").exists()
    assert "cannot be written" in run("examples", mine).err


def test_the_extra_that_the_readme_names_has_all_but_carla():
    """CARLA's wheel needs glibc 2.31, and RHEL 8 has 2.28."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = project["optional-dependencies"]
    others = [name for name in extras if name not in ("standard", "all", "carla", "dev", "docs")]
    assert extras["standard"] == [f"lambdamu[{','.join(others)}]"]
    assert not any("carla" in needed for name in others for needed in extras[name])
    assert 'pip install ".[standard]"' in (ROOT / "README.md").read_text()
