"""The recorder's running ε agrees with what `certify` and `extend` give later."""

import pytest
from support.courier import courier_problem, drives, shifts

from barrier_ros import certify, extend
from barrier_ros.nodes.recorder.tally import Tally
from barrier_ros.state.sample import Sample


def progress_after(runs, problem, certificate=None):
    tally = Tally(problem, certificate)
    for run in runs:
        tally.set_active(True)
        tally.add(
            [Sample(t, tuple(x)) for t, x in zip(run.stamps_ns.tolist(), run.states, strict=True)]
        )
        tally.set_active(False)
        found = tally.progress()
    return found


@pytest.mark.parametrize("chained", [False, True])
def test_the_running_bound_allows_for_a_chain_that_nobody_declared(chained):
    problem, runs = courier_problem(start={"topic": "/running"}), drives(41, chained=chained)
    assert progress_after(runs, problem) == (41, 0, certify(problem, runs).epsilon)
    first = certify(problem, shifts(20, first=-20))
    extended = extend(first, runs)
    assert progress_after(runs, problem, first) == (41, extended.k, extended.epsilon)
