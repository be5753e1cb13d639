import json

import pandas as pd
import pytest
from support import LANE, close, codes, log_of, simulated_log

import lambdamu


@pytest.mark.parametrize(
    "log", [LANE, simulated_log(1, rain=0), log_of("ooo", rain="=1+1"), log_of("offf", rain=None)]
)
def test_rates_come_back_whole(log, tmp_path):
    rates = lambdamu.estimate_rates(log, by="rain", unit="h", at="1s")
    rates.save(tmp_path / "rates.json")
    loaded = lambdamu.load_rates(tmp_path / "rates.json")
    assert (loaded.rows, loaded.caveats, loaded._fits) == (rates.rows, rates.caveats, rates._fits)


def test_every_format_holds_the_same_table(tmp_path):
    rates = lambdamu.estimate_rates(LANE, by="rain")
    for name, read in (("r.csv", pd.read_csv), ("r.parquet", pd.read_parquet)):
        rates.save(tmp_path / name)
        table = read(tmp_path / name)
        assert list(table) == list(rates.to_frame())
        pd.testing.assert_frame_equal(
            table[["rain", "value", "low"]], rates.to_frame()[["rain", "value", "low"]]
        )
        assert "inspections_too_sparse" in table.caveats[0]


def test_an_edited_row_counts_over_the_stored_fit(write):
    data = lambdamu.estimate_rates(simulated_log(1)).to_dict()
    row = next(r for r in data["estimates"] if r["recommended"])
    row |= {"value": 36, "low": 18, "high": 72, "unit": "1/h"}
    loaded = lambdamu.load_rates(write(json.dumps(data), "r.json"))
    assert next(f for f in loaded._fits if f.recommended).centre["failure_rate"] == close(0.01)
    assert "independent_intervals" in codes(loaded)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{"format": 2, "estimates": []}', "format 2"),
        ("a,b", "not a rates file"),
        ("[]", "no estimates"),
    ],
)
def test_other_files_are_refused(write, text, message):
    with pytest.raises(lambdamu.InputError, match=message):
        lambdamu.load_rates(write(text, "r.json"))
