import numpy as np
from support import MODELS, close, codes, model_of, value

from lambdamu import sensitivity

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
