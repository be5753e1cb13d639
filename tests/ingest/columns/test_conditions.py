import pytest
from support import codes, log_of, value

from lambdamu import InputError, estimate_rates
from lambdamu.estimate.sequences import spans


def test_conditions_from_paths_folders_patterns_and_settings(write, tmp_path):
    for weather, word in (("clear", "ok"), ("rain", "failed")):
        write(f"t,x\n0,{word}\n1,{word}\n", f"logs/{weather}/25/a.csv")
    write("notes", "logs/README.md")
    settings = write("from-path: '{weather}/{speed}/*.csv'\ntime_unit: min\n", "s.yaml")
    for logs in (tmp_path / "logs", f"{tmp_path}/logs/**/*.csv"):
        rates = estimate_rates(logs, by=["weather", "speed"], settings=settings)
        assert value(rates, "failed_fraction", weather="rain", speed=25) == 1
        assert value(rates, "observed_time", weather="clear") == 60
        assert ("files_passed_over" in codes(rates)) == (logs == tmp_path / "logs")


def test_one_condition_has_one_spelling_and_an_empty_one_is_kept(write):
    rates = estimate_rates(
        write("time,state,rain\n0,ok,25\n1,ok,25.0\n2,ok,\n3,ok,025\n"), by="rain"
    )
    found = {r.condition["rain"]: r.value for r in rates.rows if r.quantity == "inspections"}
    assert found == {25: 2, "025": 1, None: 1} and "empty_condition" in codes(rates)


def test_too_many_conditions_are_refused():
    size = spans.MOST_CONDITIONS + 1
    with pytest.raises(InputError, match="conditions"):
        estimate_rates(log_of("o" * size, speed=range(size)), by="speed")


def test_a_measured_condition_is_offered_ranges_which_hold_their_lower_edges():
    speeds = [i % 400 / 2 for i in range(1200)] + [None]
    log = log_of("o" * 1201, speed=speeds)
    with pytest.raises(InputError, match="--bins"):
        estimate_rates(log, by="speed")
    for bins in ("speed=50,100,150", {"speed": [50, 100, 150]}):
        rates = estimate_rates(log, bins=bins)
        found = [(r.condition["speed"], r.value) for r in rates.rows if r.quantity == "inspections"]
        assert found == [
            ("<50", 300),
            ("50..100", 300),
            ("100..150", 300),
            (">=150", 300),
            (None, 1),
        ]


@pytest.mark.parametrize("bins", ["speed", "speed=80,50", "speed=fast", ["speed=1", "speed=2"]])
def test_bad_ranges_are_refused(bins):
    with pytest.raises(InputError, match="--bins"):
        estimate_rates(log_of("oo", speed=1), bins=bins)


def test_conditions_that_differ_only_in_case_are_one_also_across_logs():
    rates = estimate_rates([log_of("oo", sky="RAIN"), log_of("ofo", sky="Rain")], by="sky")
    assert value(rates, "observed_time", sky="Rain") == 3
    (caveat,) = (c for c in rates.caveats if c.code == "spellings_merged")
    assert '"RAIN" and "Rain"' in caveat.message
