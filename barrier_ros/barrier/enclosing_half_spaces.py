"""Finds half-spaces that contain a set.

Boxes alone cannot follow a slanted face in many variables, so branch and bound also uses these.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import chain, product
from math import prod

import numpy as np

from barrier_ros.arrays import Floats
from barrier_ros.barrier.features import Features
from barrier_ros.barrier.mlp import PAD
from barrier_ros.problem.model import Problem
from barrier_ros.problem.sets.expression_parser import Node
from barrier_ros.problem.sets.expression_resolver import parse_condition
from barrier_ros.problem.sets.region import Inflated, Region
from barrier_ros.problem.sets.where_condition import Where

_MAX_CASES = 8
_MAX_FACES = 8  # per case; leaving out a face only makes the case larger

# The exact coefficients of variables, of `abs` terms and of the constant _ONE in a sum.
_LinearForm = dict[Node, Fraction]
_ONE = Node("number", value=1.0)


@dataclass(frozen=True, eq=False)
class HalfSpace:
    """The features φ with `normal·φ ≥ level`."""

    normal: Floats
    level: float


# The set lies in the union of the cases, and each case is the intersection of its half-spaces.
Cases = Sequence[Sequence[HalfSpace]]
ANYWHERE: Cases = ((),)


def cases_of(problem: Problem, region: Region) -> Cases:
    """Return half-spaces that contain `region` of `problem`, or ANYWHERE if none are known."""
    margin = np.zeros(len(problem.names))
    while isinstance(region, Inflated):
        margin = margin + region.margin
        region = region.region
    if not isinstance(region, Where):
        return ANYWHERE
    angles = [variable.name for variable in problem.variables if variable.angle]
    try:
        cases = [
            [_on_features(problem, face, margin) for face in case]
            for case in _cases(parse_condition(region.text, problem.names, angles))
        ]
    except OverflowError:
        return ANYWHERE
    return cases if any(cases) else ANYWHERE


def _on_features(problem: Problem, face: _LinearForm, margin: Floats) -> HalfSpace:
    """Return the half-space where `face` is at least 0, widened by `margin` and for rounding."""
    features = Features.of(problem)
    slopes = np.array([float(face.get(Node("name", name=name), 0)) for name in problem.names])
    constant, by_feature = float(face.get(_ONE, 0)), slopes[features.axes]
    level = -constant - by_feature @ features.center - abs(slopes) @ margin
    sizes = abs(constant) + abs(by_feature) @ abs(features.center) + abs(slopes) @ margin
    return HalfSpace(by_feature / features.gain, float(level - PAD * sizes))


def _cases(condition: Node) -> list[list[_LinearForm]]:
    """Return cases that together contain the condition's set. Nonlinear parts are left out."""
    if condition.op != "<=":
        return _combine(condition.op, [_cases(part) for part in condition.args])
    face = _linear_form(Node("-", condition.args[::-1]))
    return [[]] if face is None else _not_negative(face)


def _combine(op: str, parts: list[list[list[_LinearForm]]]) -> list[list[_LinearForm]]:
    if op == "or":
        return list(chain(*parts)) if sum(map(len, parts)) <= _MAX_CASES else [[]]
    if prod(map(len, parts)) > _MAX_CASES:
        parts = [part for part in parts if len(part) == 1]
    return [list(chain(*choice))[:_MAX_FACES] for choice in product(*parts)]


def _not_negative(face: _LinearForm, depth: int = 0) -> list[list[_LinearForm]]:
    """Return cases that contain the set where `face` is at least 0, expanding each `abs`."""
    term = next((term for term, factor in face.items() if term.op == "abs" and factor), None)
    if term is None:
        varies = any(factor for term, factor in face.items() if term != _ONE)
        return [[face]] if varies else [[]]
    inner = _linear_form(term.args[0])
    if inner is None or 2**depth >= _MAX_CASES:
        return [[]]
    # c·|u| is the larger of c·u and -c·u if c is positive, and otherwise the smaller.
    rest = face | {term: Fraction(0)}
    parts = [
        _not_negative(_add_scaled(rest, inner, sign * face[term]), depth + 1) for sign in (1, -1)
    ]
    return _combine("or" if face[term] > 0 else "and", parts)


def _linear_form(term: Node) -> _LinearForm | None:
    """Return `term` as a linear form, or None if it is not linear."""
    if term.op == "number":
        return {_ONE: Fraction(term.value)}
    if term.op == "name":
        return {term: Fraction(1)}
    if term.op not in ("+", "-", "negate", "*", "/", "abs"):
        return None  # This includes angles, which are always inside a "wrap".
    parts = [part for part in map(_linear_form, term.args) if part is not None]
    if len(parts) < len(term.args):
        return None
    if term.op in ("abs", "negate"):
        return {term: Fraction(1)} if term.op == "abs" else _add_scaled({}, parts[0], Fraction(-1))
    left, right = parts
    if term.op in ("+", "-"):
        return _add_scaled(left, right, Fraction(1 if term.op == "+" else -1))
    if term.args[1].op == "number":
        return _add_scaled({}, left, right[_ONE] if term.op == "*" else 1 / right[_ONE])
    if term.op == "*" and term.args[0].op == "number":
        return _add_scaled({}, right, left[_ONE])
    return None


def _add_scaled(left: _LinearForm, right: _LinearForm, factor: Fraction) -> _LinearForm:
    return left | {term: left.get(term, 0) + factor * value for term, value in right.items()}


def input_ranges(
    hidden: Floats, faces: Sequence[HalfSpace], middle: Floats, radius: Floats
) -> tuple[Floats, Floats]:
    """Bound the units' inputs φ·hidden on the part of each box that lies within all `faces`.

    The boxes are `middle` ± `radius`. The result is lower and upper bounds, each [boxes, units].
    For any s, φ·w = s·(φ·normal) + φ·(w - s·normal), and φ·normal is at least the face's level.
    """
    centre, reach = middle @ hidden, radius @ abs(hidden)
    sizes = 1 + abs(middle) + radius
    low, high = centre - reach, centre + reach
    for face in faces:
        scale = face.normal @ hidden / (face.normal @ face.normal)
        along = np.outer(face.normal, scale)
        rest = hidden - along
        centre = scale * face.level + middle @ rest
        reach = radius @ abs(rest) + PAD * (sizes @ abs(along) + abs(scale * face.level))
        # fmax and fmin keep the box's own bound where this one overflowed to NaN.
        low = np.fmax(low, np.where(scale > 0, centre - reach, -np.inf))
        high = np.fmin(high, np.where(scale < 0, centre + reach, np.inf))
    pad = PAD * (sizes @ abs(hidden))
    return low - pad, high + pad
