import numpy as np

from barrier_ros.examples.catalog import EXAMPLES
from barrier_ros.problem.loading.loader import parse_problem
from barrier_ros.report.plot_helpers import break_at_wrap, plot_style
from barrier_ros.report.projection_plot import ProjectionPlot
from barrier_ros.report.projections import choose_projections
from barrier_ros.report.run_groups import PASSING
from barrier_ros.report.run_traces import make_trace
from barrier_ros.runs.run import Run


def trace(states, values=None):
    run = Run("run", np.arange(len(states)), np.array(states, dtype=float))
    return make_trace(PASSING, run, np.zeros(len(states)) if values is None else values)


def aisle(**changes):
    return parse_problem({**EXAMPLES["aisle"].problem().document, **changes})


def test_each_unsafe_set_gets_a_view_and_a_view_says_what_it_lacks():
    projections = choose_projections(EXAMPLES["arm"].problem(), [])
    assert [projection.names for projection in projections] == [["q1", "q2"], ["q1", "q3"]]
    with plot_style():
        assert [ProjectionPlot(projection, [], None).missing for projection in projections] == [
            ["table"],
            ["fixture"],
        ]


def test_a_set_shows_in_other_views_where_the_runs_could_meet_it():
    problem = aisle(unsafe={"walls": "abs(x - 3) > 3.5 or abs(y) > 1.5", "spin": "yaw > 3"})
    traces = [trace([[0, 0, 0], [5, 0, 0]])]
    projection = choose_projections(problem, traces)[1]
    assert projection.names == ["x", "yaw"]
    with plot_style():
        assert ProjectionPlot(projection, traces, None).missing == []


def test_a_wall_thinner_than_a_cell_is_drawn_where_it_is():
    problem = aisle(unsafe={"box": {"x": [3.00001, 3.00002], "y": [0, 1]}})
    (projection,) = choose_projections(problem, [])
    cells = projection.touched_cells(problem.unsafe["unsafe"])
    (xs, ys), (rows, columns) = projection.ticks(len(cells)), cells.nonzero()
    corners = [xs[columns].min(), xs[columns].max(), ys[rows].min(), ys[rows].max()]
    np.testing.assert_allclose(corners, [3, 3, 0, 1], atol=0.02)


def test_a_slice_follows_a_valley_through_a_hidden_variable():
    def barrier(states):
        return np.hypot(states[:, 1], states[:, 2] - 0.3 * states[:, 0]) - 0.1

    x = np.linspace(-2, 8, 200)
    (projection,) = choose_projections(aisle(), [])
    values = projection.evaluate(barrier, np.column_stack([x, 0 * x, 0.3 * x]))
    ys = projection.ticks(len(values))[1]
    assert (values[abs(ys).argmin()] < 0).all()
    assert (values[abs(ys) > 0.1] > 0).all()


def test_the_view_zooms_in_on_the_runs_in_a_vast_domain():
    state = {name: {"range": [-1e4, 1e4], "max_rate": 1} for name in ("x", "y", "yaw")}
    (projection,) = choose_projections(aisle(state=state), [trace([[0, 0, 0], [1, 0, 0]])])
    assert (projection.high - projection.low < 20).all()
    assert projection.touched_cells(projection.problem.unsafe["pallet"]).any()


def test_a_start_in_the_wrong_unit_is_in_view():
    (projection,) = choose_projections(aisle(), [trace([[400, -200, 0], [500, -200, 0]])])
    assert projection.high[0] > 400
    assert projection.low[1] < -200


def test_no_line_is_drawn_across_the_picture_where_an_angle_wraps():
    (projection,) = choose_projections(aisle(unsafe="x > 7 and yaw > 3"), [])
    points = projection.project(np.array([[0, 0, 3.0], [1, 0, 3.1], [2, 0, 3.2]]))
    np.testing.assert_allclose(
        break_at_wrap(points, [False, True])[:, 1], [3.0, 3.1, np.nan, 3.2 - 2 * np.pi]
    )


def test_thinning_keeps_a_spike_and_both_ends():
    values = np.zeros(100_003)
    values[54_321] = 1
    thin = trace(np.arange(len(values))[:, None], values)
    assert len(thin.values) < 1_100
    assert {0, 54_321, 100_002} <= set(thin.states[:, 0])
