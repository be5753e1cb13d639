import numpy as np
import pandas as pd
import pytest
from support import MODELS, close, codes, model_of, value

from lambdamu import InputError, sensitivity, simulate, solve

DETECTOR = MODELS / "lane_detector.yaml"


def test_elasticities_and_required_values_in_closed_form():
    found = sensitivity(DETECTOR, require="unavailability < 0.01")
    assert [value(found, "elasticity", parameter=p) for p in ("failure", "repair")] == close(
        [0.8, -0.8], 1e-7
    )
    assert value(found, "required_value", parameter="failure") == close(720 / 99)
    assert value(found, "required_value", parameter="repair") == close(180 * 99)
    assert not found.met


def test_elasticities_are_ranked_and_cover_numbers_without_a_name():
    rows = [
        r
        for r in sensitivity(MODELS / "pedestrian.yaml", quantity="mttf").rows
        if r.quantity == "elasticity"
    ]
    sizes = [abs(row.value) for row in rows]
    assert sizes == sorted(sizes, reverse=True) and rows[0].parameter == "detection"
    # Making everything faster by 1% shortens the MTTF by 1%.
    speeds = [-r.value if r.parameter.endswith("after") else r.value for r in rows[1:]]
    assert sum(speeds) == close(-1, 1e-6)


def test_sweeps_of_one_and_two_parameters():
    table = sensitivity(
        DETECTOR, sweep=["failure", "failure,repair"], span=("1/h", "100/h"), points=3
    ).to_frame()
    swept = (
        table[table.failure.notna()]
        .fillna({"repair": 720})
        .astype({"failure": float, "repair": float})
    )
    assert len(swept) == 12 and swept.failure[:3].tolist() == close([1, 10, 100])
    assert swept.value.to_numpy() == close(
        (swept.failure / (swept.failure + swept.repair)).to_numpy()
    )


def test_invalid_points_of_a_sweep_are_left_open():
    found = sensitivity(
        MODELS / "pedestrian.yaml", quantity="mttf", sweep="detection", span=(0.5, 2), points=3
    )
    assert [row.value is None for row in found.rows if row.setting] == [False, False, True]
    assert "invalid_points" in codes(found)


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


def test_an_elasticity_close_to_a_fixed_delay():
    model = model_of(("u", "w", "1/h"), ("w", "d", {"after": "10 h"}), down=["d"])
    found = sensitivity(model, quantity="unreliability", at=10.1)
    assert value(found, "elasticity", parameter="w->d.after") == close(-10 / np.expm1(0.1), 0.01)
