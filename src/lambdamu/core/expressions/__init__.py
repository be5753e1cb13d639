"""The expression language of failure criteria, filters, guards, down states and losses.

The text is parsed by Python's parser, checked against an allow-list, and never executed:
`Expression.evaluate` walks the syntax tree, and computes on whole columns at once.

The logic has three values. A truth value is 1 or 0, or NaN where an empty cell leaves it unknown.
So `a or b` is true wherever `a` is, even if `b` is empty.
"""

import ast
import copy
import re
import threading
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import reduce
from typing import Any, Literal, Protocol

import numpy as np

from lambdamu.core.arrays import Flags, Floats, Ints
from lambdamu.core.errors import InputError, quoted

LONGEST_EXPRESSION = 20_000
DEEPEST_EXPRESSION = 200


class Column(Protocol):
    """What a name stands for: values that can be read as numbers or compared with words."""

    def numbers(self) -> Floats:
        """The values, NaN where empty."""

    def equals(self, other: "str | Column") -> Floats:
        """Compare the values with a word or another column, giving truth values."""

    def empty(self) -> Flags:
        """Mark the rows that have no value."""


@dataclass(frozen=True)
class StateColumn:
    """The state of the machine `name` in many situations at once, as positions in `states`."""

    name: str
    codes: Ints
    states: Sequence[str]

    def numbers(self) -> Floats:
        raise InputError(
            f"{self.name} is a state, and is used as a number.",
            f"Write {self.name} == {self.states[-1]!r}, say.",
        )

    def equals(self, other: "str | Column") -> Floats:
        if isinstance(other, StateColumn):
            same = np.array([[a == b for b in other.states] for a in self.states], float)
            return same[self.codes, other.codes]
        return np.array([state == other for state in self.states], float)[self.codes]

    def empty(self) -> Flags:
        return np.zeros(np.shape(self.codes), bool)


Operand = Column | Floats | float

_ARITHMETIC: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.FloorDiv: np.floor_divide,
    ast.Mod: np.mod,
    ast.Pow: np.power,
}
_ORDERINGS: dict[type, Callable[..., Any]] = {
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
}
_LISTS = (ast.Tuple, ast.List, ast.Set)
_UNARY_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "abs": np.abs,
    "sqrt": np.sqrt,
    "exp": np.exp,
    "log": np.log,
    "sin": np.sin,
    "cos": np.cos,
}
_VARIADIC_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "min": np.minimum,
    "max": np.maximum,
    "count": np.add,
}
# Two threads inside catch_warnings can leave all warnings switched off for good.
_PARSING_LOCK = threading.Lock()
# Matches a name in backticks (group 1), quoted text, or a bare word (group 2).
TOKENS = re.compile(r"""`([^`]*)`|'[^']*'|"[^"]*"|([^\W\d][\w.]*)""")
KEYWORDS = frozenset({"and", "or", "not", "in", "is", "if", "else"})
CONSTANTS = {"true": "True", "false": "False", "none": "None", "null": "None"}
_HELP = (
    "An expression has names, numbers, 'text', == != < <= > >=, and, or, not, in (...), + - * /, "
    "abs(), min(), max(), count() and empty(). Put a name with odd characters in `backticks`."
)


@dataclass(frozen=True)
class Expression:
    """A checked expression, and the names that it reads."""

    text: str
    tree: ast.expr = field(compare=False)
    names: tuple[str, ...]

    def evaluate(self, values: Mapping[str, Operand]) -> Floats:
        """Evaluate for every row. The result is a 0-d array if no name stands for a column."""
        with np.errstate(all="ignore"):
            return np.asarray(_numbers(_evaluate(self.tree, values)), np.float64)

    def words(self) -> list[tuple[str, str]]:
        """List each name that is compared with a quoted word, together with that word."""
        pairs = []
        for node in ast.walk(self.tree):
            if isinstance(node, ast.Compare):
                sides = operands(node)
                names = [side.id for side in sides if isinstance(side, ast.Name)]
                pairs += [(n, w) for n in names for w in map(_word, sides) if w is not None]
        return pairs


def parse(text: str) -> Expression:
    """Parse `text`. Raises an InputError if it is not an expression of the language."""
    if len(text) > LONGEST_EXPRESSION:
        raise InputError(
            f"The expression is over {LONGEST_EXPRESSION:,} characters.", "Shorten it."
        )
    stand_ins: dict[str, str] = {}

    # Names are swapped for stand-ins, so that dots, backticks and Python's keywords all work.
    def stand_in(token: re.Match[str]) -> str:
        name, word = token[1], token[2]
        if word is not None:
            # Letters directly after a digit or a point belong to a number, such as 1e5.
            if text[max(token.start() - 1, 0) : token.start()] in tuple("0123456789."):
                return word
            if word.lower() in KEYWORDS or word.lower() in CONSTANTS:
                return CONSTANTS.get(word.lower(), word.lower())
            name = word
        return token[0] if name is None else f" {stand_ins.setdefault(name, f'n{len(stand_ins)}')} "

    source = " ".join(TOKENS.sub(stand_in, text).splitlines()).strip()
    try:
        with _PARSING_LOCK, warnings.catch_warnings():
            warnings.simplefilter("ignore")
            tree = ast.parse(source, mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        hint = "Compare with ==, not =. " if re.search(r"(?<![=!<>])=(?!=)", source) else ""
        raise InputError(f"{quoted(text)} is not an expression.", hint + _HELP) from None
    originals = {short: name for name, short in stand_ins.items()}
    for node in ast.walk(tree):
        if isinstance(node, ast.Name):
            node.id = originals.get(node.id, node.id)
    if "#" in TOKENS.sub("", text):
        raise InputError(f"{quoted(text)} has a #, which is not part of the language.", _HELP)
    return part_of(tree, text)


def operands(node: ast.expr) -> list[ast.expr]:
    """The direct operands of a node of a checked expression, with each item of a list as one."""
    if isinstance(node, ast.Compare):
        return [item for side in (node.left, *node.comparators) for item in _items(side)]
    return _allowed_children(node, "")


def part_of(node: ast.expr, text: str) -> Expression:
    """Check the subtree `node`, and make it an expression. Errors quote the whole `text`."""
    return Expression(text, node, tuple(dict.fromkeys(_checked_names(node, text, 0))))


def state_is(name: str, state: str) -> Expression:
    """Build the expression `name == 'state'`, whatever characters the two contain."""
    tree = ast.Compare(ast.Name(name), [ast.Eq()], [ast.Constant(state)])
    return Expression(f"{name} == {state!r}", tree, (name,))


def joined(word: Literal["and", "or"], parts: Sequence[Expression]) -> Expression:
    """Combine `parts` with `and` or with `or`."""
    tree = ast.BoolOp(ast.And() if word == "and" else ast.Or(), [part.tree for part in parts])
    names = dict.fromkeys(name for part in parts for name in part.names)
    return Expression(f" {word} ".join(f"({part.text})" for part in parts), tree, tuple(names))


def negated(expression: Expression) -> Expression:
    """Build the expression `not (expression)`."""
    tree = ast.UnaryOp(ast.Not(), expression.tree)
    return Expression(f"not ({expression.text})", tree, expression.names)


def with_numbers(expression: Expression, numbers: Mapping[str, float]) -> Expression:
    """Copy `expression`, with the values in `numbers` substituted for their names."""
    named = (node for node in ast.walk(expression.tree) if isinstance(node, ast.Name))
    constants = {id(node): ast.Constant(numbers[node.id]) for node in named if node.id in numbers}
    # deepcopy takes the constants in its memo for finished copies of the name nodes.
    return part_of(copy.deepcopy(expression.tree, constants), expression.text)


def in_pairs(node: ast.Compare) -> ast.expr:
    """Rewrite a chained comparison, `!=` or `in` as simple comparisons.

    The result has only `and`, `or`, `not`, and <, <=, >, >= or == between two sides.
    """
    parts: list[ast.expr] = []
    for left, op, right in _comparisons(node):
        positive_op = op if type(op) in _ORDERINGS else ast.Eq()
        tests: list[ast.expr] = [ast.Compare(left, [positive_op], [item]) for item in _items(right)]
        any_test = ast.BoolOp(ast.Or(), [*tests, ast.Constant(0)])
        is_negated = isinstance(op, ast.NotEq | ast.NotIn | ast.IsNot)
        parts.append(ast.UnaryOp(ast.Not(), any_test) if is_negated else any_test)
    return ast.BoolOp(ast.And(), parts)


def summands(expression: Expression) -> list[Expression]:
    """Split a sum into its terms. Any other expression is a single term."""
    node = expression.tree
    if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add):
        return [
            term for side in operands(node) for term in summands(part_of(side, expression.text))
        ]
    return [expression]


def _checked_names(node: ast.expr, text: str, depth: int) -> Iterator[str]:
    """Check the tree under `node` against the language, and yield the names that it reads."""
    if depth > DEEPEST_EXPRESSION:
        raise InputError(
            f"The expression is nested over {DEEPEST_EXPRESSION} deep.", "Simplify it."
        )
    if isinstance(node, ast.Name):
        yield node.id
    for child in _allowed_children(node, text):
        yield from _checked_names(child, text, depth + 1)


def _allowed_children(node: ast.expr, text: str) -> list[ast.expr]:
    """The children of `node` that are still to be checked. This function is the allow-list."""
    match node:
        case ast.Name():
            return []
        case ast.Constant(value=int(number) | float(number)) if abs(number) < 1e308:
            return []
        case ast.BoolOp(values=values):
            return values
        case ast.UnaryOp(op=ast.Not() | ast.USub() | ast.UAdd(), operand=operand):
            return [operand]
        case ast.BinOp(op=op, left=left, right=right) if type(op) in _ARITHMETIC:
            return [left, right]
        case ast.IfExp(test=test, body=body, orelse=orelse):
            return [test, body, orelse]
        case ast.Call(func=ast.Name(id=name), args=args, keywords=[]) if (
            len(args) == 1 and (name in _UNARY_FUNCTIONS or name == "empty")
        ) or (args and name in _VARIADIC_FUNCTIONS):
            return args
        case ast.Compare():
            return [side for pair in _comparisons(node) for side in _numeric_sides(*pair, text)]
    raise InputError(f"{quoted(text)} uses something that the language does not have.", _HELP)


def _numeric_sides(left: ast.expr, op: ast.cmpop, right: ast.expr, text: str) -> list[ast.expr]:
    """Check one comparison, and return its sides other than words and `none`.

    A word or `none` may only be tested for equality with a name.
    """
    is_in, is_list = isinstance(op, ast.In | ast.NotIn), isinstance(right, _LISTS)
    # Python parses the list of one item in `x in (1)` as a constant.
    if is_in != is_list and not (is_in and isinstance(right, ast.Constant)):
        raise InputError(f"In {quoted(text)}, 'in' and a list go together.", "Write x in (1, 2).")
    sides = []
    for item in _items(right):
        for one, other in ((left, item), (item, left)):
            if _word(one) is None and not _means_empty(one):
                sides.append(one)
            elif type(op) in _ORDERINGS or not isinstance(other, ast.Name):
                raise InputError(
                    f"In {quoted(text)}, text is used as a number.",
                    "Compare text with a name, by ==, != or in. Write numbers without quotes.",
                )
    return sides


def _comparisons(node: ast.Compare) -> Iterator[tuple[ast.expr, ast.cmpop, ast.expr]]:
    """Split a chain such as a < b < c into (left, operator, right) for each operator."""
    return zip([node.left, *node.comparators], node.ops, node.comparators, strict=False)


def _items(node: ast.expr) -> list[ast.expr]:
    """The items of a list, or else the node itself."""
    return node.elts if isinstance(node, _LISTS) else [node]


def _word(node: ast.expr) -> str | None:
    """The text of a quoted word, or None for any other node."""
    return node.value if isinstance(node, ast.Constant) and isinstance(node.value, str) else None


def _means_empty(node: ast.expr) -> bool:
    return isinstance(node, ast.Constant) and node.value in (None, "")


def _is_column(value: Any) -> bool:
    return hasattr(value, "numbers")


def _numbers(value: Any) -> Any:
    return value.numbers() if _is_column(value) else value


def _unknown_where_nan(values: Any, *operands: Any) -> Any:
    """Convert `values` to floats, with NaN wherever any of `operands` is NaN."""
    result = np.asarray(values, np.float64)
    for operand in operands:
        if (is_nan := np.isnan(operand)).any():
            result = np.where(is_nan, np.nan, result)
    return result


def _as_truth(value: Any) -> Any:
    numbers = _numbers(value)
    return _unknown_where_nan(numbers != 0, numbers)


def _logical_or(a: Any, b: Any) -> Any:
    """True if either is true; otherwise unknown if either is unknown."""
    return np.where(np.fmax(a, b) == 1, 1.0, a + b)


def _logical_and(a: Any, b: Any) -> Any:
    """False if either is false; otherwise unknown if either is unknown."""
    return np.where(np.fmin(a, b) == 0, 0.0, a * b)


def _is_empty(value: Any) -> Any:
    return _unknown_where_nan(value.empty() if _is_column(value) else np.isnan(value))


def _evaluate(node: ast.expr, values: Mapping[str, Operand]) -> Any:
    def number(child: ast.expr) -> Any:
        return _numbers(_evaluate(child, values))

    match node:
        case ast.Name(id=name):
            return values[name]
        case ast.Constant(value=int(constant) | float(constant)):
            return np.float64(constant)
        case ast.BoolOp(op=op, values=parts):
            join = _logical_or if isinstance(op, ast.Or) else _logical_and
            return reduce(join, (_as_truth(number(part)) for part in parts))
        case ast.UnaryOp(op=ast.Not(), operand=operand):
            return 1 - _as_truth(number(operand))
        case ast.UnaryOp(op=sign, operand=operand):
            return -number(operand) if isinstance(sign, ast.USub) else number(operand)
        case ast.BinOp(op=operator, left=left, right=right):
            return _ARITHMETIC[type(operator)](number(left), number(right))
        case ast.IfExp(test=test, body=body, orelse=orelse):
            holds = number(test)
            return _unknown_where_nan(np.where(holds != 0, number(body), number(orelse)), holds)
        case ast.Call(func=ast.Name(id="empty"), args=[argument]):
            return _is_empty(_evaluate(argument, values))
        case ast.Call(func=ast.Name(id="count"), args=arguments):
            return sum(_as_truth(number(argument)) for argument in arguments)
        case ast.Call(func=ast.Name(id=name), args=[argument]) if name in _UNARY_FUNCTIONS:
            return _UNARY_FUNCTIONS[name](number(argument))
        case ast.Call(func=ast.Name(id=name), args=arguments):
            return reduce(_VARIADIC_FUNCTIONS[name], map(number, arguments))
        case ast.Compare():
            return reduce(_logical_and, (_compare(*pair, values) for pair in _comparisons(node)))
    raise AssertionError(f"unchecked node {node}")


def _compare(left: ast.expr, op: ast.cmpop, right: ast.expr, values: Mapping[str, Operand]) -> Any:
    """Evaluate one comparison to truth values."""
    if type(op) in _ORDERINGS:
        a, b = _numbers(_evaluate(left, values)), _numbers(_evaluate(right, values))
        return _unknown_where_nan(_ORDERINGS[type(op)](a, b), a, b)
    matches = [_equal(left, item, values) for item in _items(right)]
    same = reduce(_logical_or, matches) if matches else np.float64(0)
    return 1 - same if isinstance(op, ast.NotEq | ast.NotIn | ast.IsNot) else same


def _equal(left: ast.expr, right: ast.expr, values: Mapping[str, Operand]) -> Any:
    """Evaluate a test for equality, of numbers, of words, or with `none`."""
    if isinstance(left, ast.Constant) and not isinstance(right, ast.Constant):
        left, right = right, left
    a = _evaluate(left, values)
    if _means_empty(right):
        return _is_empty(a)
    word = _word(right)
    b = word if word is not None else _evaluate(right, values)
    if _is_column(a) and (word is not None or _is_column(b)):
        return a.equals(b)
    if word is not None:
        raise InputError(
            f"{ast.unparse(left)} is a number, and is compared with the text {quoted(word)}.",
            "Write numbers without quotes.",
        )
    a, b = _numbers(a), _numbers(b)
    return _unknown_where_nan(a == b, a, b)
