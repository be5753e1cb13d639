import math

import numpy as np
import pandas as pd
import pytest
from scipy import linalg
from support import close, codes, frames_log, limits, log_of, simulated_log, value

from benchmarks import misjudged as against_msm
from benchmarks.calibration import evidence_of
from lambdamu import InputError, estimate_rates
from lambdamu.estimate.methods.hidden_markov import HiddenChain, HiddenLikelihood


def with_wrong_verdicts(log, false_alarm, missed, seed=0):
    wrong = np.random.default_rng(seed).random(len(log)) < np.where(log.failed, missed, false_alarm)
    return log.assign(failed=(log.failed ^ wrong).astype(int))


def test_the_likelihood_and_the_states_are_those_of_the_row_by_row_algorithm():
    log = with_wrong_verdicts(simulated_log(1, step=0.5, duration=400), 0.05, 0.1)
    chain, verdicts = HiddenChain(0.06, 0.25, 0.04, 0.12), log.failed.to_numpy()
    step = linalg.expm(np.array([[-0.06, 0.06], [0.25, -0.25]]) * 0.5)
    chances = np.array([[0.96, 0.12], [0.04, 0.88]])[verdicts]
    start = (np.clip((verdicts[0] - 0.04) / 0.84, 0, 1) + 0.06 / 0.31) / 2
    forward, backward = [np.array([1 - start, start]) * chances[0]], [np.ones(2)]
    for ahead, behind in zip(chances[1:], chances[:0:-1], strict=True):
        forward.append(forward[-1] @ step * ahead)
        backward.insert(0, step @ (behind * backward[0]))
    likelihood = HiddenLikelihood(evidence_of(log).episodes)
    assert likelihood(chain) == close(math.log(forward[-1].sum()))
    failed = (np.array(forward) * backward)[:, 1] / forward[-1].sum()
    assert likelihood.probability_failed(chain) == close(failed[np.diff(verdicts, prepend=-1) != 0])


@pytest.mark.outside
def test_it_agrees_with_the_ematrix_of_r_msm(tmp_path):
    if not against_msm.has_msm():
        pytest.skip("needs R with msm (Debian: r-cran-msm)")
    log = with_wrong_verdicts(simulated_log(2, step=0.5, duration=5000, run=1), 0.03, 0.1)
    log.to_csv(tmp_path / "log.csv", index=False)
    rates = estimate_rates(log, misjudged="estimate")
    _, theirs = against_msm.by_msm(tmp_path / "log.csv")
    assert [value(rates, name) for name in against_msm.QUANTITIES] == close(theirs, 0.005)


@pytest.mark.parametrize(
    ("false_alarm", "missed", "given"),
    [(0.01, 0.01, "estimate"), (0.002, 0.2, "estimate"), (0.05, 0.1, "5%,0.1"), (0, 0, "estimate")],
)
def test_it_sees_through_wrong_verdicts(false_alarm, missed, given):
    true_log = simulated_log(3, step=0.05, jitter=0.2)
    log = with_wrong_verdicts(true_log, false_alarm, missed)
    rates = estimate_rates(log, misjudged=given, longer_than="10s")
    clean = estimate_rates(true_log, longer_than="10s")
    assert rates.row("failure_rate").method == "hidden_markov"
    for quantity in ("failure_rate", "repair_rate", "unavailability", "long_outage_rate"):
        assert value(rates, quantity) == close(value(clean, quantity), 0.06)
    if false_alarm:
        assert value(rates, "false_alarm_probability") == close(false_alarm, 0.15)
        assert value(rates, "missed_failure_probability") == close(missed, 0.15)


def test_without_the_option_a_caveat_names_both_remedies():
    rates = estimate_rates(with_wrong_verdicts(simulated_log(3, step=0.05), 0.01, 0.01))
    (message,) = (c.message for c in rates.caveats if c.code == "single_frame_flips")
    assert "--misjudged" in message and "--min-failure" in message
    assert "single_frame_flips" not in codes(estimate_rates(simulated_log(3, step=5)))


def test_false_alarms_alone_give_no_rate():
    rates = estimate_rates(with_wrong_verdicts(frames_log(20000), 0.02, 0), misjudged="estimate")
    assert limits(rates, "failure_rate") == (None, 0, None)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"misjudged": "0.6,0.1"}, "below 0.5"),
        ({"misjudged": "yes"}, "neither estimate"),
        ({"misjudged": (0.1, 0.1, 0.1)}, "a tuple of 2 values"),
        ({"misjudged": "estimate", "min_failure": "2s"}, "cannot be combined"),
    ],
)
def test_bad_requests_are_refused(options, cause):
    with pytest.raises(InputError, match=cause):
        estimate_rates(log_of("ooffoo"), **options)


def test_exact_times_have_no_verdicts():
    stays = pd.DataFrame({"state": ["ok", "failed", "ok"], "duration_s": [9, 1, 5]})
    with pytest.raises(InputError, match="exact times"):
        estimate_rates(stays, misjudged="estimate")
