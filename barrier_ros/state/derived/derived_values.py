"""Inserts the derived variables, apart from the clock, among the measured ones of each sample."""

import math
from collections.abc import Callable, Mapping, Sequence

from barrier_ros.problem.model import Problem
from barrier_ros.state.sample import Sample

# Gives a derived variable's value from the measured values of the newest sample.
Formula = Callable[[Sequence[float]], float]


class DerivedValues:
    """Turns samples of `problem.measured` into samples of `problem`, which has no clock.

    `formulas` has one for each derived variable, by its name.
    """

    def __init__(self, problem: Problem, formulas: Mapping[str, Formula]) -> None:
        self._problem = problem
        self._formulas = {
            axis: formulas[each.name] for axis, each in enumerate(problem.variables) if each.inputs
        }
        self._last = dict.fromkeys(self._formulas, math.nan)

    def add_to_sample(self, sample: Sample) -> Sample:
        """Return `sample` with the derived values. A dropped reading gets the previous sample's."""
        if not sample.dropped:
            self._last = {axis: formula(sample.state) for axis, formula in self._formulas.items()}
        state = list(sample.state)
        for axis, value in self._last.items():
            state.insert(axis, value)
        missing = sample.missing
        if missing:
            names = {self._problem.measured.names[axis] for axis in missing}
            variables = enumerate(self._problem.variables)
            missing = tuple(axis for axis, v in variables if names & {v.name, *v.inputs})
        return sample._replace(state=tuple(state), missing=missing)
