"""The set on which a condition holds."""

from collections.abc import Callable, Sequence
from functools import cached_property, reduce
from operator import and_, or_
from typing import Any

import numpy as np

from barrier_ros import limits
from barrier_ros.arrays import Bools, Floats
from barrier_ros.problem.sets.expression_parser import ExpressionError, Node
from barrier_ros.problem.sets.expression_semantics import parse_condition
from barrier_ros.problem.sets.interval_evaluation import compiled, crosses_seam, inside_out
from barrier_ros.problem.sets.intervals import TURN, Interval, first_turn
from barrier_ros.problem.sets.onnx_tracing import certainly_none
from barrier_ros.problem.sets.region import Region
from barrier_ros.problem.sets.state_space import Space
from barrier_ros.problem.value_parsing import Entry
from barrier_ros.text import quoted

# An arc across ±π is two intervals, so each such angle doubles a box. Further ones count as the
# whole circle there, which is sound but coarse.
_MAX_SPLITS = 6

Columns = list[Interval]


class Where(Region):
    """A state at which the condition is undefined belongs to the set."""

    def __init__(
        self, text: str, names: Sequence[str], angles: Sequence[bool], negated: bool = False
    ) -> None:
        self.text = text
        self._given = text, names, angles
        turning = {name for name, angle in zip(names, angles, strict=True) if angle}
        condition = parse_condition(text, names, turning, negated)
        self._cases = [_Case(case, names) for case in _alternatives(condition)]

    def __reduce__(self) -> tuple[type["Where"], tuple[Any, ...]]:
        """Its tests are closures, so another process parses the text again."""
        return Where, self._given

    @property
    def axes(self) -> tuple[int, ...]:
        return tuple(sorted({axis for case in self._cases for axis in case.axes}))

    def may_touch(self, low: Floats, high: Floats) -> Bools:
        with np.errstate(all="ignore"):
            return reduce(or_, (case.may_hold(low, high) for case in self._cases))

    def covers(self, low: Floats, high: Floats) -> Bools:
        return ~self._outside.may_touch(low, high)

    @cached_property
    def _outside(self) -> "Where":
        return Where(*self._given, negated=True)


def _alternatives(condition: Node) -> list[Node]:
    if condition.op != "or":
        return [condition]
    return [case for part in condition.args for case in _alternatives(part)]


class _Case:
    """One alternative. Its variables and wrapped angles are columns, a row for each box."""

    def __init__(self, condition: Node, names: Sequence[str]) -> None:
        variables = dict.fromkeys(node for node in inside_out(condition) if node.op == "name")
        wraps = [*dict.fromkeys(node for node in inside_out(condition) if node.op == "wrap")]
        self.axes = [names.index(variable.name) for variable in variables]
        split = wraps[:_MAX_SPLITS]
        self._places = {node: index for index, node in enumerate([*variables, *split])}
        self._arcs = [compiled(wrap.args[0], self._places) for wrap in split]
        self._holds = self._condition(condition)

    def _condition(self, node: Node) -> Callable[[Columns], Bools]:
        if node.op == "<=":
            left, right = (compiled(arg, self._places) for arg in node.args)
            # Put this way round, NaN gives True.
            return lambda columns: ~(left(columns).low > right(columns).high)
        parts, join = list(map(self._condition, node.args)), and_ if node.op == "and" else or_
        return lambda columns: reduce(join, (part(columns) for part in parts))

    def may_hold(self, low: Floats, high: Floats) -> Bools:
        columns = [Interval(low[:, axis], high[:, axis]) for axis in self.axes]
        doubled = 0
        for arc in self._arcs:
            start, end = turn = first_turn(arc(columns))
            piece = Interval(np.minimum(start, np.pi), np.minimum(end, np.pi))
            if not certainly_none(across := crosses_seam(turn)):
                # Each box is there twice from now on, the second time with the rest of its arc.
                rest = (
                    np.where(across, -np.pi, piece.low),
                    np.where(across, np.maximum(end - TURN, -np.pi), piece.high),
                )
                columns = [Interval(_paired(a, a), _paired(b, b)) for a, b in columns]
                piece, doubled = Interval(*map(_paired, piece, rest)), doubled + 1
            columns.append(piece)
        holds = self._holds(columns)
        if doubled:
            return holds.reshape(-1, 2**doubled).any(axis=1)  # type: ignore[return-value]
        # A case on numbers alone still needs an answer for each box.
        return holds if self.axes else holds | (low[:, 0] > np.inf)


def _paired(first: Floats, second: Floats) -> Floats:
    return np.stack([first, second], axis=1).reshape(-1)


def read_where(space: Space, entry: Entry) -> Region:
    if not isinstance(entry.value, str):
        raise entry.expected("a condition such as x >= 1")
    try:
        region = Where(entry.value, space.names, space.angles)
    except ExpressionError as error:
        raise entry.error(f"{quoted(entry.value)}: {error}") from None
    space.expression_text += len(entry.value)
    if space.expression_text > limits.MAX_EXPRESSION_TEXT:
        limit = f"{limits.MAX_EXPRESSION_TEXT:,} characters"
        raise entry.error(f"all expressions together pass the limit of {limit}")
    if not region.axes:
        raise entry.error(f"{quoted(entry.value)} depends on no state variable")
    return region
