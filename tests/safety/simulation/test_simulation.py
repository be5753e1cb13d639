import numpy as np
import pandas as pd
import pytest
from support import MODELS, close, codes, model_of, value

from lambdamu import InputError, simulate, solve

DETECTOR = MODELS / "lane_detector.yaml"


def random_model(seed):
    rng = np.random.default_rng(seed)

    def timing():
        time, shape = f"{rng.uniform(0.5, 3):.3f} h", round(rng.uniform(0.7, 3), 2)
        shaped = {"shape": shape, "scale": time}
        return rng.choice(
            [
                {"rate": f"1 / {time}"},
                {"weibull": shaped},
                {"gamma": shaped},
                {"after": time},
                {"uniform": ["0.2 h", time]},
                {"empirical": [time, f"{shape / 7} h"]},
                {"lognormal": {"sigma": 0.5, "median": time}},
                {"pareto": {"shape": shape + 2, "scale": time}},
            ]
        )

    ring = [(a, b, timing()) for a, b in zip("abcd", "bcda", strict=True)]
    across = [
        (a, dict(zip(rng.permutation(list("abcd")).tolist(), (0.3, 0.7), strict=False)), timing())
        for a in "abcd"
    ]
    return model_of(*ring, *across, down=["c"], loss={"b": 0.5, "c": 2})


@pytest.mark.parametrize("seed", range(8))
def test_solver_and_simulation_agree(seed):
    model, options = random_model(seed), {"given_not": "a", "confidence": 0.99999, "seed": seed}
    exact = solve(model, at=4.321, given_not="a")
    short = simulate(model, at=4.321, runs=40_000, **options)
    long = simulate(model, duration=30_000, runs=3, **options)
    rows = [r for r in short.rows if r.time] + list(long.rows)
    compared = [(r, value(exact, r.quantity, state=r.state, time=r.time)) for r in rows if r.value]
    assert len(compared) >= 10
    for row, truth in compared:
        if truth == 0 and row.time is None:
            continue  # a state that is left for good still has a share of the first hours
        assert row.low * (1 - 1e-9) <= truth <= row.high * (1 + 1e-9), row


def test_a_seed_gives_the_same_log_which_holds_the_simulated_runs(tmp_path):
    logs = []
    for name, seed in (("a.csv", 1), ("b.parquet", 1), ("c.csv", 2)):
        found = simulate(
            DETECTOR, duration="10 min", interval="0.1s", runs=2, seed=seed, log=tmp_path / name
        )
        logs.append((pd.read_csv if "csv" in name else pd.read_parquet)(tmp_path / name))
    assert logs[0].equals(logs[1]) and not logs[0].equals(logs[2]) and len(logs[0]) == 2 * 6001
    assert (logs[2].state == "failed").mean() == close(value(found, "unavailability"), 0.01)


def test_an_event_never_seen_has_a_bound_and_a_caveat():
    found = simulate(model_of(("a", "b", "1e-9/h"), down=["b"]), at=1, runs=300)
    assert found.row("unreliability").high == close(
        1 - 0.025 ** (1 / 300)
    ) and "rarely_seen" in codes(found)


def test_a_simulation_without_end_is_refused():
    with pytest.raises(InputError, match="--duration"):
        simulate(DETECTOR, duration="1e9 h")
