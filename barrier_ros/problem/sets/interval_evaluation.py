"""An expression's terms as functions of intervals."""

from collections.abc import Callable, Iterator, Mapping

import numpy as np

from barrier_ros.arrays import Bools
from barrier_ros.problem.sets.expression_parser import Node
from barrier_ros.problem.sets.expression_semantics import FUNCTIONS
from barrier_ros.problem.sets.intervals import Interval, first_turn, fixed_power


def inside_out(node: Node) -> Iterator[Node]:
    for arg in node.args:
        yield from inside_out(arg)
    yield node


def crosses_seam(arc: Interval) -> Bools:
    return (arc.high > np.pi) | (arc.low < -np.pi)


def compiled(node: Node, places: Mapping[Node, int]) -> Callable[[list[Interval]], Interval]:
    """`places` says where in the list each variable stands, and any wrapped angle that does."""
    if node in places:
        index = places[node]
        return lambda columns: columns[index]
    if node.op == "number":
        number = Interval(np.array([node.value]), np.array([node.value]))
        return lambda columns: number
    args = [compiled(arg, places) for arg in node.args]
    if node.op == "**" and node.args[1].op == "number":
        return lambda columns: fixed_power(args[0](columns), node.args[1].value)
    function = wrapped if node.op == "wrap" else FUNCTIONS[node.op].on_intervals
    return lambda columns: function(*[arg(columns) for arg in args])


def wrapped(angle: Interval) -> Interval:
    """Within ±π. An arc across that seam becomes the whole circle, which is sound but coarse."""
    arc = first_turn(angle)
    across = crosses_seam(arc)
    return Interval(np.where(across, -np.pi, arc.low), np.where(across, np.pi, arc.high))
