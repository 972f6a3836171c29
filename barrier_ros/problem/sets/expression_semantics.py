"""Gives a parsed expression its meaning: names, numbers, angles and negation.

A condition comes out as "and" and "or" over "<=", with no "not" left. In its terms a "name" is a
variable, an "op" is a key of FUNCTIONS or "wrap", and all arithmetic on numbers alone is done.
"""

import math
import operator
from collections.abc import Callable, Collection, Sequence
from typing import NamedTuple

from barrier_ros.problem.sets import intervals
from barrier_ros.problem.sets.expression_parser import COMPARISONS, ExpressionError, Node, parse
from barrier_ros.text import find_name, quoted, suggestion

# People write π as 3.1416 or 3.142.
PI_AS_TYPED = 3.142


class Function(NamedTuple):
    on_numbers: Callable[..., float]
    on_intervals: Callable[..., intervals.Interval]


_OF_ONE = {
    "abs": Function(abs, intervals.absolute),
    "sqrt": Function(math.sqrt, intervals.sqrt),
    "sin": Function(math.sin, intervals.sin),
    "cos": Function(math.cos, intervals.cos),
    "tan": Function(math.tan, intervals.tan),
    "exp": Function(math.exp, intervals.exp),
    "log": Function(math.log, intervals.log),
}
_OF_MANY = {
    "min": Function(min, intervals.minimum),
    "max": Function(max, intervals.maximum),
    "hypot": Function(math.hypot, intervals.hypot),
}
FUNCTIONS = {
    "negate": Function(operator.neg, intervals.negate),
    "+": Function(operator.add, intervals.add),
    "-": Function(operator.sub, intervals.subtract),
    "*": Function(operator.mul, intervals.multiply),
    "/": Function(operator.truediv, intervals.divide),
    "**": Function(math.pow, intervals.power),
    **_OF_ONE,
    **_OF_MANY,
}


def parse_number(text: str) -> float:
    """The value of an expression without variables, such as pi/2."""
    return _Meaning((), ()).term(parse(text)).value


def parse_condition(
    text: str, names: Sequence[str], angles: Collection[str], negated: bool = False
) -> Node:
    return _Meaning(names, angles).condition(parse(text), negated)


def parse_term(text: str, names: Sequence[str], angles: Collection[str]) -> Node:
    return _Meaning(names, angles).term(parse(text))


class _Meaning:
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
            raise ExpressionError("needs a comparison, such as x >= 1, where it has only a value")
        left, right = map(self.term, node.args)
        _check_angle_comparison(left, right)
        _check_angle_comparison(right, left)
        # Sets are closed, so < and <= say the same.
        below, above = Node("<=", (left, right)), Node("<=", (right, left))
        if node.op == "==":
            return Node("or" if negated else "and", (below, above))
        return below if node.op.startswith("<") != negated else above

    def term(self, node: Node) -> Node:
        if node.op == "number":
            return node
        if node.op == "name":
            return self._named(node.name)
        op = _function_name(node) if node.op == "call" else node.op
        if op not in FUNCTIONS:
            raise ExpressionError("has a condition where a value belongs; check the brackets")
        args = tuple(map(self.term, node.args))
        if all(arg.op == "number" for arg in args):
            return _computed(op, [arg.value for arg in args])
        return _applied(op, args)

    def _named(self, typed: str) -> Node:
        if typed in ("pi", "π") and typed in self._names:
            raise ExpressionError(f"{typed} may be the variable or the number; rename the variable")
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
    if name not in _OF_ONE and name not in _OF_MANY:
        hint = suggestion(name, [*_OF_ONE, *_OF_MANY])
        raise ExpressionError(f"unknown function {quoted(call.name)}; {hint}")
    if (name in _OF_ONE) != (len(call.args) == 1):
        wanted = "one value" if name in _OF_ONE else "two values or more"
        raise ExpressionError(f"{name} takes {wanted}, not {len(call.args)}")
    return name


def _computed(op: str, values: list[float]) -> Node:
    try:
        value = FUNCTIONS[op].on_numbers(*values)
    except (ValueError, ArithmeticError):
        value = math.nan
    if not math.isfinite(value):
        operands = " and ".join(f"{value:g}" for value in values[:2])
        raise ExpressionError(f"{op} of {operands} is undefined or too large")
    return Node("number", value=value)


def _applied(op: str, args: tuple[Node, ...]) -> Node:
    if op == "/" and args[1] == Node("number", value=0.0):
        raise ExpressionError("divides by 0")
    # As a square, x*x is known not to be negative. So is 2*x*x.
    if op == "*" and args[0] == args[1]:
        return _applied("**", (args[0], Node("number", value=2.0)))
    if op == "*" and args[0].op == "*" and args[0].args[1] == args[1]:
        return Node("*", (args[0].args[0], _applied("*", (args[1], args[1]))))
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
    """The same term but for whole turns."""
    if term.op == "wrap":
        return term.args[0]
    if term.op in ("+", "-", "negate"):
        return Node(term.op, tuple(map(_unwrapped, term.args)))
    return term


def _is_offset_angle(term: Node) -> bool:
    if term.op not in ("+", "-"):
        return False
    others = [arg for arg in term.args if arg.op != "number"]
    return len(others) == 1 and (others[0].op == "wrap" or _is_offset_angle(others[0]))


def _check_angle_comparison(term: Node, bound: Node) -> None:
    """Refuse what reads one way on a line and another way on a circle."""
    if _is_offset_angle(term):
        raise ExpressionError(
            "an angle plus or minus a number may or may not be meant to wrap; "
            "write abs(angle - 3) for the distance on the circle, or compare the angle itself"
        )
    inner = term.args[0] if term.op in ("abs", "negate") else term
    if inner.op == "wrap" and bound.op == "number" and abs(bound.value) > PI_AS_TYPED:
        raise ExpressionError(
            f"compares an angle with {bound.value:g}, but angles are radians from -pi to pi; "
            "for an arc across ±pi use a box, or abs(angle - middle) <= half_width"
        )
