"""Channels under proof tests, solved one at a time."""

import math

import numpy as np
import pytest
from scipy import stats
from support import close, limits, model_of

from lambdamu import solve
from lambdamu.api.models import set_up
from lambdamu.markov.components.groups.channels import ChannelsGroup
from lambdamu.markov.components.groups.periodic import PeriodicGroup
from lambdamu.markov.components.groups.timetable import schedule_of
from lambdamu.models.measures import Measure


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


def limits_alone(components, down, time_s):
    """The unavailability and its limits, without the time that all other results take."""
    (study,) = set_up({"components": components, "down": down}, unit="h").studies
    solver = study.kind.solver(study.central_numbers())
    none = np.zeros(len(study.kind.state_names), bool)
    return solver.with_limits([Measure("unavailability", None, time_s)], none).ravel()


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
    ("life", "true_life"),
    [
        ({"uniform": ["10050 h", "10150 h"]}, stats.uniform(10_050, 100)),
        ({"pareto": {"shape": 2.5, "scale": "3000 h"}}, stats.pareto(2.5, scale=3000)),
    ],
)
def test_limits_allow_for_a_life_that_ends_just_after_a_test(life, true_life):
    components = {"k": clock(1000, 0.01, 999.99)} | dict.fromkeys("ab", channel(life, "k"))
    _, low, high = limits_alone(components, "a == 'bad' and b == 'bad'", None)
    # Each life begins at a test, and its channel is failed from its end until the next test.
    tests_h, since_h = 1000.0 * np.arange(1000)[:, None], np.arange(5, 1000, 10)
    one = (true_life.sf(tests_h) - true_life.sf(tests_h + since_h)).sum(axis=0)
    assert low < np.mean((one / true_life.sf(tests_h).sum()) ** 2) < high


def test_young_ages_count_where_a_quick_recovery_races_the_wear():
    unit = model_of(
        ("ok", "weak", "0.01/h"),
        ("weak", "ok", {"rate": "3600/h", "when": "k != 'testing'"}),
        ("weak", "bad", {"weibull": {"shape": 1.2, "scale": "1e4 h"}}),
    )
    components = {"k": clock(8760, 1, 8759), "a": unit}
    _, low, high = limits_alone(components, "a == 'bad'", 8000 * 3600)
    # Each of 80 weak spells ends badly with the mean of (length / scale)^shape.
    assert low < 80 * math.gamma(2.2) / 3.6e7**1.2 < high < 1.5 * low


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
