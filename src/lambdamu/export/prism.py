"""A model in the PRISM language, with one module for each component."""

import ast

import numpy as np

from lambdamu.core.arrays import Floats, Ints
from lambdamu.core.errors import InputError, quoted
from lambdamu.core.expressions import Expression, operands, part_of
from lambdamu.core.units import seconds_per
from lambdamu.export.listed_chain import START_NOTE, start_rate
from lambdamu.export.names import comments, identifiers
from lambdamu.export.written import Heading, Written
from lambdamu.markov.components.component import Component, Timer
from lambdamu.markov.components.product import Product

_SYMBOLS: dict[type, str] = {
    ast.Add: "+",
    ast.Sub: "-",
    ast.Mult: "*",
    ast.Div: "/",
    ast.And: "&",
    ast.Or: "|",
}
_SYMBOLS |= {ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">=", ast.Eq: "=", ast.NotEq: "!="}


def as_prism(product: Product, heading: Heading) -> Written:
    """With the label "down" and the reward "loss"."""
    writer = _Writer(product, heading.unit)
    notes = [START_NOTE] if any(map(_has_start_state, product.components)) else []
    how_to_read = f"Unit of time: {heading.unit}. Storm reads this with --prismcompat."
    lines = [*comments([how_to_read, *heading.notes, *notes]), "", "ctmc"]
    for position in range(len(product.components)):
        lines += ["", *writer.module(position)]
    lines += writer.idling()
    lines += ["", f'label "down" = {writer.truth(product.down.tree)}{writer.started};']
    if product.loss:
        lines.append('rewards "loss"')
        for factor, term in product.loss:
            lines.append(f"  true{writer.started} : {factor!r} * {writer.number(term.tree)};")
        lines.append("endrewards")
    return Written("\n".join([*lines, ""]), notes)


def _has_start_state(component: Component) -> bool:
    """Whether it may begin in several phases, and so gets one more that leads into them."""
    return bool(np.count_nonzero(component.initial_phases) > 1)


def _command(variable: str, origin: int, guard: str, targets: Ints, rates: Floats) -> str:
    updates = (f"{r!r} : ({variable}'={to})" for to, r in zip(targets, rates.tolist(), strict=True))
    return f"  [] {variable}={origin}{guard} -> {' + '.join(updates)};"


class _Writer:
    """PRISM keeps truths and numbers apart, which the model's language does not."""

    def __init__(self, product: Product, unit: str) -> None:
        self._product, self._unit = product, unit
        self._variables = identifiers("s", [component.name for component in product.components])
        moves = (own for component in product.components for own in component.moves)
        self._fastest = max((own.rates_per_s.max() for own in moves), default=0) * seconds_per(unit)
        # Until every component has left its start state, nothing may read it.
        self.started = "".join(
            f" & {variable}<{component.size}"
            for component, variable in zip(product.components, self._variables, strict=True)
            if _has_start_state(component)
        )

    def module(self, position: int) -> list[str]:
        component, variable = self._product.components[position], self._variables[position]
        start, phases = component.initial_phases, enumerate(component.state_of_phase)
        lines = comments(f"{variable}={phase}: {component.states[s]}" for phase, s in phases)
        lines.append(f"module m_{variable}")
        if _has_start_state(component):
            rates = start[start > 0] * start_rate(self._fastest, self._unit)
            lines.append(f"  {variable} : [0..{component.size}] init {component.size};")
            lines.append(_command(variable, component.size, "", np.flatnonzero(start), rates))
        else:
            lines.append(f"  {variable} : [0..{max(component.size - 1, 1)}] init {start.argmax()};")
        for timer, rates_per_s in component.moves:
            guard = self._guard(timer)
            for origin in np.unique(rates_per_s.tocoo().row).tolist():
                row = rates_per_s[[origin]]
                rates = row.data * seconds_per(self._unit)
                lines.append(_command(variable, origin, guard, row.indices, rates))
        return [*lines, "endmodule"]

    def idling(self) -> list[str]:
        """A loop wherever nothing else can happen. Storm drops the reward of a deadlock."""
        can_move = []
        for component, variable in zip(self._product.components, self._variables, strict=True):
            always = set[int]()
            if _has_start_state(component):
                can_move.append(f"{variable}={component.size}")
            for timer, rates_per_s in component.moves:
                origins = np.unique(rates_per_s.tocoo().row).tolist()
                can_move += [f"({variable}={origin}{self._guard(timer)})" for origin in origins]
                always.update(() if timer.guard else origins)
            if len(always) == component.size:
                return []
        stuck = f"!({' | '.join(can_move)})" if can_move else "true"
        return ["", "module idling", "  idle : bool;", f"  [] {stuck} -> 1 : true;", "endmodule"]

    def _guard(self, timer: Timer) -> str:
        return f"{self.started} & {self.truth(timer.guard.tree)}" if timer.guard else ""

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
        states = self._product.components[component].state_of_phase
        holds = np.flatnonzero(
            self._product.evaluate(part, {component: states}) * np.ones(len(states))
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
