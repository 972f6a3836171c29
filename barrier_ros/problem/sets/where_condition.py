"""The set of states at which a condition such as `x >= 1 and y < 2` holds."""

from collections.abc import Callable, Sequence
from functools import cached_property, reduce
from operator import and_, or_
from typing import Any

import numpy as np

from barrier_ros import limits
from barrier_ros.arrays import Bools, Floats
from barrier_ros.problem.sets.expression_parser import ExpressionError, Node
from barrier_ros.problem.sets.expression_resolver import parse_condition
from barrier_ros.problem.sets.interval_evaluation import compile_term, crosses_pi, post_order
from barrier_ros.problem.sets.intervals import TURN, Interval, normalize_arc
from barrier_ros.problem.sets.onnx_tracing import is_known_all_false
from barrier_ros.problem.sets.region import Region
from barrier_ros.problem.sets.state_space import StateSpace
from barrier_ros.problem.value_parsing import Entry
from barrier_ros.text import quoted

# An arc that crosses ±π is split into two intervals, so each such angle doubles the number of
# boxes. Angles beyond this many are widened to the whole circle, which is valid but coarse.
_MAX_SPLITS = 6

_Columns = list[Interval]


class Where(Region):
    """The states at which the condition `text` holds or is undefined.

    `names` are the state variables, and `angles` says for each whether it is an angle.
    """

    def __init__(
        self, text: str, names: Sequence[str], angles: Sequence[bool], negated: bool = False
    ) -> None:
        self.text = text
        self._arguments = text, names, angles
        angle_names = {name for name, angle in zip(names, angles, strict=True) if angle}
        condition = parse_condition(text, names, angle_names, negated)
        self._alternatives = [_Alternative(each, names) for each in _split_at_or(condition)]

    def __reduce__(self) -> tuple[type["Where"], tuple[Any, ...]]:
        """Pickle the text, because the compiled tests are closures."""
        return Where, self._arguments

    @property
    def axes(self) -> tuple[int, ...]:
        return tuple(sorted({axis for each in self._alternatives for axis in each.axes}))

    def may_touch(self, low: Floats, high: Floats) -> Bools:
        with np.errstate(all="ignore"):
            return reduce(or_, (each.may_hold(low, high) for each in self._alternatives))

    def covers(self, low: Floats, high: Floats) -> Bools:
        return ~self._outside.may_touch(low, high)

    @cached_property
    def _outside(self) -> "Where":
        return Where(*self._arguments, negated=True)


def _split_at_or(condition: Node) -> list[Node]:
    if condition.op != "or":
        return [condition]
    return [each for part in condition.args for each in _split_at_or(part)]


class _Alternative:
    """One operand of the outermost `or`, evaluated on columns of variables and wrapped angles."""

    def __init__(self, condition: Node, names: Sequence[str]) -> None:
        variables = dict.fromkeys(node for node in post_order(condition) if node.op == "name")
        wraps = [*dict.fromkeys(node for node in post_order(condition) if node.op == "wrap")]
        self.axes = [names.index(variable.name) for variable in variables]
        split = wraps[:_MAX_SPLITS]
        self._positions = {node: index for index, node in enumerate([*variables, *split])}
        self._arcs = [compile_term(wrap.args[0], self._positions) for wrap in split]
        self._holds = self._condition(condition)

    def _condition(self, node: Node) -> Callable[[_Columns], Bools]:
        if node.op == "<=":
            left, right = (compile_term(arg, self._positions) for arg in node.args)
            # The comparison is negated so that a NaN gives True.
            return lambda columns: ~(left(columns).low > right(columns).high)
        parts, join = list(map(self._condition, node.args)), and_ if node.op == "and" else or_
        return lambda columns: reduce(join, (part(columns) for part in parts))

    def may_hold(self, low: Floats, high: Floats) -> Bools:
        columns = [Interval(low[:, axis], high[:, axis]) for axis in self.axes]
        doublings = 0
        for arc in self._arcs:
            start, end = turn = normalize_arc(arc(columns))
            piece = Interval(np.minimum(start, np.pi), np.minimum(end, np.pi))
            if not is_known_all_false(across := crosses_pi(turn)):
                # Each box is duplicated, and the second one gets the part of the arc past π.
                rest = (
                    np.where(across, -np.pi, piece.low),
                    np.where(across, np.maximum(end - TURN, -np.pi), piece.high),
                )
                columns = [Interval(_interleave(a, a), _interleave(b, b)) for a, b in columns]
                piece, doublings = Interval(*map(_interleave, piece, rest)), doublings + 1
            columns.append(piece)
        holds = self._holds(columns)
        if doublings:
            return holds.reshape(-1, 2**doublings).any(axis=1)  # type: ignore[return-value]
        # An alternative without variables must still give one result for each box.
        return holds if self.axes else holds | (low[:, 0] > np.inf)


def _interleave(first: Floats, second: Floats) -> Floats:
    return np.stack([first, second], axis=1).reshape(-1)


def read_where(space: StateSpace, entry: Entry) -> Region:
    """Return the set of states in `space` that meet the condition in `entry`."""
    if not isinstance(entry.value, str):
        raise entry.expected("a condition such as x >= 1")
    try:
        region = Where(entry.value, space.names, space.angles)
    except ExpressionError as error:
        raise entry.error(f"{quoted(entry.value)}: {error}") from None
    space.expression_length += len(entry.value)
    if space.expression_length > limits.MAX_EXPRESSION_TEXT:
        limit = f"{limits.MAX_EXPRESSION_TEXT:,} characters"
        raise entry.error(f"all expressions together exceed the limit of {limit}")
    if not region.axes:
        raise entry.error(f"{quoted(entry.value)} depends on no state variable")
    return region
