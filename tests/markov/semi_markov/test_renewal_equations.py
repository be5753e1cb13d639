import math

import numpy as np
import pytest
from scipy import stats
from support import close, model_of, value

from lambdamu import NoTrustworthyAnswer, solve
from lambdamu.api.models import set_up
from lambdamu.models.measures import Measure


@pytest.mark.parametrize("time", [5, 10, 10.5, 17.3, 1000])
def test_a_fixed_delay_then_a_rare_failure(time):
    model = model_of(("a", "b", {"after": "10 s"}), ("b", "c", "1e-12/s"), down=["c"])
    result = solve(model, at=time, unit="s")
    assert value(result, "unreliability") == close(1e-12 * max(time - 10, 0), 1e-4)
    assert value(result, "probability", state="a", time=time) == (time < 10)


@pytest.mark.parametrize("time", [50, 950, 8760])
def test_fixed_periods_keep_their_rhythm_over_a_year(time):
    tested = {"after": "100 h"}
    model = model_of(("ok", "ok", tested), ("ok", "failed", "1e-7/h"), down=["failed"])
    assert value(solve(model, at=time), "unreliability") == close(-math.expm1(-1e-7 * time), 1e-4)
    shifts = model_of(
        ("on", "off", {"after": "70 h"}), ("off", "on", {"after": "30 h"}), down=["off"]
    )
    assert value(solve(shifts, at=time + 15), "unavailability", time=time + 15) == (
        (time + 15) % 100 >= 70
    )


@pytest.mark.parametrize("time", [0.3, 2, 7.7, 40])
def test_fixed_repair_against_its_series(time):
    # Up at t after n repairs of 1.5 s: a Poisson count of n in the t - 1.5 n spent up.
    up = sum(stats.poisson.pmf(n, 0.8 * (time - 1.5 * n)) for n in range(int(time / 1.5) + 1))
    model = model_of(("up", "down", "0.8/s"), ("down", "up", {"after": "1.5 s"}), down=["down"])
    assert value(solve(model, at=time, unit="s"), "unavailability", time=time) == close(
        1 - up, 1e-4
    )


@pytest.mark.parametrize("shapes", [(0.4, 0.7, 0.5), (3, 2, 4), (30, 50, 20)])
def test_gamma_times_in_a_row_add_up(shapes):
    steps = [
        (a, b, {"gamma": {"shape": k, "scale": "1 h"}})
        for a, b, k in zip("abc", "bcd", shapes, strict=True)
    ]
    for probability in (1e-6, 0.5):
        time = stats.gamma.ppf(probability, sum(shapes))
        assert value(solve(model_of(*steps, down=["d"]), at=time), "unreliability") == close(
            probability, 1e-4
        )


def test_a_rhythm_too_fine_for_the_grid_is_refused_not_averaged():
    model = model_of(
        ("s", "on", {"uniform": ["0 s", "0.1 s"]}),
        ("on", "off", {"after": "1 s"}),
        ("off", "on", {"after": "1 s"}),
        down=["off"],
    )
    assert value(solve(model, at="20.5 s"), "unavailability", time=20.5 / 3600) == 0
    with pytest.raises(NoTrustworthyAnswer, match="simulate"):
        solve(model, at="1000 h")


def test_a_leap_at_the_time_asked_for_is_not_averaged():
    model = model_of(("a", "b", "1000/s"), ("b", "c", {"after": "100 h"}), down=["c"])
    assert value(solve(model, at="100 h"), "unreliability") == 0
    with pytest.raises(NoTrustworthyAnswer):
        solve(model, at="360000.001 s")


@pytest.mark.parametrize("leaves_again", [False, True])
def test_a_small_leap_or_pulse_within_a_total_is_not_averaged(leaves_again):
    onward = [("e", "x", {"after": "10 s"})] if leaves_again else []
    model = model_of(
        ("boot", {"u": 0.999, "v": 0.001}, "1/s"),
        ("u", "d", "1e-4/h"),
        ("v", "e", {"after": "1000 h"}),
        *onward,
        down=["d", "e"],
    )
    study = set_up(model, unit="s").studies[0]
    assert np.isnan(study.values([Measure("unavailability", None, 3600 * 1000 + 8)])[0])
    later = 0.999 * -math.expm1(-0.11) + 0.001 * (not leaves_again)
    assert value(solve(model, at=1100), "unavailability", time=1100) == close(later, 1e-4)
