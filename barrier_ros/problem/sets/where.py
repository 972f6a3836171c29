"""The set on which a condition holds."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from barrier_ros import limits
from barrier_ros.arrays import Bools, Floats
from barrier_ros.problem.entries import Entry
from barrier_ros.problem.sets.expression import FUNCTIONS, parse_condition
from barrier_ros.problem.sets.intervals import TURN, Interval, first_turn, fixed_power
from barrier_ros.problem.sets.region import Region
from barrier_ros.problem.sets.space import Space
from barrier_ros.problem.sets.syntax import ExpressionError, Node
from barrier_ros.spelling import quoted

# An arc across ±π is two intervals, so each such angle doubles a box. Further ones count as the
# whole circle there, which is sound but coarse.
_MOST_SPLITS = 6

Columns = list[Interval]


class Where(Region):
    """A state at which the condition is undefined belongs to the set."""

    def __init__(self, text: str, names: Sequence[str], angles: Sequence[bool]) -> None:
        self.text = text
        self._given = text, names, angles
        turning = {name for name, angle in zip(names, angles, strict=True) if angle}
        condition = parse_condition(text, names, turning)
        self._cases = [_Case(case, names) for case in _alternatives(condition)]

    def __reduce__(self) -> tuple[type["Where"], tuple[Any, ...]]:
        """Its tests are closures, so another process parses the text again."""
        return Where, self._given

    @property
    def axes(self) -> tuple[int, ...]:
        return tuple(sorted({axis for case in self._cases for axis in case.axes}))

    def may_touch(self, low: Floats, high: Floats) -> Bools:
        touches = np.zeros(len(low), dtype=bool)
        with np.errstate(all="ignore"):
            for case in self._cases:
                touches |= case.may_hold(low, high)
        return touches


def _alternatives(condition: Node) -> list[Node]:
    if condition.op != "or":
        return [condition]
    return [case for part in condition.args for case in _alternatives(part)]


def _inside_out(node: Node) -> Iterator[Node]:
    for arg in node.args:
        yield from _inside_out(arg)
    yield node


class _Case:
    """One alternative. Its variables and wrapped angles are columns, a row for each box."""

    def __init__(self, condition: Node, names: Sequence[str]) -> None:
        variables = dict.fromkeys(node for node in _inside_out(condition) if node.op == "name")
        wraps = dict.fromkeys(node for node in _inside_out(condition) if node.op == "wrap")
        self.axes = [names.index(variable.name) for variable in variables]
        self._column = {node: index for index, node in enumerate([*variables, *wraps])}
        self._arcs = [self._term(wrap.args[0]) for wrap in wraps]
        self._holds = self._condition(condition)

    def _condition(self, node: Node) -> Callable[[Columns], Bools]:
        if node.op == "<=":
            left, right = map(self._term, node.args)
            # Put this way round, NaN gives True.
            return lambda columns: ~(left(columns).low > right(columns).high)
        first, *rest = map(self._condition, node.args)
        join = np.logical_and if node.op == "and" else np.logical_or

        def joined(columns: Columns) -> Bools:
            holds = first(columns)
            for part in rest:
                holds = join(holds, part(columns))
            return holds

        return joined

    def _term(self, node: Node) -> Callable[[Columns], Interval]:
        if node.op == "number":
            number = Interval(np.array([node.value]), np.array([node.value]))
            return lambda columns: number
        if node.op in ("name", "wrap"):
            index = self._column[node]
            return lambda columns: columns[index]
        args = [self._term(arg) for arg in node.args]
        if node.op == "**" and node.args[1].op == "number":
            return lambda columns: fixed_power(args[0](columns), node.args[1].value)
        function = FUNCTIONS[node.op].on_intervals
        return lambda columns: function(*[arg(columns) for arg in args])

    def may_hold(self, low: Floats, high: Floats) -> Bools:
        columns = [Interval(low[:, axis], high[:, axis]) for axis in self.axes]
        if not self._arcs:
            return self._holds(columns)
        boxes = np.arange(len(low))
        for splits, arc in enumerate(self._arcs):
            start, end = first_turn(arc(columns))
            across = np.flatnonzero((end > np.pi) | (start < -np.pi))
            if splits >= _MOST_SPLITS:
                start[across], end[across] = -np.pi, np.pi
            elif len(across):
                rows = np.concatenate([np.arange(len(boxes)), across])
                boxes, columns = boxes[rows], [Interval(a[rows], b[rows]) for a, b in columns]
                start = np.concatenate([start, np.full(len(across), -np.pi)])
                end = np.concatenate([end, np.maximum(end[across] - TURN, -np.pi)])
            columns.append(Interval(np.minimum(start, np.pi), np.minimum(end, np.pi)))
        holds = np.zeros(len(low), dtype=bool)
        holds[boxes[self._holds(columns)]] = True
        return holds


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
