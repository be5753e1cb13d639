"""Cycles whose times lie on a lattice keep their rhythm, however widely those times are spread."""

import pytest
from support import close, model_of, value

import lambdamu

HALVES = [f"{k}.5 s" for k in range(10)]
WHOLE = [f"{k} s" for k in range(1, 13)]


def unavailability(times_up, down, time_s):
    model = model_of(("a", "b", {"empirical": times_up}), ("b", "a", down), down=["b"])
    return value(lambdamu.solve(model, at=time_s, unit="s"), "unavailability", time=time_s)


@pytest.mark.parametrize(
    ("down", "time_s"),
    [({"after": "0.5 s"}, 20_000.25), ({"uniform": ["0.49 s", "0.51 s"]}, 3000.2)],
)
def test_a_lasting_rhythm_is_not_averaged_away(down, time_s):
    # Cycles end on whole seconds, so the unit is up just after one, and not down by 1/11.
    with pytest.raises(lambdamu.NoTrustworthyAnswer):
        unavailability(HALVES, down, time_s)


def test_a_rhythm_that_is_followed_exactly_has_its_value():
    assert unavailability(HALVES, {"after": "0.5 s"}, 300.25) == 0
    assert unavailability(HALVES, {"after": "0.5 s"}, 300.75) == close(2 / 11)


@pytest.mark.parametrize(
    ("times_up", "down", "share"),
    [(WHOLE, {"after": "2.5 s"}, 2.5 / 9), (HALVES, {"uniform": ["0.3 s", "0.7 s"]}, 1 / 11)],
)
def test_a_lattice_without_a_rhythm_has_its_share_of_time(times_up, down, share):
    assert unavailability(times_up, down, 20_000.25) == close(share, 1e-4)
