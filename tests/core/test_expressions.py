import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lambdamu.core.errors import InputError
from lambdamu.core.expressions import parse
from lambdamu.core.expressions.enclosures import enclose

NAN = np.nan
COLUMNS = {"a": np.array([0, 1, NAN, NAN]), "b.c": np.array([-2.0, 3, 1, 0]), "x y": np.ones(4)}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("a == 1", [0, 1, NAN, NAN]),
        ("a == 1 or b.c > 0", [0, 1, 1, NAN]),
        ("a == 1 AND b.c > 0", [0, 1, NAN, 0]),
        ("not a", [1, 0, NAN, NAN]),
        ("empty(a) or abs(b.c) > 2.5", [0, 1, 1, 1]),
        ("b.c in (3, 0)", [0, 1, 0, 1]),
        ("-1 < b.c <= `x y`", [0, 0, 1, 1]),
        ("2 * b.c ** 2 - 1e-1", [7.9, 17.9, 1.9, -0.1]),
        ("count(b.c > 0, b.c > 2, `x y`)", [1, 3, 2, 1]),
    ],
)
def test_values_with_empty_cells_left_open(text, expected):
    np.testing.assert_allclose(parse(text).evaluate(COLUMNS), expected, rtol=1e-15)


@pytest.mark.parametrize(
    "text",
    [
        "__import__('os')",
        "a.b()",
        "a[0]",
        "lambda: 1",
        "[x for x in a]",
        "a = 1",
        "",
        "a # b",
        "a & 1",
        "f'{a}'",
        "a > 'x'",
        "(" * 5000 + "a" + ")" * 5000,
    ],
    ids=lambda text: text[:20],
)
def test_anything_outside_the_language_is_refused(text):
    with pytest.raises(InputError):
        parse(text)


@given(st.integers(-5, 5), st.integers(-5, 5), st.integers(1, 5))
def test_agrees_with_python(a, b, c):
    found = parse("abs(a - b) / c >= 1 and not a % c == 0").evaluate({"a": a, "b": b, "c": c})
    assert found == (abs(a - b) / c >= 1 and a % c != 0)


@pytest.mark.parametrize("text", ["1 / (t - 5)", "-1 / (t - 5)", "1 / (5 - t)", "1 / -(t - 5)"])
def test_an_enclosure_holds_the_values_beside_a_pole_at_the_end_of_a_segment(text):
    expression, starts, ends = parse(text), np.array([4.0, 5.0]), np.array([5.0, 6.0])
    bounds = enclose(expression, {}, "t", starts, ends)
    values = expression.evaluate({"t": np.linspace(starts, ends, 50)[1:-1]})
    assert ((bounds.low <= values) & (values <= bounds.high)).all()
