"""The `clock` variable: the seconds since the first sample of a run, and 0 outside a run."""

import numpy as np

from barrier_ros.arrays import NS_PER_S, Floats, Ints
from barrier_ros.problem.model import Problem
from barrier_ros.state.sample import Sample


class ElapsedTime:
    """Inserts the problem's clock variable, if it has one, among the logged variables."""

    def __init__(self, problem: Problem) -> None:
        self._axis = int(problem.clocks.argmax()) if problem.without_clock else None

    def add_to_states(self, stamps_ns: Ints, states: Floats) -> Floats:
        """Return the logged `states` of one run, which has `stamps_ns`, with the clock's column."""
        if self._axis is None:
            return states
        seconds = (stamps_ns - stamps_ns[:1]) / NS_PER_S
        return np.insert(np.asarray(states, np.float64), self._axis, seconds, axis=1)

    def add_to_sample(self, sample: Sample, start_ns: int | None) -> Sample:
        """Return `sample` with the clock's value. `start_ns` is its run's first stamp, or None."""
        if (axis := self._axis) is None:
            return sample
        seconds = 0.0 if start_ns is None else (sample.stamp_ns - start_ns) / NS_PER_S
        return sample._replace(state=(*sample.state[:axis], seconds, *sample.state[axis:]))
