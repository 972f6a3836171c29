"""Turns an expression tree into a function that evaluates it on intervals."""

from collections.abc import Callable, Iterator, Mapping

import numpy as np

from barrier_ros.arrays import Bools
from barrier_ros.problem.sets.expression_parser import Node
from barrier_ros.problem.sets.expression_resolver import FUNCTIONS
from barrier_ros.problem.sets.intervals import Interval, fixed_power, normalize_arc


def post_order(node: Node) -> Iterator[Node]:
    """Yield `node` and all nodes below it, each after its arguments."""
    for arg in node.args:
        yield from post_order(arg)
    yield node


def crosses_pi(arc: Interval) -> Bools:
    """Return whether each `arc` extends beyond ±π."""
    return (arc.high > np.pi) | (arc.low < -np.pi)


def compile_term(node: Node, positions: Mapping[Node, int]) -> Callable[[list[Interval]], Interval]:
    """Return a function that takes a list of intervals and bounds the value of `node` on them.

    `positions` gives the list index of each variable, and of each wrapped angle that is supplied.
    """
    if node in positions:
        index = positions[node]
        return lambda columns: columns[index]
    if node.op == "number":
        number = Interval(np.array([node.value]), np.array([node.value]))
        return lambda columns: number
    args = [compile_term(arg, positions) for arg in node.args]
    if node.op == "**" and node.args[1].op == "number":
        return lambda columns: fixed_power(args[0](columns), node.args[1].value)
    function = _wrap if node.op == "wrap" else FUNCTIONS[node.op].on_intervals
    return lambda columns: function(*[arg(columns) for arg in args])


def _wrap(angle: Interval) -> Interval:
    """Wrap to ±π. An arc that crosses ±π becomes the whole circle, which is valid but coarse."""
    arc = normalize_arc(angle)
    across = crosses_pi(arc)
    return Interval(np.where(across, -np.pi, arc.low), np.where(across, np.pi, arc.high))
