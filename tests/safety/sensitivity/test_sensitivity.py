import numpy as np
from matplotlib.figure import Figure
from support import MODELS, close, codes, model_of, simulated_log, value

from lambdamu import estimate_rates, sensitivity, solve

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


def test_an_elasticity_close_to_a_fixed_delay():
    model = model_of(("u", "w", "1/h"), ("w", "d", {"after": "10 h"}), down=["d"])
    found = sensitivity(model, quantity="unreliability", at=10.1)
    assert value(found, "elasticity", parameter="w->d.after") == close(-10 / np.expm1(0.1), 0.01)


def test_a_sweep_has_every_condition_and_the_verdict_of_solve_at_its_points():
    logs = [simulated_log(rain, mttf=mttf, rain=rain) for rain, mttf in ((0, 80), (75, 20))]
    rates, require = estimate_rates(logs, by="rain"), "unavailability < 0.052"
    transitions = (("up", "down", {"fitted": {"event": "failure"}}), ("down", "up", "repair"))
    model = model_of(*transitions, down=["down"], parameters={"repair": "1/s"})
    options = {"rates": rates, "require": require, "unit": "s"}
    found = sensitivity(model, sweep="repair", span=(0.1, 10), points=3, **options)
    points = [row for row in found.rows if row.setting and row.condition == {"rain": 75}]
    for row in points:
        solved = solve(model, parameters={"repair": f"{row.setting['repair']}/s"}, **options)
        assert row.verdict == solved.requirements[0].verdict
    # At the middle point the estimate keeps the requirement, and its confidence limit does not.
    assert [row.verdict for row in points] == ["violated", "not shown", "met"]
    assert points[1].value < 0.052
    for name, more in (
        ("elasticity", set()),
        ("sweep repair", {f"required: {require}", "not met"}),
    ):
        legend = found.plot(name, Figure().add_subplot()).get_legend()
        assert {text.get_text().strip() for text in legend.get_texts()} >= {
            "rain=0",
            "rain=75",
            *more,
        }
