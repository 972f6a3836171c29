"""Further systems and faults, to test the default settings on more than the examples."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from barrier_ros import Problem, parse_problem
from barrier_ros.arrays import Floats, wrap_angle
from barrier_ros.examples.catalog import Example
from barrier_ros.examples.dynamics import Batch

_NOISE = 0.01  # the largest measurement error, in each variable's unit
# This takes states [variables, runs], the seconds since each fault (0 before it), and its sign.
Rates = Callable[[Floats, Floats, Floats], list[Floats]]


@dataclass(frozen=True)
class Noisy:
    """Takes fine Euler steps from a uniform start. A fault begins between 1 s and 4 s."""

    rates: Rates
    low: tuple[float, ...]
    high: tuple[float, ...]
    angle: int

    def __call__(self, batch: Batch) -> tuple[Floats, Floats]:
        draws = [rng.uniform((*self.low, 1, -1), (*self.high, 4, 1)) for rng in batch.generators]
        *start, fault_s, side = np.transpose(draws)
        path, step_s = [np.array(start)], batch.step_s / 10
        for step in range(10 * batch.steps):
            since = np.maximum(step * step_s - fault_s, 0) * batch.faulty
            path.append(path[-1] + step_s * np.array(self.rates(path[-1], since, np.sign(side))))
        true = np.array(path[:: 10 // batch.substeps]).transpose(2, 0, 1)
        noise = [rng.uniform(-_NOISE, _NOISE, true.shape[1:]) for rng in batch.generators]
        measured = true + np.array(noise)
        for states in (measured, true):
            states[..., self.angle] = wrap_angle(states[..., self.angle])
        return measured, true


@dataclass(frozen=True, kw_only=True)
class Case(Example):
    label: str
    clearance: Callable[[Floats], Floats]
    document: dict[str, Any] = field(hash=False)

    def problem(self) -> Problem:
        common = {"max_gap": 2 * self.step_s, "warning_time": 0.2, "method": "holdout"}
        return parse_problem(self.document | common, self.name)


def _crane(x: Floats, since: Floats, side: Floats) -> list[Floats]:
    """A load hangs at ±π, so that its angle wraps in every swing. The fault amplifies the swing."""
    push = np.where(since > 0, 1.1 * np.tanh(3 * x[1]), -0.3 * x[1])
    return [x[1], 4 * np.sin(x[0]) + push - 0.1 * x[1] ** 3]


def _corridor(x: Floats, since: Floats, side: Floats) -> list[Floats]:
    """A robot drives west, at a yaw near ±π. The fault is a steering offset that slowly grows."""
    turn = 2 * wrap_angle(np.pi + np.arctan(x[1]) - x[2]) + 0.1 * side * since
    return [0.5 * np.cos(x[2]), 0.5 * np.sin(x[2]), turn]


def _variable(max_rate: float, *limits: float) -> dict[str, Any]:
    return {"max_rate": max_rate, "error": _NOISE} | (
        {"range": [*limits]} if limits else {"angle": True}
    )


CASES = (
    Case(
        "crane",
        Noisy(_crane, (np.pi - 0.5, -0.3), (np.pi + 0.5, 0.3), angle=0),
        0.02,
        has_fault=True,
        label="crane through ±π, pumped swing",
        clearance=lambda states: abs(states[:, 0]) - 1.8,
        document={
            "state": {"swing": _variable(3), "rate": _variable(6, -4, 4)},
            "initial": {"box": {"swing": [2.62, 3.66], "rate": [-0.32, 0.32]}},
            "unsafe": {"too_high": {"box": {"swing": [-1.8, 1.8]}}},
            "horizon": 12,
        },
    ),
    Case(
        "corridor",
        Noisy(_corridor, (-0.2, -0.3, np.pi - 0.2), (0.2, 0.3, np.pi + 0.2), angle=2),
        0.05,
        has_fault=True,
        label="corridor, slow steering drift",
        clearance=lambda states: 0.7 - abs(states[:, 1]),
        document={
            "state": {
                "x": _variable(0.5, -12, 1),
                "y": _variable(0.5, -1, 1),
                "yaw": _variable(1.5),
            },
            "initial": {"box": {"x": [-0.22, 0.22], "y": [-0.32, 0.32], "yaw": [2.92, 3.36]}},
            "unsafe": {"walls": {"where": "abs(y) >= 0.7"}},
            "horizon": 22,
        },
    ),
)
