"""The example systems by name, each with its problem file."""

import shutil
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path

import numpy as np

from barrier_ros.arrays import Floats, to_ns
from barrier_ros.errors import InputError
from barrier_ros.examples import dynamics as systems
from barrier_ros.examples.dynamics import Batch, Flow, System
from barrier_ros.examples.navigation_map import NavigationMap
from barrier_ros.examples.warehouse_robot import STEP_S, Fault, Mission
from barrier_ros.problem.loading.loader import load_problem
from barrier_ros.problem.model import Problem
from barrier_ros.problem.sets.occupancy_map import Occupancy
from barrier_ros.runs.run import Run

_FOLDER = Path(__file__).parent
FAULT: Fault = "stuck_steering"  # of a faulty mission


@dataclass(frozen=True, eq=False)
class Simulated:
    run: Run  # as measured
    true_states: Floats


@dataclass(frozen=True)
class Missions:
    """A robot's missions on the one map of a problem, each along a route of such a length."""

    load: Callable[[], Problem]
    lengths: tuple[float, float]

    @cached_property
    def problem(self) -> Problem:
        return self.load()

    @cached_property
    def site(self) -> NavigationMap:
        (walls,) = self.problem.unsafe.values()
        assert isinstance(walls, Occupancy)
        return NavigationMap(walls, self.lengths)

    def begin(self, seed: int, number: int, fault: Fault | None = None) -> Mission:
        rng = np.random.default_rng([seed, number])
        return Mission(self.site, self.problem.horizon, rng, fault)


@dataclass(frozen=True)
class Example:
    name: str
    system: System | Missions
    step_s: float
    runs: int = 1000  # the usual count
    has_fault: bool = False
    files: tuple[str, ...] = ()  # that the problem file needs beside it
    shares: str = ""  # the example whose problem file it has

    @property
    def problem_path(self) -> Path:
        return _FOLDER / f"{self.shares or self.name}.yaml"

    def problem(self) -> Problem:
        return load_problem(self.problem_path)

    def copy_problem(self, folder: Path) -> None:
        shutil.copyfile(self.problem_path, folder / "problem.yaml")
        for name in self.files:
            shutil.copyfile(_FOLDER / name, folder / name)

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
        prefix = f"{self.name}_faulty" if faulty else self.name
        if isinstance(self.system, Missions):
            if substeps != 1:
                raise InputError(f"the example {self.name} has no finer samples")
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


_JET = Flow(systems.jet, (0.1, 0.1), (0.5, 0.5), fault=systems.surging_jet)
WAREHOUSE = Missions(lambda: load_problem(_FOLDER / "warehouse.yaml"), (6, 13))
_MAP = ("warehouse_map.yaml", "warehouse_map.png")

EXAMPLES: Mapping[str, Example] = {
    example.name: example
    for example in (
        Example("jet", _JET, 0.005, has_fault=True),
        Example("jet_whole", _JET, 0.005, has_fault=True),
        Example("jet_partly_unsafe", Flow(systems.jet, (0.9, 0.1), (1.0, 1.0)), 0.005),
        Example("four_d", Flow(systems.four_d, (0.75, 1.5, 1.5, 1.5), (1, 2, 2, 2)), 0.008, 100),
        Example("arm", Flow(systems.arm, (-0.1,) * 12, (0.1,) * 12), 0.01),
        Example("aisle", systems.aisle, 0.05, has_fault=True),
        Example("aisle_sim", partial(systems.aisle, drive=systems.GUESSED), 0.05, shares="aisle"),
        Example("aisle_robot", partial(systems.aisle, drive=systems.WORN), 0.05, shares="aisle"),
        Example("warehouse", WAREHOUSE, STEP_S, 400, has_fault=True, files=_MAP),
    )
}
