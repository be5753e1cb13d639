"""A source that falls silent was not seen to be healthy."""

import json

import numpy as np
import pytest
from support import close, codes, value

from lambdamu import estimate_rates, ingest_logs

DOWN, SILENCE_IS_DOWN = "value == 0", "empty(value) or value == 0"


@pytest.fixture
def answer(write):
    def of(series, **envelope):
        result = [
            {"metric": {"instance": name}, "values": [[1.78e9 + 15 * i, "1"] for i in steps]}
            for name, steps in series.items()
        ]
        return write(json.dumps({"data": {"resultType": "matrix", "result": result}, **envelope}))

    return of


def test_each_missing_step_of_a_series_is_a_row_without_a_state(answer, tmp_path):
    path = answer({"a": [i for i in range(1000) if i % 100 not in (40, 41, 42, 43)]})
    ingest_logs(path, tmp_path / "store", failed_when=DOWN)
    for log in (path, tmp_path / "store"):
        rates = estimate_rates(log, failed_when=DOWN, require="failure_rate < 2/h")
        assert value(rates, "observed_time") == close(15 * (999 - 10 * 5))
        assert rates.rows_read["empty_states"] == 40 and not rates.met
    assert value(estimate_rates(path, failed_when=SILENCE_IS_DOWN), "failure_sequences") == 10


@pytest.mark.parametrize("steps", [300, 1])
def test_a_series_that_stops_is_named_and_one_that_begins_late_is_not(answer, steps):
    path = answer({"car1": range(1000), "car2": range(steps), "car3": range(500, 1000)})
    rates = estimate_rates(path, by="instance", failed_when=SILENCE_IS_DOWN)
    failed = [value(rates, "failed_inspections", instance=f"car{n}") for n in (1, 2, 3)]
    assert failed == [0, 1000 - steps, 0]
    (silent,) = (caveat.message for caveat in rates.caveats if caveat.code == "silent")
    assert "car2" in silent and "car3" not in silent


def test_raw_samples_that_jitter_are_not_silent(answer):
    steps = np.arange(500) + np.random.default_rng(0).uniform(-0.05, 0.05, 500)
    assert "silent" not in codes(
        estimate_rates(answer({"a": steps, "b": steps[::4]}), failed_when=DOWN)
    )


@pytest.mark.parametrize(
    "envelope", [{"warnings": ["a store did not answer"]}, {"isPartial": True}]
)
def test_a_servers_warning_withholds_the_pass(answer, envelope):
    options = {"failed_when": DOWN, "require": "failure_rate < 2/h"}
    assert estimate_rates(answer({"a": range(1000)}), **options).met
    assert not estimate_rates(answer({"a": range(1000)}, **envelope), **options).met


def test_a_series_that_goes_on_under_another_label_is_not_silent(answer):
    assert "silent" not in codes(
        estimate_rates(answer({"v1": range(500), "v2": range(500, 900)}), failed_when=DOWN)
    )
