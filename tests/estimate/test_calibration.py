import pytest
from support import close

from benchmarks import calibration, coverage


@pytest.mark.parametrize(
    "cell",
    [
        "150 failures, step 1",
        "5 failures, step 0.5",
        "Weibull 0.7, step 0.1",
        "20 runs, σ = 0.5",
        "Risk, step 0.1",
    ],
)
def test_a_slice_of_the_calibration(cell):
    for ratio, held in calibration.summarise(cell, 40).values():
        assert held >= 0.85 and (cell.startswith("5 ") or ratio == close(1, 0.08))


@pytest.mark.parametrize(
    "cell",
    [
        "An hour, heavy tail",
        "An hour, flicker only",
        "An hour, bursts",
        "Formula, flicker and outages",
        "Three states, bursts",
    ],
)
def test_a_slice_of_the_coverage_on_perception_logs(cell):
    assert all(outcome.holds >= 0.85 for outcome in coverage.summarise(cell, 20).values())
