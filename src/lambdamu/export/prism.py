"""A model in the PRISM language, with one module for each component."""

import ast
from collections.abc import Sequence

import numpy as np

from lambdamu.core.errors import InputError, quoted
from lambdamu.core.expressions import Expression, operands, part_of
from lambdamu.core.units import seconds_per
from lambdamu.export.chains import START_NOTE, start_rate
from lambdamu.export.names import comments, identifiers
from lambdamu.markov.product import Product

_SYMBOLS: dict[type, str] = {
    ast.Add: "+",
    ast.Sub: "-",
    ast.Mult: "*",
    ast.Div: "/",
    ast.And: "&",
    ast.Or: "|",
}
_SYMBOLS |= {ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">=", ast.Eq: "=", ast.NotEq: "!="}


def as_prism(product: Product, unit: str, notes: list[str]) -> str:
    """With the label "down" and the reward "loss". `notes` gains what was approximated."""
    variables = identifiers("s", [c.name for c in product.components])
    writer, per_unit, lines = _Writer(product, variables), seconds_per(unit), ["", "ctmc"]
    fastest = (
        max((m.rates_per_s.max() for c in product.components for m in c.moves), default=0)
        * per_unit
    )
    # Until every component has left its start state, nothing may read it.
    started = "".join(
        f" & {variable}<{len(c.visible)}"
        for c, variable in zip(product.components, variables, strict=True)
        if np.count_nonzero(c.initial @ c.entering) > 1
    )
    for component, variable in zip(product.components, variables, strict=True):
        start, size = component.initial @ component.entering, len(component.visible)
        several = np.count_nonzero(start) > 1
        named = [
            f"{variable}={phase}: {component.states[s]}"
            for phase, s in enumerate(component.visible)
        ]
        lines += ["", *comments(named), f"module m_{variable}"]
        lines.append(
            f"  {variable} : [0..{max(size - 1 + several, 1)}] init "
            f"{size if several else start.argmax()};"
        )
        commands = [
            (size, "", np.flatnonzero(start), start[start > 0] * start_rate(fastest, unit))
        ] * int(several)
        notes += [START_NOTE] * int(several and START_NOTE not in notes)
        for timer, rates in component.moves:
            guard = f"{started} & {writer.truth(timer.guard.tree)}" if timer.guard else ""
            commands += [
                (int(r), guard, rates[[r]].indices, rates[[r]].data * per_unit)
                for r in np.unique(rates.tocoo().row)
            ]
        for origin, guard, targets, values in commands:
            updates = " + ".join(
                f"{v!r} : ({variable}'={t})" for t, v in zip(targets, values.tolist(), strict=True)
            )
            lines.append(f"  [] {variable}={origin}{guard} -> {updates};")
        lines.append("endmodule")
    lines += ["", f'label "down" = {writer.truth(product.down.tree)}{started};']
    if product.loss:
        lines += [
            'rewards "loss"',
            *(f"  true{started} : {f!r} * {writer.number(term.tree)};" for f, term in product.loss),
            "endrewards",
        ]
    return "\n".join(
        [
            *comments([f"Unit of time: {unit}. Storm reads this with --prismcompat.", *notes]),
            *lines,
            "",
        ]
    )


class _Writer:
    """PRISM keeps truths and numbers apart, which the model's language does not."""

    def __init__(self, product: Product, variables: Sequence[str]) -> None:
        self._product, self._variables = product, variables

    def truth(self, node: ast.expr) -> str:
        part = part_of(node, ast.unparse(node))
        if len(read := self._product.read_by(part.names)) <= 1:
            return self._one_of(min(read, default=0), part)
        match node:
            case ast.BoolOp(op=op, values=values):
                return "(" + f" {_SYMBOLS[type(op)]} ".join(map(self.truth, values)) + ")"
            case ast.UnaryOp(op=ast.Not(), operand=operand):
                return f"(!{self.truth(operand)})"
            case ast.Compare(ops=ops) if all(type(op) in _SYMBOLS for op in ops):
                sides = list(map(self.number, operands(node)))
                return (
                    "("
                    + " & ".join(
                        f"({a} {_SYMBOLS[type(op)]} {b})"
                        for a, op, b in zip(sides, ops, sides[1:], strict=False)
                    )
                    + ")"
                )
            case ast.Compare():
                raise _no_equivalent(node)
        return f"({self.number(node)} != 0)"

    def number(self, node: ast.expr) -> str:
        part = part_of(node, ast.unparse(node))
        if not self._product.read_by(part.names):
            return f"({float(self._product.evaluate(part, {}))!r})"
        match node:
            case ast.Compare() | ast.BoolOp() | ast.UnaryOp(op=ast.Not()):
                return f"({self.truth(node)} ? 1.0 : 0.0)"
            case ast.BinOp(op=op, left=left, right=right) if type(op) in _SYMBOLS:
                return f"({self.number(left)} {_SYMBOLS[type(op)]} {self.number(right)})"
            case ast.IfExp(test=test, body=body, orelse=orelse):
                return f"({self.truth(test)} ? {self.number(body)} : {self.number(orelse)})"
            case ast.Call(func=ast.Name(id="count"), args=args):
                return "(" + " + ".join(f"({self.truth(arg)} ? 1 : 0)" for arg in args) + ")"
            case ast.Call(func=ast.Name(id="min" | "max" as name), args=[_, _, *_] as args):
                return f"{name}({', '.join(map(self.number, args))})"
        raise _no_equivalent(node)

    def _one_of(self, component: int, part: Expression) -> str:
        visible = self._product.components[component].visible
        holds = np.flatnonzero(
            self._product.evaluate(part, {component: visible}) * np.ones(len(visible))
        )
        return (
            "("
            + (" | ".join(f"{self._variables[component]}={phase}" for phase in holds) or "false")
            + ")"
        )


def _no_equivalent(node: ast.expr) -> InputError:
    return InputError(
        f"{quoted(ast.unparse(node))} cannot be written in PRISM.", "Export to drn instead."
    )
