import io
import shutil
import subprocess

import pandas as pd
import pytest
from support import close, codes, limits, model_of, simulated_log, value

from lambdamu import InputError, estimate_rates, simulate, solve

STATES = "ok,degraded,lost"


def logged(model, folder, **options):
    simulate(model, log=folder / "log.parquet", unit="s", **options)
    return folder / "log.parquet"


@pytest.mark.outside
def test_matches_r_msm_on_its_cav_data():
    export = [
        "Rscript",
        "-e",
        "write.csv(msm::cav[c('PTNUM', 'years', 'state')], row.names = FALSE)",
    ]
    if (
        not shutil.which("Rscript")
        or (done := subprocess.run(export, capture_output=True, text=True)).returncode
    ):
        pytest.skip("needs R with msm (Debian: r-cran-msm)")
    pairs = ["1:2", "1:4", "2:1", "2:3", "2:4", "3:2", "3:4"]
    options = {"run": "PTNUM", "time": "years", "time_unit": "d", "max_gap": "20d", "unit": "d"}
    cav = pd.read_csv(io.StringIO(done.stdout))
    # Its deaths are dated exactly, which msm's default ignores too.
    rates = estimate_rates(cav, states="1,2,3,4", transitions=pairs, exact_states="none", **options)
    found = [value(rates, "rate", from_state=pair[0], to_state=pair[2]) for pair in pairs]
    assert found == close(
        [0.126072, 0.048642, 0.237890, 0.305058, 0.075886, 0.150642, 0.334388], 2e-5
    )
    assert value(rates, "minus_2_log_likelihood") == close(3986.087077, 1e-6)


def test_a_rate_matrix_sees_through_a_state_that_was_skipped(tmp_path):
    truth = {
        ("ok", "degraded"): 0.05,
        ("degraded", "lost"): 0.3,
        ("degraded", "ok"): 0.1,
        ("lost", "ok"): 0.2,
    }
    log = logged(
        model_of(*((a, b, f"{r}/s") for (a, b), r in truth.items())),
        tmp_path,
        duration=1e5,
        interval="2s",
    )
    for allowed in ((), [f"{a}:{b}" for a, b in truth]):
        rates = estimate_rates(log, states=STATES, transitions=allowed, confidence=0.999)
        for (a, b), rate in truth.items():
            _, low, high = limits(rates, "rate", from_state=a, to_state=b)
            assert low < rate < high < 1.5 * low
    assert (
        value(estimate_rates(log, states=STATES), "rate", from_state="ok", to_state="lost") < 0.002
    )
    with pytest.raises(InputError, match="rules out"):
        estimate_rates(log, states=STATES, transitions="ok:degraded,degraded:lost")


def test_a_log_becomes_a_semi_markov_model_in_two_commands(run, tmp_path):
    def time(shape, scale):
        return {"weibull": {"shape": shape, "scale": f"{scale} s"}}

    model = model_of(
        ("ok", "degraded", time(1.3, 30)),
        ("degraded", "ok", time(1.2, 8)),
        ("degraded", "lost", time(3, 9)),
        ("lost", "ok", time(2, 6)),
    )
    log, out = logged(model, tmp_path, duration=2e5, interval="0.2s"), tmp_path / "m.yaml"
    printed = run(
        "estimate",
        log,
        "--states",
        STATES,
        "--model-out",
        out,
        "--model-method",
        "weibull",
        "-o",
        tmp_path / "r.json",
        "--details",
    )
    assert printed.code == 0 and "Competing Weibull times" in printed.out
    found = solve(out)
    assert value(found, "unavailability") == close(
        value(solve(model), "probability", state="lost"), 0.05
    )
    assert "weibull" in out.read_text() and "transitions_left_out" in codes(found)
    assert solve(out, require="unavailability < 0.9").requirements[0].verdict == "not shown"
    fed = model_of(
        ("a", "b", {"fitted": {"event": "degraded:lost", "method": "weibull"}}), down=["b"]
    )
    _, low, high = limits(solve(fed, rates=tmp_path / "r.json", unit="s"), "mttf")
    assert 7.5 < low < high < 8.6


def test_exact_times_give_counts_over_exposure():
    stays = pd.DataFrame(
        {"state": ["ok", "lost", "ok", "degraded", "ok"], "duration_s": [10, 2, 25, 4, 5]}
    )
    rates = estimate_rates(stays, states=STATES)
    assert value(rates, "rate", from_state="ok", to_state="lost") == close(1 / 40, 1e-6)
    assert limits(rates, "rate", from_state="lost", to_state="degraded") == close(
        (0, 0, 2.995732 / 2), 1e-6
    )


def test_two_states_give_a_model_for_each_condition_also_from_a_bound(tmp_path):
    rates = estimate_rates(
        pd.concat([simulated_log(1, road="../a"), simulated_log(2, road="b")]), by="road"
    )
    first, _ = rates.save_model(tmp_path / "m.yaml")
    assert first.parent == tmp_path
    assert value(solve(first), "unavailability") == close(
        value(rates, "unavailability", road="../a"), 1e-7
    )
    (bounded,) = estimate_rates(simulated_log(1, mttf=1e9)).save_model(tmp_path / "m.yaml")
    assert limits(solve(bounded, unit="s"), "mttf") == close((None, 3600 / 2.995732, None), 1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_sparse_inspections_give_no_false_bound_on_a_rate_at_zero(seed, tmp_path):
    truth = {
        ("ok", "degraded"): 0.1,
        ("degraded", "ok"): 0.2,
        ("degraded", "lost"): 0.3,
        ("lost", "ok"): 0.4,
    }
    model = model_of(*((a, b, f"{rate}/s") for (a, b), rate in truth.items()))
    rates = estimate_rates(
        logged(model, tmp_path, duration=3000, interval="10s", seed=seed), states=STATES
    )
    for (a, b), rate in truth.items():
        high = rates.row("rate", from_state=a, to_state=b).high
        assert high is None or high > rate


def test_a_state_that_was_never_found_cannot_explain_a_step():
    log = pd.DataFrame({"time": range(100), "state": (["ok"] * 20 + ["lost"] * 5) * 4})
    with pytest.raises(InputError, match="no inspection found"):
        estimate_rates(log, states=STATES, transitions="ok:degraded,degraded:lost,lost:ok")
