"""Channels under proof tests, solved one at a time."""

import numpy as np
import pytest
from scipy import stats
from support import close, limits, model_of

from lambdamu import solve
from lambdamu.api.models import set_up
from lambdamu.markov.components.groups.channels import ChannelsGroup
from lambdamu.markov.components.groups.periodic import PeriodicGroup
from lambdamu.markov.components.groups.timetable import schedule_of


def clock(first, testing, waiting):
    names = ["first", "testing", "waiting", "testing"]
    delays = zip(names, names[1:], (first, testing, waiting), strict=False)
    return model_of(*((a, b, {"after": f"{hours} h"}) for a, b, hours in delays))


def channel(life, clock_name, repair="3600/h"):
    at_test = {"rate": repair, "when": f"{clock_name} == 'testing'"}
    return model_of(("ok", "bad", life), ("bad", "ok", at_test))


def unavailability_of(life, first_h, interval_h, times_h):
    """A channel that is renewed at once by each test that finds it failed."""
    starts_h, shares = [0.0], [1.0]
    for test_h in np.arange(first_h, times_h.max(), interval_h):
        shares.append(1 - life.sf(test_h - np.array(starts_h)) @ shares)
        starts_h.append(test_h)
    ages_h = times_h[:, None] - starts_h
    return 1 - (life.sf(ages_h) * (ages_h >= 0)) @ shares


def test_two_out_of_three_wearing_channels():
    wear = {"weibull": {"shape": 2, "scale": "2e5 h"}}
    components = {"k": clock(8760, 0.01, 8759.99)} | dict.fromkeys("abc", channel(wear, "k"))
    down = "count(a == 'bad', b == 'bad', c == 'bad') >= 2"
    result = solve({"components": components, "down": down}, at=87_000)

    def down_at(times_h):
        one = unavailability_of(stats.weibull_min(2, scale=2e5), 8760, 8760, times_h)
        return stats.binom.sf(1, 3, one)

    average = down_at((np.arange(8700) + 0.5) * 10).mean()
    _, low, high = limits(result, "average_unavailability")
    assert low < average < high < 1.05 * low
    # Each interval between tests can hold one failure, and nearly no run has two.
    failures = down_at(np.append(np.arange(1, 10) * 8760 - 1e-3, 87_000)).sum()
    _, low, high = limits(result, "unreliability")
    assert low < 0.98 * failures and failures < high < 1.05 * failures
    assert 1e5 < result.row("mttf").low < 87_000 / failures


@pytest.mark.parametrize(
    ("other_interval_h", "time_h"),
    [(20, None), (20, 3.5), (20, 71), (20, 1e6 + 7), (20.0137, 71)],
)
def test_channels_agree_with_the_chain_of_all_their_phases(other_interval_h, time_h):
    """Erlang lives have exact phases. The tests are staggered, and b and c are one channel."""
    life = {"gamma": {"shape": 3, "scale": "30 h"}}
    components = {
        "k": clock(4, 1, 9),
        "m": clock(7, 2, other_interval_h - 2),
        "a": channel(life, "k", "100/h"),
        "b": channel(life, "m", "1/h"),
        "c": model_of(("x", "y", {"rate": "0.1/h", "when": "b == 'bad'"}), ("y", "x", "0.3/h")),
    }
    (study,) = set_up({"components": components}, unit="h").studies
    product = study.kind.product(study.central_numbers())
    clocks = {c: schedule_of(product.components[c]) for c in (0, 1)}
    apart = ChannelsGroup(product, clocks, [[2], [3, 4]])
    together = PeriodicGroup(product, clocks, [2, 3, 4], None)
    time_s = time_h and 3600 * time_h

    def results(group):
        classes = np.ravel_multi_index([group.states[c] for c in range(5)], (3, 3, 2, 2, 2))
        shares, flows_per_s = group.averages(time_s, classes)
        np.fill_diagonal(flows_per_s, 0)
        return np.bincount(classes, group.probabilities(time_s)), shares, flows_per_s

    for by_channels, by_chain in zip(results(apart), results(together), strict=True):
        assert by_channels == close(by_chain, 1e-4)
