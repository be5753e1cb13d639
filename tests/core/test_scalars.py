import itertools
import math
from operator import itemgetter

import numpy as np
import pytest

from lambdamu import InputError
from lambdamu.core.expressions import StateColumn, parse
from lambdamu.core.expressions.scalars import Variable, scalar_function

DOMAINS = {"n": range(-2, 3), "f": (False, True), "w": ("u", "v"), "x": ("v", "z")}
NAMES = {name: Variable(itemgetter(name), values) for name, values in DOMAINS.items()}
NAMES |= {"p": 0.3, "endless": math.inf}


def function_of(expression):
    return scalar_function(expression, {name: NAMES[name] for name in expression.names})


@pytest.mark.parametrize(
    "text",
    [
        "n + f * 2 - p",
        "n // p + n % -2 - -f",
        "f / n",
        "n / n > 0 or f",
        "not (n % n and f)",
        "n if f / n else p",
        "-1 < n <= 1 != f",
        "n in (1, 2) or n not in (0)",
        "w == 'u' and x != 'z' or w == x",
        "w in ('u', 'z')",
        "count(n, f, n > 1) + min(n, p) * max(f, n, -1) + abs(n)",
        "n * 1e200 * 1e200 - n * 1e200 * 1e200 > 0",
        "sqrt(n) > 1 or n ** 2 > 3",
        "n * endless > 0",
        "empty(f / n) or n == none",
    ],
)
def test_single_values_give_what_columns_give(text):
    expression = parse(text)
    evaluate = function_of(expression)
    for values in itertools.product(*DOMAINS.values()):
        situation = dict(zip(DOMAINS, values, strict=True))
        columns = {
            name: StateColumn(name, np.array(0), [x]) if isinstance(x, str) else float(x)
            for name, x in (NAMES | situation).items()
        }
        np.testing.assert_equal(evaluate(situation) + 0, expression.evaluate(columns) + 0)


def test_a_word_as_a_number_is_refused_even_where_it_does_not_matter():
    with pytest.raises(InputError, match="used as a number"):
        function_of(parse("f or w > 1"))({"f": True, "w": "u"})
