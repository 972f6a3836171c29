"""The example systems by name, each with its problem file."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from barrier_ros.arrays import Floats, to_ns
from barrier_ros.errors import InputError
from barrier_ros.examples import systems
from barrier_ros.examples.systems import Batch, Flow, System
from barrier_ros.problem.loading.loader import load_problem
from barrier_ros.problem.model import Problem
from barrier_ros.runs.run import Run


@dataclass(frozen=True, eq=False)
class Simulated:
    run: Run  # as measured
    true_states: Floats


@dataclass(frozen=True)
class Example:
    name: str
    system: System
    step_s: float
    runs: int = 1000  # the usual count
    has_fault: bool = False

    @property
    def problem_path(self) -> Path:
        return Path(__file__).with_name(f"{self.name}.yaml")

    def problem(self) -> Problem:
        return load_problem(self.problem_path)

    def simulate(
        self, count: int, seed: int, *, faulty: bool = False, substeps: int = 1, first: int = 0
    ) -> list[Simulated]:
        """Runs `first` to `first + count - 1` of a seed, sampled `substeps` times a step."""
        if faulty and not self.has_fault:
            others = ", ".join(name for name, example in EXAMPLES.items() if example.has_fault)
            raise InputError(f"the example {self.name} has no fault; these have one: {others}")
        if not count:
            return []
        numbers = range(first, first + count)
        generators = [np.random.default_rng([seed, number]) for number in numbers]
        steps = round(self.problem().horizon / self.step_s)
        measured, true = self.system(Batch(generators, steps, self.step_s, substeps, faulty))
        stamps_ns = np.arange(steps * substeps + 1) * to_ns(self.step_s) // substeps
        prefix = f"{self.name}_faulty" if faulty else self.name
        return [
            Simulated(Run(f"{prefix}_{number:06d}", stamps_ns, states), true_states)
            for number, states, true_states in zip(numbers, measured, true, strict=True)
        ]


_JET = Flow(systems.jet, (0.1, 0.1), (0.5, 0.5), fault=systems.surging_jet)

EXAMPLES: Mapping[str, Example] = {
    example.name: example
    for example in (
        Example("jet", _JET, 0.005, has_fault=True),
        Example("jet_whole", _JET, 0.005, has_fault=True),
        Example("jet_partly_unsafe", Flow(systems.jet, (0.9, 0.1), (1.0, 1.0)), 0.005),
        Example("four_d", Flow(systems.four_d, (0.75, 1.5, 1.5, 1.5), (1, 2, 2, 2)), 0.008, 100),
        Example("arm", Flow(systems.arm, (-0.1,) * 12, (0.1,) * 12), 0.01),
        Example("aisle", systems.aisle, 0.05, has_fault=True),
    )
}
