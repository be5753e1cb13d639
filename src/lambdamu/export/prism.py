"""A model as a continuous-time Markov chain in the PRISM language.

Each component becomes one module, with one variable that holds the number of its present phase.
"""

import ast

import numpy as np
from scipy import sparse

from lambdamu.core.arrays import Floats, Ints
from lambdamu.core.errors import InputError, quoted
from lambdamu.core.expressions import Expression, operands, part_of
from lambdamu.core.units import seconds_per
from lambdamu.export.chains import START_NOTE, start_rate
from lambdamu.export.text import Heading, Written, comments, identifiers
from lambdamu.markov.components.product import Component, Product, Timer

_ARITHMETIC: dict[type, str] = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/"}
_COMPARISONS: dict[type, str] = {ast.Eq: "=", ast.NotEq: "!=", ast.Lt: "<", ast.LtE: "<="}
_COMPARISONS |= {ast.Gt: ">", ast.GtE: ">="}


def as_prism(product: Product, heading: Heading) -> Written:
    """A PRISM program with the label "down" and the reward structure "loss"."""
    writer = _Writer(product, heading.unit)
    notes = [START_NOTE] if any(map(_needs_start_state, product.components)) else []
    how_to_read = f"Unit of time: {heading.unit}. Storm reads this with --prismcompat."
    lines = [*comments([how_to_read, *heading.notes, *notes]), "", "ctmc"]
    for component, variable in zip(product.components, writer.variables, strict=True):
        lines += ["", *writer.module(component, variable)]
    lines += writer.idle_module()
    lines += ["", f'label "down" = {writer.boolean(product.down.tree)}{writer.and_started};']
    if product.loss:
        lines.append('rewards "loss"')
        for factor, term in product.loss:
            lines.append(f"  true{writer.and_started} : {factor!r} * {writer.number(term.tree)};")
        lines.append("endrewards")
    return Written("\n".join([*lines, ""]), notes)


class _Writer:
    """Writes the modules of a model, and translates its expressions.

    PRISM keeps booleans and numbers apart, which the model's language does not. So an expression
    is translated either by `boolean` or by `number`, depending on where it stands.
    """

    def __init__(self, product: Product, unit: str) -> None:
        self._product = product
        self._unit = unit
        self.variables = identifiers("s", [component.name for component in product.components])
        moves = (move for component in product.components for move in component.moves)
        fastest_per_s = max((move.rates_per_s.max() for move in moves), default=0)
        self._start_rate = start_rate(fastest_per_s * seconds_per(unit), unit)
        # Guards, labels and rewards end with this clause, so that none of them reads a component
        # before all components have left their start states.
        self.and_started = "".join(
            f" & {variable}<{component.size}"
            for component, variable in zip(product.components, self.variables, strict=True)
            if _needs_start_state(component)
        )

    def module(self, component: Component, variable: str) -> list[str]:
        """The lines of a component's module, after comments that name the state of each phase."""
        phases = enumerate(component.state_of_phase)
        lines = comments(f"{variable}={phase}: {component.states[s]}" for phase, s in phases)
        lines.append(f"module m_{variable}")
        initial = component.initial_phases
        if _needs_start_state(component):
            # The start state has the number after that of the last phase.
            start, targets = component.size, np.flatnonzero(initial)
            lines.append(f"  {variable} : [0..{start}] init {start};")
            start_rates = initial[targets] * self._start_rate
            lines.append(_command(variable, start, "", targets, start_rates))
        else:
            last_phase = max(component.size - 1, 1)
            lines.append(f"  {variable} : [0..{last_phase}] init {initial.argmax()};")
        for timer, rates_per_s in component.moves:
            guard = self._and_guard(timer)
            for origin in _origins(rates_per_s):
                row = rates_per_s[[origin]]
                rates = row.data * seconds_per(self._unit)
                lines.append(_command(variable, origin, guard, row.indices, rates))
        return [*lines, "endmodule"]

    def idle_module(self) -> list[str]:
        """A module that loops wherever no other command is enabled, if there can be such a state.

        Without it, Storm would drop the reward of a deadlocked state.
        """
        enabled = []
        for component, variable in zip(self._product.components, self.variables, strict=True):
            if _needs_start_state(component):
                enabled.append(f"{variable}={component.size}")
            with_unguarded_exit = set[int]()
            for timer, rates_per_s in component.moves:
                origins = _origins(rates_per_s)
                enabled += [f"({variable}={origin}{self._and_guard(timer)})" for origin in origins]
                if not timer.guard:
                    with_unguarded_exit.update(origins)
            if len(with_unguarded_exit) == component.size:
                # This component can always move, so the model has no deadlock.
                return []
        stuck = f"!({' | '.join(enabled)})" if enabled else "true"
        return ["", "module idling", "  idle : bool;", f"  [] {stuck} -> 1 : true;", "endmodule"]

    def boolean(self, node: ast.expr) -> str:
        """An expression as a PRISM boolean. A number is true unless it is 0."""
        expression = part_of(node, ast.unparse(node))
        if len(components_read := self._product.read_by(expression.names)) <= 1:
            return self._phases_where(expression, min(components_read, default=0))
        match node:
            case ast.BoolOp(op=op, values=values):
                operator = " & " if isinstance(op, ast.And) else " | "
                return f"({operator.join(map(self.boolean, values))})"
            case ast.UnaryOp(op=ast.Not(), operand=operand):
                return f"(!{self.boolean(operand)})"
            case ast.Compare(ops=ops) if all(type(op) in _COMPARISONS for op in ops):
                # A chain such as a < b < c becomes (a < b) & (b < c).
                sides = list(map(self.number, operands(node)))
                links = zip(sides, ops, sides[1:], strict=False)
                comparisons = (f"({a} {_COMPARISONS[type(op)]} {b})" for a, op, b in links)
                return f"({' & '.join(comparisons)})"
            case ast.Compare():
                raise _no_equivalent(node)
        return f"({self.number(node)} != 0)"

    def number(self, node: ast.expr) -> str:
        """An expression as a PRISM number. A boolean is 1 if it is true, and otherwise 0."""
        expression = part_of(node, ast.unparse(node))
        if not self._product.read_by(expression.names):
            return f"({float(self._product.evaluate(expression, {}))!r})"
        match node:
            case ast.Compare() | ast.BoolOp() | ast.UnaryOp(op=ast.Not()):
                return f"({self.boolean(node)} ? 1.0 : 0.0)"
            case ast.BinOp(op=op, left=left, right=right) if type(op) in _ARITHMETIC:
                return f"({self.number(left)} {_ARITHMETIC[type(op)]} {self.number(right)})"
            case ast.IfExp(test=test, body=body, orelse=orelse):
                return f"({self.boolean(test)} ? {self.number(body)} : {self.number(orelse)})"
            case ast.Call(func=ast.Name(id="count"), args=args):
                return "(" + " + ".join(f"({self.boolean(arg)} ? 1 : 0)" for arg in args) + ")"
            case ast.Call(func=ast.Name(id="min" | "max" as name), args=[_, _, *_] as args):
                return f"{name}({', '.join(map(self.number, args))})"
        raise _no_equivalent(node)

    def _and_guard(self, timer: Timer) -> str:
        """The clause that a transition's guard adds to a command. It is empty without a guard."""
        return f"{self.and_started} & {self.boolean(timer.guard.tree)}" if timer.guard else ""

    def _phases_where(self, expression: Expression, component: int) -> str:
        """An expression that reads at most one component, as the phases in which it is true."""
        states = self._product.components[component].state_of_phase
        is_true = self._product.evaluate(expression, {component: states}) * np.ones(len(states))
        phases = (f"{self.variables[component]}={phase}" for phase in np.flatnonzero(is_true))
        return f"({' | '.join(phases) or 'false'})"


def _needs_start_state(component: Component) -> bool:
    """Whether a component may begin in several phases, and so needs a state that leads to them."""
    return bool(np.count_nonzero(component.initial_phases) > 1)


def _origins(rates: sparse.csr_array) -> list[int]:
    """The phases from which a matrix of rates leads anywhere."""
    return sorted(set(rates.tocoo().row.tolist()))


def _command(variable: str, origin: int, guard: str, targets: Ints, rates: Floats) -> str:
    updates = (f"{r!r} : ({variable}'={to})" for to, r in zip(targets, rates.tolist(), strict=True))
    return f"  [] {variable}={origin}{guard} -> {' + '.join(updates)};"


def _no_equivalent(node: ast.expr) -> InputError:
    cause = f"{quoted(ast.unparse(node))} cannot be written in PRISM."
    return InputError(cause, "Export to drn instead.")
