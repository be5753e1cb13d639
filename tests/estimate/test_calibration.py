import pytest
from support import close

from benchmarks import calibration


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
