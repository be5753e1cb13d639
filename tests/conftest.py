import os
from types import SimpleNamespace

import pytest
from hypothesis import Phase, settings
from typer.testing import CliRunner

from lambdamu.cli import app
from lambdamu.core.findings.catalogue import CATALOGUE, OF_THE_OLD
from lambdamu.core.parallel import tune_this_process
from lambdamu.core.results import Caveat

# Tests run side by side, and the linear algebra of each should keep to its own core.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
tune_this_process()
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=25,
    database=None,
    phases=[Phase.generate],
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def codes_are_in_the_catalogue(monkeypatch):
    """Whatever caveat a test brings about must have its effect declared."""
    unknown, make = set(), Caveat.__init__

    def make_and_check(self, *arguments, **named):
        make(self, *arguments, **named)
        if self.code.removeprefix(OF_THE_OLD) not in CATALOGUE and self.code not in CATALOGUE:
            unknown.add(self.code)

    monkeypatch.setattr(Caveat, "__init__", make_and_check)
    yield
    assert unknown <= {"from_a_later_release"}


@pytest.fixture
def write(tmp_path):
    """Write text or bytes to a file of the test's own, and return its path."""

    def write_file(content, name="log.csv"):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write_file


@pytest.fixture
def run():
    """Run a command in this process."""

    def run_command(*words):
        result = CliRunner().invoke(app, [str(word) for word in words])
        assert "has a fault" not in result.stderr, result.stderr
        return SimpleNamespace(
            code=result.exit_code, out=result.stdout, err=" ".join(result.stderr.split())
        )

    return run_command
