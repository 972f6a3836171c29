import numpy as np
import pytest

from barrier_ros.examples.catalog import EXAMPLES
from barrier_ros.logs.read_runs import read_runs


# Each also gives its numbers as another type.
@pytest.mark.parametrize(("name", "runs"), [("jet", 2), ("aisle", 2.0), ("arm", "2e0")])
def test_recorded_runs_equal_the_simulated_ones(ros, tmp_path, name, runs):
    example, bag = EXAMPLES[name], tmp_path / "bag"
    recorder = ros.start("recorder", problem=example.problem_path, output=bag, use_sim_time=True)
    simulator = ros.start(
        "simulator",
        example=name,
        runs=runs,
        seed=5,
        speed=0,
        subscribers=1,
        before_run="/barrier_recorder/start_run",
        after_run="/barrier_recorder/stop_run",
    )
    assert simulator.wait(60) == 0
    assert recorder.end() == 0

    recorded = read_runs(example.problem(), [bag])
    for run, simulated in zip(recorded, example.simulate(2, 5), strict=True):
        assert run.times.tolist() == simulated.run.times.tolist()
        np.testing.assert_allclose(run.states, simulated.run.states, rtol=0, atol=1e-12)


@pytest.mark.parametrize(("faulty", "ending"), [(False, "arrived"), (True, "aborted")])
def test_missions_through_tf_and_an_action_equal_the_simulated_ones(ros, tmp_path, faulty, ending):
    example, bag = EXAMPLES["warehouse"], tmp_path / "bag"
    recorder = ros.start("recorder", problem=example.problem_path, output=bag)
    settings = {"runs": 3, "seed": 5, "faulty": faulty, "speed": 0, "subscribers": 1}
    assert ros.start("simulator", example="warehouse", **settings).wait(60) == 0
    assert recorder.end() == 0

    problem = example.problem()
    expected = example.simulate(3, 5, faulty=faulty)
    for run, simulated in zip(read_runs(problem, [bag]), expected, strict=True):
        assert (run.ending, run.flaws) == (ending, ())
        assert run.times.tolist() == simulated.run.times.tolist()
        assert abs(problem.difference(run.states, simulated.run.states)).max() < 1e-9


@pytest.mark.parametrize(
    ("example", "monitor", "cause"),
    [
        ("jet", "/barrier_monitor", "jet takes no commands"),
        ("warehouse", "a b", "not a valid name"),
    ],
)
def test_a_monitor_that_cannot_be_obeyed_is_refused(ros, example, monitor, cause):
    simulator = ros.start("simulator", example=example, monitor=monitor)
    assert simulator.wait(60) == 2
    assert cause in simulator.output
