import pandas as pd
import pytest
from support import close, codes, log_of, simulated_log, value

from lambdamu import estimate_rates


@pytest.mark.parametrize(
    ("states", "code", "unavailability"),
    [
        ("oooofffff", "no_repairs", 1),
        ("fffff", "never_operational", 1),
        ("o", "no_observed_time", None),
        ("ffoooo", "no_failures", 0),
        ("ooofff" * 12, "fit_impossible", None),
        ("of" * 12, "inspections_too_sparse", 12 / 23),
        ("of", "inspections_too_sparse", None),
    ],
)
def test_edge_cases_are_ordinary_results(states, code, unavailability):
    rates = estimate_rates(log_of(states), at=[0, 10])
    assert code in codes(rates)
    if unavailability is not None:
        assert value(rates, "unavailability") == close(unavailability, 1e-6)


def test_one_conditions_impossible_fit_does_not_stop_the_others():
    log = pd.concat([simulated_log(1, rain=0), pd.DataFrame({"time": [0], "failed": 1, "rain": 5})])
    rates = estimate_rates(log, by="rain")
    assert value(rates, "failure_shape", rain=0) == close(1, 0.2)
    assert value(rates, "failure_rate", rain=5) is None


def test_a_higher_confidence_widens_every_interval():
    log = simulated_log(2)
    usual, wide = estimate_rates(log), estimate_rates(log, confidence=0.99)
    pairs = [(a, b) for a, b in zip(usual.rows, wide.rows, strict=True) if a.low is not None]
    assert len(pairs) >= 29 and all(b.low < a.low < a.value < a.high < b.high for a, b in pairs)
