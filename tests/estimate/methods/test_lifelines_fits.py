"""The methods lifelines_exponential and lifelines_weibull, and the fitters for lifelines' plots."""

import numpy as np
import pandas as pd
import pytest
from lifelines.plotting import cdf_plot, qq_plot
from matplotlib.figure import Figure
from scipy import stats
from support import close, log_of, model_of, value

import lambdamu
from lambdamu.estimate import fit_durations, to_lifelines

RNG = np.random.default_rng(3)
# The numbers of inspections in each operational and each failed sequence.
UP, DOWN = np.ceil(40 * RNG.weibull(1.5, 150)).astype(int), RNG.geometric(0.1, 150)
LENGTHS = [1, *np.column_stack([UP, DOWN]).ravel(), 1]
LOG = log_of(np.repeat(np.resize(["f", "o"], len(LENGTHS)), LENGTHS))


@pytest.fixture(scope="module")
def rates():
    return lambdamu.estimate_rates(LOG, details=True)


def test_the_exponential_fit_has_its_closed_form(rates):
    # The number of inspections in an exponential time is geometric.
    per_step = -np.log1p(-1 / DOWN.mean())
    assert value(rates, "repair_rate", method="lifelines_exponential") == close(per_step, 1e-5)


def test_the_weibull_fit_agrees_with_scipy_and_nearly_with_our_own(rates):
    shape, scale = (
        value(rates, f"failure_{p}", method="lifelines_weibull") for p in ("shape", "scale")
    )

    def log_likelihood(shape, scale):
        survival = stats.weibull_min(shape, scale=scale).sf
        return np.log((survival(UP - 0.5) - survival(UP + 0.5)) / survival(0.5)).sum()

    nearby = [(shape * a, scale * b) for a, b in [(1.001, 1), (0.999, 1), (1, 1.001), (1, 0.999)]]
    assert all(log_likelihood(shape, scale) > log_likelihood(*point) for point in nearby)
    own, theirs = (rates.row("failure_shape", method=m) for m in ("weibull", "lifelines_weibull"))
    assert (theirs.value, theirs.low, theirs.high) == close((own.value, own.low, own.high), 0.01)


def test_they_are_computed_only_on_request(rates, run, tmp_path):
    plain = lambdamu.estimate_rates(LOG)
    assert not any("lifelines" in row.method for row in plain.rows)
    assert [row for row in rates.rows if "lifelines" not in row.method] == list(plain.rows)
    named = {"quantity": "mttf", "method": "lifelines_weibull"}
    assert plain.row(**named) == rates.row(**named)
    required = lambdamu.estimate_rates(LOG, require="mttf(lifelines_weibull) > 1 s")
    assert required.requirements[0].judged == close(rates.row(**named).low)

    LOG.to_csv(log := tmp_path / "log.csv", index=False)
    model = tmp_path / "m.yaml"
    assert run("estimate", log, "--model-out", model, "--model-method", named["method"]).code == 0
    assert value(lambdamu.solve(model, unit="s"), "mttf") == close(rates.row(**named).value, 1e-6)
    fitted = {"fitted": {"event": "failure", "method": named["method"]}}
    with pytest.raises(lambdamu.InputError, match="--show lifelines_weibull"):
        lambdamu.solve(model_of(("a", "b", fitted), down=["b"]), rates=plain)


def test_a_family_that_the_log_refutes_gives_no_pass():
    rates = lambdamu.estimate_rates(LOG, require="mttf(lifelines_exponential) > 1 s")
    assert not rates.met and rates.requirements[0].findings == ["method_refuted"]


@pytest.mark.parametrize("family", ["exponential", "weibull", "lognormal"])
def test_the_fitters_work_with_the_plots_of_lifelines(rates, family):
    found_late = pd.DataFrame({"ok_until": UP - 0.5, "age": UP + 0.5, "failed": True})
    inspected_lives = lambdamu.estimate_rates(
        found_late, age="age", ok_until="ok_until", exposure_unit="s"
    )
    for estimate in (rates, inspected_lives, fit_durations(UP, unit="s")):
        fitter = to_lifelines(estimate, family)
        empirical, _ = cdf_plot(fitter, ax=Figure().subplots()).lines
        times, shares = empirical.get_data()
        assert np.abs(shares - (times[:, None] >= UP).mean(axis=1)).max() < 0.01
        quantiles = qq_plot(fitter, ax=Figure().subplots()).collections[0].get_offsets()
        assert np.corrcoef(*quantiles.T)[0, 1] > 0.9 and len(fitter.summary)
