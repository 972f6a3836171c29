"""Trains the barrier of a certificate again, for comparisons that allow for rounding."""

import numpy as np

from barrier_ros.certificate.classify_and_split_runs import classify_before_estimation, prepare_runs
from barrier_ros.synthesis.choose_learner_and_train import train_prepared
from barrier_ros.synthesis.determinism import environment, one_thread
from barrier_ros.verification import original_learner


def trained(problem, runs):
    """The barrier with its bounds, and the sorted names of the compression set."""
    prepared = prepare_runs(problem, classify_before_estimation(problem, runs))
    with one_thread(problem):
        result = train_prepared(original_learner(problem), prepared, prepared.judged)
    return result.bounded, sorted(each.run.name for each in result.trained + result.discarded)


def rounds_as_when_made(certificate):
    """Whether the libraries and the processor are those that trained it, whatever the release."""
    here = environment(certificate.problem)
    return all(here[key] == certificate.environment[key] for key in here.keys() - {"barrier_ros"})


def assert_trains_again(certificate, runs, tolerance):
    """`verify` blames any difference on another processor, so this bounds the difference in B."""
    problem = certificate.problem
    again, compression = trained(problem, runs)
    assert compression == sorted(certificate.compression)
    anywhere = np.random.default_rng(0).uniform(problem.low, problem.high, (2000, len(problem.low)))
    states = np.concatenate([anywhere, *(run.states for run in runs)])
    found = np.append(again.barrier(states), [again.initial_max, again.unsafe_min])
    stored = np.append(
        certificate.barrier(states), [certificate.initial_max, certificate.unsafe_min]
    )
    difference = float(abs(found - stored).max())
    allowed = 0 if rounds_as_when_made(certificate) else tolerance
    assert difference <= allowed, f"B differs by {difference:.3g}, and may by {allowed:g}"
