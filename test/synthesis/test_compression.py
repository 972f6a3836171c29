"""The compression bound is only as true as the compression set."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from support.growth import STAMPS_NS, cut_short, saddle_problem, saddle_run, saddle_runs

from barrier_ros import Run, certify
from barrier_ros.barrier.onnx_graph import to_model
from barrier_ros.runs.classify import ClassifiedRun
from barrier_ros.runs.consistency import classify_runs
from barrier_ros.synthesis.choose_learner_and_train import learner_for, train
from barrier_ros.synthesis.determinism import one_thread
from barrier_ros.synthesis.learner import Objective
from barrier_ros.synthesis.rate import rate_learner
from barrier_ros.synthesis.subgradient import algorithm_1
from benchmarks.peer_systems import PEERS


def trained_on(problem, runs):
    with one_thread(problem):
        result = train(learner_for(problem), [], classify_runs(problem, runs))
    names = [sorted(a.run.name for a in part) for part in (result.trained, result.discarded)]
    bounded = result.bounded
    weights = to_model(bounded.barrier).SerializeToString()
    return *names, weights, bounded.initial_max, bounded.unsafe_min


def compression_of(problem, runs, tries=2):
    """The names that were trained on and discarded, once subsets have given the same result."""
    expected = trained_on(problem, runs)
    trained, discarded = expected[:2]
    compression = [run for run in runs if run.name in trained + discarded]
    others = [run for run in runs if run not in compression]
    assert len(others) > 5

    random = np.random.default_rng(0)
    # The learner that has just trained must have kept nothing, and a new one must agree.
    for extra, its in ((0, problem), (10, replace(problem)))[:tries]:
        chosen = compression + [others[i] for i in random.permutation(len(others))[:extra]]
        assert trained_on(its, [chosen[i] for i in random.permutation(len(chosen))]) == expected
    return trained, discarded


@pytest.mark.parametrize("condition", ["rate", "level"])
@pytest.mark.parametrize("method", ["pick", "subgradient"])
def test_the_compression_set_and_its_supersets_give_the_same_weights(method, condition):
    # One run grazes the unsafe set, so that under `rate` a fit fails.
    runs = [
        *saddle_runs(60, rightmost=0.28),
        saddle_run(0.345, name="near"),
        saddle_run(0.366, name="grazing"),
    ]
    runs[3] = cut_short(runs[3], 40)
    trained, discarded = compression_of(saddle_problem(method=method, condition=condition), runs)
    assert trained
    assert {"run003", "grazing"} <= set(discarded)


@pytest.mark.parametrize("method", ["pick", "subgradient"])
def test_the_same_holds_where_several_runs_are_trained_on(method):
    peer = replace(PEERS["barr3"], horizon=3)
    problem = peer.problem(condition="rate", method=method)
    trained, _ = compression_of(problem, peer.runs(30, seed=0))
    assert len(trained) > 1


@pytest.mark.parametrize("method", ["pick", "subgradient"])
def test_the_same_holds_where_the_work_runs_out(method, monkeypatch):
    # The work pays for no descent, and judging the runs after the first fit takes the rest.
    monkeypatch.setattr(rate_learner, "_TRAINING_WORK", 2.2e7)
    monkeypatch.setattr(rate_learner, "_USUAL_RUNS", 10**5)
    monkeypatch.setattr(rate_learner, "_MAX_JUDGED_STEPS", 10**7)
    learners, for_one_training = [], rate_learner.RateLearner.for_one_training

    def recorded(learner):
        learners.append(for_one_training(learner))
        return learners[-1]

    monkeypatch.setattr(rate_learner.RateLearner, "for_one_training", recorded)

    # Each of the two unsafe sets needs a fit of its own.
    problem = saddle_problem(
        method=method,
        state={"x": {"range": [-1.2, 1.2]}, "y": {"range": [-1, 1]}},
        initial={"box": {"x": [-0.4, 0.4], "y": [-0.5, 0.5]}},
        unsafe={"high": "x >= 1", "low": "x <= -1"},
    )
    near = [saddle_run(x, name=f"near{x}") for x in (0.31, 0.32, 0.33, -0.31, -0.32, -0.33)]
    trained, discarded = compression_of(problem, [*saddle_runs(20, rightmost=0.1), *near])
    assert len(trained) == 1
    assert len(discarded) >= 3
    (work_left,) = {learner._work_left for learner in learners}
    assert work_left < 0


@pytest.mark.parametrize("condition", ["rate", "level"])
@pytest.mark.parametrize("method", ["pick", "subgradient"])
def test_warmup_runs_are_recorded_and_do_not_count(method, condition):
    problem = saddle_problem(method=method, condition=condition, warmup=0.25)
    certificate = certify(problem, saddle_runs(40, rightmost=0.25))
    warmup = {record.name for record in certificate.runs if record.role == "warmup"}
    assert (len(warmup), certificate.n) == (10, 30)
    assert not warmup & set(certificate.compression)


def lines(*coefficients):
    """Runs whose losses are slope·θ + height, as in the paper's figure of Algorithm 1."""
    runs = {
        ClassifiedRun(Run(f"line{i}", STAMPS_NS[:1], np.array([pair], dtype=float)), "usable"): pair
        for i, pair in enumerate(coefficients)
    }
    objective = Objective(
        theta=torch.zeros(1, dtype=torch.float64),
        target=-10.0,
        rows=lambda classified: classified.run.states,
        loss_near=lambda _: lambda theta, rows: rows[:, 0] * theta + rows[:, 1],
        proved=lambda _: None,
    )
    return objective, list(runs)


def test_algorithm_1_jumps_to_a_misaligned_run_and_passes_over_an_aligned_one():
    objective, (first, aligned, opposed, low) = lines((-1, 1), (-0.9, 1.1), (1, -1), (1, -5))
    theta, compression = algorithm_1(objective, [first], [low, opposed, aligned, first])
    assert compression[:2] == [first, opposed]
    assert low not in compression
    # It joins only later, when it is the one that pulls against the rest.
    assert compression[2:] == [aligned]
    assert float(theta) == pytest.approx(2.1 / 1.9, abs=0.01)
