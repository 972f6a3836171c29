"""Resolves the names, constants, angles and negations of a parsed expression.

A resolved condition consists of "and" and "or" over "<=" comparisons, with no "not" left. In its
terms, a "name" node is a state variable, and every operator is "wrap" or a key of FUNCTIONS.
Arithmetic on constants is already done.
"""

import math
import operator
from collections.abc import Callable, Collection, Sequence
from typing import NamedTuple

from barrier_ros.problem.sets import intervals
from barrier_ros.problem.sets.expression_parser import COMPARISONS, ExpressionError, Node, parse
from barrier_ros.text import find_name, quoted, suggestion

# People write π as 3.1416 or 3.142.
MAX_TYPED_PI = 3.142


class _Function(NamedTuple):
    on_numbers: Callable[..., float]
    on_intervals: Callable[..., intervals.Interval]


_UNARY = {
    "abs": _Function(abs, intervals.absolute),
    "sqrt": _Function(math.sqrt, intervals.sqrt),
    "sin": _Function(math.sin, intervals.sin),
    "cos": _Function(math.cos, intervals.cos),
    "tan": _Function(math.tan, intervals.tan),
    "exp": _Function(math.exp, intervals.exp),
    "log": _Function(math.log, intervals.log),
}
_VARIADIC = {
    "min": _Function(min, intervals.minimum),
    "max": _Function(max, intervals.maximum),
    "hypot": _Function(math.hypot, intervals.hypot),
}
FUNCTIONS = {
    "negate": _Function(operator.neg, intervals.negate),
    "+": _Function(operator.add, intervals.add),
    "-": _Function(operator.sub, intervals.subtract),
    "*": _Function(operator.mul, intervals.multiply),
    "/": _Function(operator.truediv, intervals.divide),
    "**": _Function(math.pow, intervals.power),
    **_UNARY,
    **_VARIADIC,
}


def parse_number(text: str) -> float:
    """Return the value of `text`, an expression without variables such as pi/2."""
    return _Resolver((), ()).term(parse(text)).value


def parse_condition(
    text: str, names: Sequence[str], angles: Collection[str], negated: bool = False
) -> Node:
    """Return the resolved tree of the condition `text`, or of its opposite if `negated`.

    `names` are the state variables, and `angles` are the names of those that are angles.
    """
    return _Resolver(names, angles).condition(parse(text), negated)


def parse_term(text: str, names: Sequence[str], angles: Collection[str]) -> Node:
    """Return the resolved tree of the formula `text`, with the arguments of `parse_condition`."""
    return _Resolver(names, angles).term(parse(text))


class _Resolver:
    def __init__(self, names: Sequence[str], angles: Collection[str]) -> None:
        self._names = names
        self._angles = angles

    def condition(self, node: Node, negated: bool) -> Node:
        if node.op == "not":
            return self.condition(node.args[0], not negated)
        if node.op in ("and", "or"):
            parts = tuple(self.condition(arg, negated) for arg in node.args)
            return Node("and" if (node.op == "and") != negated else "or", parts)
        if node.op not in COMPARISONS:
            raise ExpressionError("has a value where it needs a comparison, such as x >= 1")
        left, right = map(self.term, node.args)
        _check_angle_comparison(left, right)
        _check_angle_comparison(right, left)
        # Sets are closed, so < and <= mean the same.
        below, above = Node("<=", (left, right)), Node("<=", (right, left))
        if node.op == "==":
            return Node("or" if negated else "and", (below, above))
        return below if node.op.startswith("<") != negated else above

    def term(self, node: Node) -> Node:
        if node.op == "number":
            return node
        if node.op == "name":
            return self._resolve_name(node.name)
        op = _function_name(node) if node.op == "call" else node.op
        if op not in FUNCTIONS:
            raise ExpressionError("has a condition where a value belongs; check the brackets")
        args = tuple(map(self.term, node.args))
        if all(arg.op == "number" for arg in args):
            return _fold_constants(op, [arg.value for arg in args])
        return _apply(op, args)

    def _resolve_name(self, typed: str) -> Node:
        if typed in ("pi", "π") and typed in self._names:
            raise ExpressionError(f"{typed} is both a variable and a constant; rename the variable")
        if typed.lower() in ("pi", "π") and typed not in self._names:
            return Node("number", value=math.pi)
        name = find_name(typed, self._names)
        if name is None:
            hint = suggestion(typed, [*self._names, "pi"])
            raise ExpressionError(f"unknown name {quoted(typed)}; {hint}")
        variable = Node("name", name=name)
        return Node("wrap", (variable,)) if name in self._angles else variable


def _function_name(call: Node) -> str:
    name = call.name.lower()
    if name not in _UNARY and name not in _VARIADIC:
        hint = suggestion(name, [*_UNARY, *_VARIADIC])
        raise ExpressionError(f"unknown function {quoted(call.name)}; {hint}")
    if (name in _UNARY) != (len(call.args) == 1):
        wanted = "one value" if name in _UNARY else "at least two values"
        raise ExpressionError(f"{name} takes {wanted}, not {len(call.args)}")
    return name


def _fold_constants(op: str, values: list[float]) -> Node:
    try:
        value = FUNCTIONS[op].on_numbers(*values)
    except (ValueError, ArithmeticError):
        value = math.nan
    if not math.isfinite(value):
        operands = " and ".join(f"{value:g}" for value in values[:2])
        raise ExpressionError(f"{op} of {operands} is undefined or too large")
    return Node("number", value=value)


def _apply(op: str, args: tuple[Node, ...]) -> Node:
    if op == "/" and args[1] == Node("number", value=0.0):
        raise ExpressionError("divides by 0")
    # x*x and 2*x*x are rewritten as squares, which interval arithmetic knows are not negative.
    if op == "*" and args[0] == args[1]:
        return _apply("**", (args[0], Node("number", value=2.0)))
    if op == "*" and args[0].op == "*" and args[0].args[1] == args[1]:
        return Node("*", (args[0].args[0], _apply("*", (args[1], args[1]))))
    if op in ("sin", "cos", "tan"):
        return Node(op, (_unwrapped(args[0]),))
    if op == "-" and args[0].op == args[1].op == "wrap":
        return _wrapped(Node(op, args))
    even_power = op == "**" and args[1].op == "number" and args[1].value % 2 == 0
    if op in ("abs", "hypot") or even_power:
        return Node(op, tuple(_wrapped(arg) if _is_offset_angle(arg) else arg for arg in args))
    return Node(op, args)


def _wrapped(term: Node) -> Node:
    return Node("wrap", (_unwrapped(term),))


def _unwrapped(term: Node) -> Node:
    """Remove the wrapping of angles from a sum, which changes it only by a multiple of 2π."""
    if term.op == "wrap":
        return term.args[0]
    if term.op in ("+", "-", "negate"):
        return Node(term.op, tuple(map(_unwrapped, term.args)))
    return term


def _is_offset_angle(term: Node) -> bool:
    """Return whether `term` is an angle plus or minus a constant."""
    if term.op not in ("+", "-"):
        return False
    others = [arg for arg in term.args if arg.op != "number"]
    return len(others) == 1 and (others[0].op == "wrap" or _is_offset_angle(others[0]))


def _check_angle_comparison(term: Node, bound: Node) -> None:
    """Refuse a comparison that means one thing on a line and another on a circle."""
    if _is_offset_angle(term):
        raise ExpressionError(
            "it is unclear whether an angle plus or minus a number should wrap around; "
            "write abs(angle - 3) for the distance on the circle, or compare the angle itself"
        )
    inner = term.args[0] if term.op in ("abs", "negate") else term
    if inner.op == "wrap" and bound.op == "number" and abs(bound.value) > MAX_TYPED_PI:
        raise ExpressionError(
            f"compares an angle with {bound.value:g}, but angles are radians from -pi to pi; "
            "for an arc across ±pi use a box, or abs(angle - middle) <= half_width"
        )
