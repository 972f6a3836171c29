import math
import re
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from barrier_ros.limits import MAX_EXPRESSION_DEPTH, MAX_EXPRESSION_LENGTH
from barrier_ros.problem.sets.expression_parser import ExpressionError, Node, parse
from barrier_ros.problem.sets.expression_resolver import parse_number
from barrier_ros.problem.sets.where_condition import Where

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=200)


def where(text):
    return Where(text, ["x", "y", "yaw", "goal"], [False, False, True, True])


def holds(text, x=0.0, y=0.0, yaw=0.0, goal=0.0):
    return bool(where(text).contains(np.array([[x, y, yaw, goal]], dtype=float))[0])


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1 + 2*3", 7),
        ("1 + 2^3*2", 17),
        ("-2**2", -4),
        ("2**-1*4", 2),
        ("2^3^2", 512),
        ("8/4/2", 1),
        ("1 - 2 - 3", -4),
        ("2*-3 + +1", -5),
        ("−1.5e1", -15),
        (".5 + 1.", 1.5),
        ("PI/2", math.pi / 2),
        ("hypot(3, 4) + max(1, 2, 3) - min(1, 2) + Abs(-1)", 8),
        ("sqrt(4) + exp(0) + log(1) + sin(0) + cos(0) + tan(0)", 4),
    ],
)
def test_arithmetic(text, value):
    assert parse_number(text) == value


@pytest.mark.parametrize(
    ("text", "inside", "outside"),
    [
        ("0 < x < 1", [0, 0.5, 1], [-0.001, 1.001]),
        ("not 0 <= x <= 1", [-1, 0, 1, 2], [0.5]),
        ("x < 0 or x > 1 and x > 2", [-1, 3], [0.5, 1.5]),
        ("NOT x > 0 AND x > -1", [-0.5], [-2, 1]),
        ("not (x < 0 || x ≥ 1) && X < 5", [0.5], [-1, 2]),
        ("x == 2", [2], [1.999, 2.001]),
        ("1 > 2 or x > 0", [1], [-1]),
        ("x**3 <= -8", [-2, -3], [-1, 3]),
        ("2**x >= 8", [3, 4], [2.9]),
    ],
)
def test_conditions_are_closed_sets(text, inside, outside):
    assert all(holds(text, x) for x in inside)
    assert not any(holds(text, x) for x in outside)


@pytest.mark.parametrize(
    "term", ["sqrt(x - 1)", "log(x)", "1/x", "x**-2", "(x - 1)**0.5", "tan(x + pi/2)", "x**y"]
)
@pytest.mark.parametrize(
    "shape",
    ["{} > 9", "not {} > -9", "min({}, 0) > 1", "({})**0 > 2", "sin({}) > 2", "0*({}) > 1"],
)
def test_an_undefined_point_is_in_the_set(term, shape):
    assert holds(shape.format(term), x=0.0)


def test_another_comparison_can_exclude_an_undefined_point():
    assert not holds("x >= 0 and sqrt(x) <= 1", x=-1)


@pytest.mark.parametrize(
    "length", ["sqrt(x**2 + y^2)", "sqrt(x*x + y*y)", "sqrt(2*x*x + y**2/4)", "hypot(x, y)"]
)
def test_a_length_is_defined_around_the_origin(length):
    box = np.ones((1, 4))
    assert not where(f"{length} >= 5").may_touch(-box, box)[0]


@pytest.mark.parametrize("turn", [-3, 0, 1, 1000])
@pytest.mark.parametrize(
    ("text", "inside", "outside"),
    [
        ("yaw >= 3", [3.01, math.pi, -math.pi], [2.99, -3.1]),
        ("abs(yaw) <= 0.3", [0.29, -0.29], [math.pi, 0.31]),
        ("-0.3 <= yaw <= 0.3", [0], [math.pi, -math.pi]),
        ("abs(yaw - 3) <= 0.3", [2.71, -3.0], [2.69, -2.9]),
        ("(3 - yaw)**2 <= 0.09", [2.71, -3.0], [2.69, -2.9]),
        ("yaw - goal >= 0.2", [-3.0], [3.1, 2.0]),
        ("cos(yaw) <= -0.99", [3.1, -3.1], [2.0]),
        ("sin(yaw/2) >= 0.9", [3.1], [-3.1]),
    ],
)
def test_angles_repeat_every_turn(text, inside, outside, turn):
    shift = turn * 2 * math.pi
    assert all(holds(text, yaw=yaw + shift, goal=3.0) for yaw in inside)
    assert not any(holds(text, yaw=yaw + shift, goal=3.0) for yaw in outside)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "expected a number or a name at character 1"),
        ("x", "needs a comparison"),
        ("x > 1 and y", "needs a comparison"),
        ("(x > 1) + 1 > 0", "a condition where a value belongs"),
        ("(x > 1", "expected an operator or ')'"),
        ("2x > 1", "expected an operator at character 2"),
        ("x = 1", "compare with"),
        ("x != 1", "boundary"),
        ("x² > 1", "write **2"),
        ("x > 1,5", "found ','"),
        ("x > 010", "octal"),
        ("x > 1e999", "too large"),
        ("x > 9**9**9**9", "too large"),
        ("x > sqrt(-1)", "undefined"),
        ("x/0 > 1", "divides by 0"),
        ("yow > 1", "did you mean 'yaw'"),
        ("sqr(x) > 1", "did you mean 'sqrt'"),
        ("min(x) > 1", "at least two values"),
        ("sin(x, y) > 1", "takes one value"),
        ("__import__(x) > 1", "unknown function"),
        ("x.__class__ > 1", "unknown name"),
        ("3 <= yaw <= 3.3", "use a box"),
        ("abs(yaw) > 30", "radians"),
        ("-0.3 <= yaw - 3 <= 0.3", "distance on the circle"),
        ("(" * 1000 + "x" + ")" * 1000 + " > 1", "nested deeper"),
        ("-" * 2000 + "x > 1", "nested deeper"),
        ("not " * 900 + "x > 1", "nested deeper"),
        ("x+" * 1500 + "x > 1", "nested deeper"),
        ("x^" * 1500 + "x > 1", "nested deeper"),
        (" " * MAX_EXPRESSION_LENGTH + "x > 1", "longer than"),
    ],
    ids=lambda text: text[:20],
)
def test_refusals_name_the_cause(text, cause):
    with pytest.raises(ExpressionError, match=re.escape(cause)):
        where(text)


def test_an_expression_at_the_limit_can_be_evaluated():
    depth = MAX_EXPRESSION_DEPTH - 3
    assert holds("max(0, " * depth + "yaw" + ")" * depth + " > 1", yaw=2)
    assert not holds("yaw+" * depth + "yaw > 1")


PRECEDENCE = {"+": 1, "-": 1, "*": 2, "/": 2, "negate": 3, "**": 4}
trees = st.recursive(
    st.floats(0, 1e9).map(lambda value: Node("number", value=abs(value)))
    | st.sampled_from("xy").map(lambda name: Node("name", name=name)),
    lambda inner: (
        st.builds(Node, st.sampled_from(["+", "-", "*", "/", "**"]), st.tuples(inner, inner))
        | st.builds(Node, st.just("negate"), st.tuples(inner))
    ),
    max_leaves=12,
)


def printed(node, floor=0):
    """Return the text of `node`, with only the brackets that the usual precedence needs."""
    if not node.args:
        return node.name or repr(node.value)
    precedence, from_right = PRECEDENCE[node.op], node.op == "**"
    if node.op == "negate":
        text = "-" + printed(node.args[0], precedence)
    else:
        left = printed(node.args[0], precedence + from_right)
        text = left + node.op + printed(node.args[1], precedence + (not from_right))
    return f"({text})" if precedence < floor else text


@seeded
@given(trees)
def test_a_printed_tree_parses_back(tree):
    assert parse(printed(tree)) == tree
    assert parse(printed(tree).replace("**", " ^ ")) == tree


WORDS = re.split(" ", "x y yaw pi 0 1 2.5 1e300 + - * / ^ ( ) , < >= == and or not abs( min( log(")


@seeded
@given(st.text(max_size=20) | st.lists(st.sampled_from(WORDS), max_size=12).map(" ".join))
def test_any_text_is_refused_or_can_be_evaluated(text):
    for candidate in (text, f"x < {text}"):
        with suppress(ExpressionError):
            assert where(candidate).contains(np.zeros((3, 4))).shape == (3,)
