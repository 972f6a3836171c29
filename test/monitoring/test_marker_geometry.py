import numpy as np
import pytest
from support.certificates import CART

from barrier_ros.monitoring.marker_geometry import CELLS, Plane, plane_axes
from barrier_ros.problem.loading.loader import parse_problem


def test_the_position_is_drawn_wherever_it_stands_in_the_state():
    problem = parse_problem({**CART, "state": dict(reversed(CART["state"].items()))})
    assert plane_axes(problem) == (2, 1)
    assert plane_axes(problem, ["yaw", "x"]) == (0, 2)


def test_the_contour_of_a_circle_is_closed_and_lies_on_it():
    plane = Plane(parse_problem(CART), (0, 1))
    points = plane.contour(np.linalg.norm(plane.corners - [2, 0.5], axis=-1) - 1.51)
    assert np.linalg.norm(points - [2, 0.5], axis=1) == pytest.approx(1.51, abs=1e-3)
    length = np.linalg.norm(points[::2] - points[1::2], axis=1).sum()
    assert length == pytest.approx(2 * np.pi * 1.51, rel=1e-2)


@pytest.mark.parametrize("fraction", [0.0, 0.3, 1.0])
def test_triangles_cover_just_the_cells(fraction):
    plane = Plane(parse_problem(CART), (0, 1))
    cells = (np.random.default_rng(0).random((CELLS // 4, CELLS)) < fraction).repeat(4, axis=0)
    a, b, c = plane.triangles(cells).reshape(-1, 3, 2).transpose(1, 2, 0)
    area = ((b - a)[0] * (c - a)[1] - (b - a)[1] * (c - a)[0]).sum() / 2
    assert area == pytest.approx(cells.mean() * 6 * 5)


def test_a_state_of_one_variable_is_a_strip_on_which_a_thin_set_shows():
    line = {"state": {"x": CART["state"]["x"]}, "initial": {"box": {"x": [0, 0.1]}}}
    problem = parse_problem({**CART, **line, "unsafe": {"wire": {"box": {"x": [3.01, 3.011]}}}})
    plane = Plane(problem, plane_axes(problem))
    points = plane.triangles(plane.touched(problem.unsafe["wire"], np.zeros(1), slice(None)))
    assert points[:, 0].min() <= 3.01 < 3.011 <= points[:, 0].max() < 3.1
    assert plane.point(np.array([2.0])) == (2.0, 0.0)
