"""The example systems by name, each with its problem file."""

import shutil
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path

import numpy as np

from barrier_ros.arrays import Floats, to_ns
from barrier_ros.errors import InputError
from barrier_ros.examples import dynamics
from barrier_ros.examples.dynamics import Batch, Flow, System
from barrier_ros.examples.navigation_map import NavigationMap
from barrier_ros.examples.warehouse_robot import STEP_S, Fault, Mission
from barrier_ros.problem.loading.loader import load_problem
from barrier_ros.problem.model import Problem
from barrier_ros.problem.sets.occupancy_map import Occupancy
from barrier_ros.runs.run import Run

_FOLDER = Path(__file__).parent
FAULT: Fault = "stuck_steering"  # the fault of a faulty mission


@dataclass(frozen=True, eq=False)
class Simulated:
    """One simulated run, and the true states behind its measurements."""

    run: Run
    true_states: Floats


@dataclass(frozen=True)
class Missions:
    """Generates missions on the one map of the problem that `load` returns."""

    load: Callable[[], Problem]
    route_lengths: tuple[float, float]  # the shortest and the longest, in metres

    @cached_property
    def problem(self) -> Problem:
        """The problem, which is loaded on first use."""
        return self.load()

    @cached_property
    def map(self) -> NavigationMap:
        """The map that is the problem's unsafe set."""
        (walls,) = self.problem.unsafe.values()
        assert isinstance(walls, Occupancy)
        return NavigationMap(walls, self.route_lengths)

    def begin(self, seed: int, number: int, fault: Fault | None = None) -> Mission:
        """Return mission `number` of `seed` before its first step, with an optional `fault`."""
        rng = np.random.default_rng([seed, number])
        return Mission(self.map, self.problem.horizon, rng, fault)


@dataclass(frozen=True)
class Example:
    """A simulated system that is sampled every `step_s` seconds, and its problem file."""

    name: str
    system: System | Missions
    step_s: float
    runs: int = 1000  # the default number of runs
    has_fault: bool = False
    files: tuple[str, ...] = ()  # the files that the problem file refers to
    problem_name: str = ""  # set if it uses another example's problem file

    @property
    def problem_path(self) -> Path:
        """The path of the problem file."""
        return _FOLDER / f"{self.problem_name or self.name}.yaml"

    def problem(self) -> Problem:
        """Load and return the problem."""
        return load_problem(self.problem_path)

    def copy_problem(self, folder: Path) -> None:
        """Copy the problem file, as problem.yaml, and the files that it needs into `folder`."""
        shutil.copyfile(self.problem_path, folder / "problem.yaml")
        for name in self.files:
            shutil.copyfile(_FOLDER / name, folder / name)

    def simulate(
        self, count: int, seed: int, *, faulty: bool = False, substeps: int = 1, first: int = 0
    ) -> list[Simulated]:
        """Return `count` runs of `seed` from number `first` on, with `substeps` samples a step."""
        if faulty and not self.has_fault:
            others = ", ".join(name for name, example in EXAMPLES.items() if example.has_fault)
            raise InputError(f"the example {self.name} has no fault; these have one: {others}")
        if not count:
            return []
        numbers = range(first, first + count)
        prefix = f"{self.name}_faulty" if faulty else self.name
        if isinstance(self.system, Missions):
            if substeps != 1:
                raise InputError(f"the example {self.name} cannot be sampled more finely")
            missions = (self.system.begin(seed, n, FAULT if faulty else None) for n in numbers)
            return [
                Simulated(mission.play().as_run(f"{prefix}_{number:06d}"), np.array(mission.true))
                for number, mission in zip(numbers, missions, strict=True)
            ]
        generators = [np.random.default_rng([seed, number]) for number in numbers]
        steps = round(self.problem().horizon / self.step_s)
        measured, true = self.system(Batch(generators, steps, self.step_s, substeps, faulty))
        stamps_ns = np.arange(steps * substeps + 1) * to_ns(self.step_s) // substeps
        return [
            Simulated(Run(f"{prefix}_{number:06d}", stamps_ns, states), true_states)
            for number, states, true_states in zip(numbers, measured, true, strict=True)
        ]


_JET = Flow(dynamics.jet, (0.1, 0.1), (0.5, 0.5), fault=dynamics.surging_jet)
_RANDOMISED_AISLE = partial(dynamics.aisle, drive=dynamics.RANDOMISED)
_WORN_AISLE = partial(dynamics.aisle, drive=dynamics.WORN)
WAREHOUSE = Missions(lambda: load_problem(_FOLDER / "warehouse.yaml"), (6, 13))
_MAP_FILES = ("warehouse_map.yaml", "warehouse_map.png")

EXAMPLES: Mapping[str, Example] = {
    example.name: example
    for example in (
        Example("jet", _JET, 0.005, has_fault=True),
        Example("jet_whole", _JET, 0.005, has_fault=True),
        Example("jet_partly_unsafe", Flow(dynamics.jet, (0.9, 0.1), (1.0, 1.0)), 0.005),
        Example("four_d", Flow(dynamics.four_d, (0.75, 1.5, 1.5, 1.5), (1, 2, 2, 2)), 0.008, 100),
        Example("arm", Flow(dynamics.arm, (-0.1,) * 12, (0.1,) * 12), 0.01),
        Example("aisle", dynamics.aisle, 0.05, has_fault=True),
        Example("aisle_sim", _RANDOMISED_AISLE, 0.05, problem_name="aisle"),
        Example("aisle_robot", _WORN_AISLE, 0.05, problem_name="aisle"),
        Example("warehouse", WAREHOUSE, STEP_S, 400, has_fault=True, files=_MAP_FILES),
    )
}
