import json

import pandas as pd
import pytest
from support import FLICKER_AND_OUTAGES, LANE, close, frames_log, outages_log, simulated_log

from lambdamu import InputError, estimate_rates


def met(log, *requirements, **options):
    return [v.met for v in estimate_rates(log, require=requirements, **options).requirements]


def test_the_unfavourable_limit_counts_in_every_condition(run, tmp_path):
    logs = [outages_log([1, 2] * 100, release="a"), outages_log(FLICKER_AND_OUTAGES, release="b")]
    pd.concat(logs).to_csv(tmp_path / "log.csv", index=False)
    options = {"run": "release", "by": "release", "longer_than": "3s", "unit": "h"}
    high = estimate_rates(tmp_path / "log.csv", **options).row("long_outage_rate", release="b").high
    command = ["estimate", tmp_path / "log.csv", "--run", "release", "--by", "release", "--json"]
    for factor, code in ((1.001, 0), (0.999, 1)):
        limit = f"long_outage_rate < {factor * high}/h"
        done = run(*command, "--longer-than", "3s", "--require", limit)
        (verdict,) = json.loads(done.out)["requirements"]
        assert done.code == code and verdict["judged"] == close(high / 3600)


def test_brackets_pick_a_length():
    log, limits = (
        outages_log(FLICKER_AND_OUTAGES),
        ("long_outage_rate(6s) < 20/h", "long_outage_rate < 20/h"),
    )
    assert met(log, *limits, longer_than=[1, 6]) == [True, False]


def test_an_open_limit_meets_nothing():
    wanted = ("unavailability < 0.9", "unavailability < 0.8", "failure_rate < 1000/s", "mttr < 30")
    assert met(LANE, *wanted, by="rain") == [True, False, False, True]


@pytest.mark.parametrize("outages", [[20, 45, 7, 80, 33], [1, 2, 3] * 30 + [900]])
def test_a_log_too_short_for_its_tail_meets_nothing_that_rests_on_it(outages):
    wanted = ("unavailability < 0.99", "mttr < 1 h", "repair_rate > 1/d", "mttr > 1 ms")
    assert met(outages_log(outages), *wanted) == [False, False, False, True]
    named = ("unavailability(panel) < 0.99", "unavailability(renewal) < 0.99")
    # Five outages cannot test constant rates. Ninety flickers and one long outage refute them.
    assert met(outages_log(outages), *named) == [len(outages) == 5, False]


def test_a_formulas_predictions_count_as_conditions():
    logs = [simulated_log(i, mttf=80 / 3**i, step=0.5, rain=i, run=i) for i in range(3)]
    required = ["mttf > 0.1 s", "mttf(renewal_regression) > 2 s"]
    rates = estimate_rates(pd.concat(logs), formula="rain", predict="rain=4", require=required)
    default = next(r for r in rates.rows if r.quantity == "mttf" and r.condition == {"rain": 4})
    outside, named = rates.requirements
    assert not outside.met and outside.findings == ["extrapolation"]
    assert named.judged == default.low < 80 / 3**4 and named.condition == {"rain": 4}


def test_long_outages_are_not_judged_on_the_mean_over_a_formulas_conditions():
    log = pd.concat([simulated_log(i, mttf=80 / 3**i, step=0.5, rain=i, run=i) for i in range(3)])
    options = {"formula": "rain", "longer_than": "5s"}
    with pytest.raises(InputError, match="--by rain"):
        met(log, "long_outage_rate < 0.03/s", **options)
    assert met(log, "long_outage_rate < 0.03/s", by="rain", **options) == [False]


def test_runs_that_end_before_their_outages_do_meet_nothing_that_rests_on_them():
    """Each run begins operational, and one in ten ends in an outage that may last for minutes."""
    runs = [frames_log(200, 2, *([100, 100] if i % 10 == 0 else [200]), run=i) for i in range(300)]
    assert met(pd.concat(runs), "unavailability < 0.1") == [False]


def test_many_states_name_their_transition():
    log = simulated_log(1, step=0.1).rename(columns={"failed": "state"})
    wanted = ("rate(0:1) < 0.1/s", "rate < 0.1/s")
    assert met(log, *wanted, states="0,1,2", transitions="0:1,1:0") == [True, False]


@pytest.mark.parametrize(
    ("text", "remedy"),
    [
        ("long_outage_rate < 1/h", "--longer-than"),
        ("risk < 1", "unavailability"),
        ("mttf(weibul) > 1", "name a method"),
        ("mttf > 1/h", "Write it in s"),
    ],
)
def test_what_cannot_be_judged_is_refused(text, remedy):
    with pytest.raises(InputError) as error:
        estimate_rates(LANE, require=text)
    assert remedy in error.value.remedy
