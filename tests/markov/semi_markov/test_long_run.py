import math

from support import close, codes, model_of, value

from lambdamu import solve


def test_several_closed_classes_are_weighed_from_the_start():
    model = model_of(
        ("s", "a", "1/h"),
        ("s", "b", "3/h"),
        ("b", "c", "1/h"),
        ("c", "b", {"after": "3 h"}),
        ("x", "s", "1/h"),
        down=["a"],
    )
    result = solve(model)
    assert [value(result, "probability", state=s) for s in "sabcx"] == close(
        [0, 1 / 4, 3 / 16, 9 / 16, 0]
    )
    assert value(result, "mttf") is None
    assert {"absorbing_states", "unreachable_states", "down_unreachable", "no_mttf"} == codes(
        result
    )


def test_a_state_that_takes_no_time():
    model = model_of(
        ("a", "b", "1/h"),
        ("b", {"a": "3/4", "c": "1/4"}, {"after": 0}),
        ("c", "a", "2/h"),
        down=["c"],
    )
    result = solve(model, at=[0, 1])
    assert (value(result, "mttf"), value(result, "unavailability")) == close((4, 1 / 9))
    assert value(result, "unavailability", time=1) == close(-math.expm1(-2.25) / 9, 1e-4)
    assert value(result, "probability", state="a", time=0) == 1
