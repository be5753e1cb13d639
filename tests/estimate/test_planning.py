import pytest
from scipy import stats
from support import LANE, close, codes, limits, simulated_log, value

from lambdamu import InputError, estimate_rates, plan


def test_failure_free_time():
    assert value(plan(target="0.00998577/h", unit="h"), "failure_free_time") == close(300, 1e-6)
    needed = value(plan(target="1e-4/h", failures=2, confidence=0.9, unit="h"), "operating_time")
    assert stats.poisson.cdf(2, 1e-4 * needed) == close(0.1)


@pytest.mark.parametrize("interval", [None, "5s"])
def test_a_planned_campaign_gives_the_precision_asked_for(interval):
    campaign = plan(failure_rate="0.05/s", repair_rate="0.2/s", precision=0.05, interval=interval)
    rates = estimate_rates(
        simulated_log(1, step=value(campaign, "interval"), duration=value(campaign, "duration"))
    )
    widest = max(
        high / low for _, low, high in (limits(rates, q) for q in ("failure_rate", "repair_rate"))
    )
    assert widest**0.5 - 1 == close(0.05, 0.06)


def test_planning_from_bounds_says_so(run):
    assert "only_a_bound" in codes(plan(rates=estimate_rates(LANE, by="rain")))
    assert "29,957" in run("plan", "--target", "1e-4/h", "--unit", "h").out
    with pytest.raises(InputError, match="not a rate"):
        plan(target="1e-4")
