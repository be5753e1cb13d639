"""Iteration must not mistake a chain that barely moves for one that has settled."""

import numpy as np
import pytest
from scipy import sparse
from support import close, value

from lambdamu import NoTrustworthyAnswer, solve
from lambdamu.markov.chains.elimination import stationary
from lambdamu.markov.chains.steady_state import jacobi_steady_state


def machine(*transitions, down=()):
    """From (from, to, rate) with an optional guard. The first state named is the initial one."""
    states = {name: {"down": name in down} for own in transitions for name in own[:2]}
    states[transitions[0][0]]["initial"] = 1
    keys = ("from", "to", "rate", "when")
    return {
        "states": states,
        "transitions": [dict(zip(keys, t, strict=False)) for t in transitions],
    }


def among_fast_components(count, mutual, **slow):
    """`slow` components beside the weather, and `count` fast ones that make the group large."""
    always = ("c0 == 'ok' or c0 == 'bad'",) * mutual
    weather = machine(("ok", "bad", "1/s", *always), ("bad", "ok", "1/s"))
    fast = machine(
        ("ok", "bad", "1/s"), ("bad", "ok", "1/s"), ("ok", "bad", "1/s", "weather == 'bad'")
    )
    return {"components": {"weather": weather, **{f"c{i}": fast for i in range(count)}, **slow}}


def two_clusters(count, mutual):
    """Goes down at 1e-9/h + 1e-8/h half of the time, and up at 1e-8/h: down 6/16 of the time."""
    within = [(a, b, "3/s") for a, b in ("ab", "ba", "cd", "dc")]
    between = [("b", "c", "1e-9/h"), ("b", "c", "1e-8/h", "weather == 'bad'"), ("c", "b", "1e-8/h")]
    return among_fast_components(count, mutual, x=machine(*within, *between, down="cd"))


def latch(count):
    """Each of two follows the other at once, and seldom leads. No component is slow by itself."""

    def following(other, down=()):
        return machine(
            ("ok", "bad", "5/s", f"{other} == 'bad'"),
            ("bad", "ok", "5/s", f"{other} == 'ok'"),
            ("ok", "bad", "1e-9/h", "weather == 'ok' or weather == 'bad'"),
            ("bad", "ok", "3e-9/h"),
            down=down,
        )

    return among_fast_components(count, False, x=following("y", ["bad"]), y=following("x"))


@pytest.mark.parametrize(
    ("model", "exact"),
    [(two_clusters(2, False), 6 / 16), (latch(2), 1 / 4)],
    ids=["clusters", "latch"],
)
def test_elimination_solves_clusters_joined_by_slow_rates(model, exact):
    assert value(solve(model), "unavailability") == close(exact)


@pytest.mark.parametrize("mutual", [False, True], ids=["kronecker", "listed"])
def test_iteration_refuses_them_and_passes_no_requirement(mutual):
    with pytest.raises(NoTrustworthyAnswer, match="long run cannot be computed"):
        solve(two_clusters(10, mutual), require="unavailability < 0.2")


def test_a_slow_exchange_between_two_components_is_balanced_exactly():
    assert value(solve(latch(10)), "unavailability") == close(1 / 4)


@pytest.mark.parametrize("seed", range(20))
def test_iteration_is_right_or_refuses_however_weakly_two_clusters_are_joined(seed):
    rng = np.random.default_rng(seed)
    cluster = np.arange(12) < rng.integers(2, 11)
    coupling = 10.0 ** -[0, 1, 6, 12, 15][seed % 5]
    rates = rng.uniform(0.1, 1, (12, 12)) * np.where(cluster == cluster[:, None], 1, coupling)
    np.fill_diagonal(rates, 0)
    arguments = (sparse.csr_array(rates.T).dot, rates.sum(axis=1), np.full(12, 1 / 12))
    if coupling >= 0.1:
        assert jacobi_steady_state(*arguments) == close(stationary(rates))
    else:
        with pytest.raises(NoTrustworthyAnswer):
            jacobi_steady_state(*arguments)
