"""The worklist of long outages agrees with the log, and with the counts in the tables."""

import itertools

import numpy as np
import pandas as pd
import pytest
from support import LANE, log_of

import lambdamu


def flickering_drive(seed, **columns):
    """Ten minutes at 10 Hz, which begin at 100 s on the clock. The weather changes at random."""
    rng = np.random.default_rng(seed)
    lengths = np.column_stack([rng.geometric(0.02, 200), rng.geometric(0.1, 200)]).ravel()
    failed = np.repeat(np.arange(len(lengths)) % 2, lengths)[:6000]
    rain = np.repeat(rng.choice([0, 50], 200), 30)
    time = 100 + np.arange(6000) / 10
    return pd.DataFrame({"time": time, "failed": failed, "rain": rain, **columns})


def test_each_long_outage_is_listed_with_its_place_and_the_condition_that_counts_it(tmp_path):
    drives = [flickering_drive(seed, car="A", drive=seed) for seed in range(3)]
    pd.concat(drives).to_csv(log := tmp_path / "log.csv", index=False)
    rates = lambdamu.estimate_rates(
        log, by="rain", run=["car", "drive"], longer_than=["2s", "3s"], unit="h"
    )
    expected = set()
    for number, drive in enumerate(drives):
        for failed, group in itertools.groupby(range(6000), drive.failed.tolist().__getitem__):
            first, *rest = group
            if failed and len(rest) + 1 > 20:
                line = 6000 * number + first + 2
                expected.add(
                    (str(number), line, first / 10, (len(rest) + 1) / 10, drive.rain[first - 1])
                )
    listed = rates.outages()
    columns = ["drive", "row", "into_run_s", "duration_s", "rain"]
    assert set(listed[columns].itertuples(index=False, name=None)) == expected
    assert listed.duration_s.is_monotonic_decreasing and set(listed.file) == {str(log)}
    assert np.allclose(listed.start_s, listed.into_run_s + 100)
    for rain, count in listed.groupby("rain").size().items():
        assert rates.row("long_outages", rain=rain, time="2s").value == count


def test_dates_and_censoring_reach_the_file_and_the_report(run, write, tmp_path):
    states = ["down"] * 3 + ["up"] * 4 + ["down"] * 5 + ["up"] * 2
    rows = [f"2026-03-01 08:00:{second:02};{state};=cmd" for second, state in enumerate(states)]
    log = write("\n".join(["time;state;site", *rows]))
    listed, page = tmp_path / "outages.csv", tmp_path / "r.html"
    assert run("estimate", log, "--by", "site", "--outages", listed, "--report", page).code == 0
    table = pd.read_csv(listed).fillna("")
    assert table.date.tolist() == ["2026-03-01 08:00:07", "2026-03-01 08:00:00"]
    assert table.start_cut_by.tolist() == ["", "run_start"] and set(table.site) == {"'=cmd"}
    assert "2026-03-01 08:00:07" in page.read_text() and "at least 3 s" in page.read_text()


def test_wrong_verdicts_do_not_break_a_listed_outage():
    states = np.tile(np.repeat(["o", "f"], [300, 100]), 10)
    states[350::400] = "o"
    rates = lambdamu.estimate_rates(log_of(states), misjudged=0.01, longer_than="80s")
    assert rates.outages().duration_s.tolist() == [100] * 10


def test_a_log_without_long_outages_gives_only_headings_and_counts_give_no_list(
    run, write, tmp_path
):
    listed = tmp_path / "outages.csv"
    assert run("estimate", LANE, "--longer-than", "1h", "--outages", listed).code == 0
    assert pd.read_csv(listed).empty and "duration_s" in listed.read_text()
    assert run("estimate", LANE, "--outages", LANE).code == 2
    with pytest.raises(lambdamu.InputError, match="no list of outages"):
        lambdamu.estimate_rates(
            write("failures,km\n1,100\n2,300\n"), count="failures", exposure="km"
        ).outages()
