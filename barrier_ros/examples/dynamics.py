"""The dynamics of the examples. Each simulates many runs at once, none affecting another."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from barrier_ros.arrays import Floats, wrap_angle

VectorField = Callable[[Floats], Floats]  # maps states [variables, runs] to their rates


@dataclass(frozen=True)
class Batch:
    """The runs to simulate: `steps` of `step_s` seconds, with `substeps` samples in each."""

    generators: list[np.random.Generator]  # one for each run
    steps: int
    step_s: float
    substeps: int
    faulty: bool


# A system returns the measured and the true states, each [runs, samples, variables].
System = Callable[[Batch], tuple[Floats, Floats]]


@dataclass(frozen=True)
class Flow:
    """Integrates ẋ = `field`(x) by RK4 from a uniform start in a box, with exact measurements."""

    field: VectorField
    low: tuple[float, ...]
    high: tuple[float, ...]
    fault: VectorField | None = None

    def __call__(self, batch: Batch) -> tuple[Floats, Floats]:
        field = self.fault if batch.faulty and self.fault else self.field
        step_s = batch.step_s / batch.substeps
        states = np.empty((batch.steps * batch.substeps + 1, len(self.low), len(batch.generators)))
        states[0] = np.transpose([rng.uniform(self.low, self.high) for rng in batch.generators])
        for index, x in enumerate(states[:-1]):
            k1 = field(x)
            k2 = field(x + step_s / 2 * k1)
            k3 = field(x + step_s / 2 * k2)
            k4 = field(x + step_s * k3)
            states[index + 1] = x + step_s / 6 * (k1 + 2 * k2 + 2 * k3 + k4)
        runs = np.ascontiguousarray(states.transpose(2, 0, 1))
        return runs, runs


def jet(x: Floats) -> Floats:
    """Return the rates of the states `x` of the paper's jet engine."""
    return np.array([-x[1] - x[0] * x[0] * (1.5 + 0.5 * x[0]), x[0]])


def surging_jet(x: Floats) -> Floats:
    """Return the rates of `x` under a made-up fault that pulls the engine into its surge region."""
    return 0.85 - x


def four_d(x: Floats) -> Floats:
    """Return the rates of the states `x` of the paper's four-dimensional system."""
    dx1 = x[0] + x[0] * x[1] / 5 - x[2] * x[3] / 2
    dx4 = -x[0] - x[1] * x[1] + np.sin(x[3])
    return np.array([dx1, np.cos(x[3]), 0.01 * np.sqrt(np.abs(x[0])), dx4])


_ARM_GOAL = np.array([[1], [0.5], [-0.5], [0.8], [-0.8], [0.3]])


def arm(x: Floats) -> Floats:
    """Return the rates of `x`, the six positions and six speeds of an arm under PD control."""
    q, v = x[:6], x[6:]
    return np.concatenate([v, -4 * (q - _ARM_GOAL) - 3 * v + 0.5 * np.sin(np.roll(q, -1, axis=0))])


_WAYPOINTS = np.array([(1.5, 0), (2.5, 1.3), (4, 1.3), (5, 0), (6.5, 0)])


@dataclass(frozen=True)
class Drive:
    """How a drive deviates from its commands. Each run draws its values from these ranges."""

    lag_s: tuple[float, float] = (0, 0)  # the time constant of the turn rate
    pull: tuple[float, float] = (0, 0)  # a bias of the turn rate in rad/s, as from unequal wheels
    grip: tuple[float, float] = (1, 1)  # the fraction of the speed that is not lost to slip
    dead_band: float = 0  # smaller turn rates have no effect


PERFECT = Drive()
RANDOMISED = Drive(lag_s=(0, 0.25), pull=(-0.06, 0.06), grip=(0.9, 1))
WORN = Drive(lag_s=(0.12, 0.18), pull=(0.02, 0.04), grip=(0.93, 0.97), dead_band=0.03)


def aisle(batch: Batch, drive: Drive = PERFECT) -> tuple[Floats, Floats]:
    """Simulate `batch` for a unicycle with `drive` that passes a pallet. Its steering may stick."""
    low, high = (0, -0.3, -0.3, 0.42, 1, -0.6), (0.5, 0.3, 0.3, 0.5, 9, 0.6)
    draws = np.array([rng.uniform(low, high) for rng in batch.generators])
    cruise, fault_s, stuck_turn = draws[:, 3:].T
    ranges = np.transpose([drive.lag_s, drive.pull, drive.grip])
    lag_s, pull, grip = np.transpose(
        [ranges[0] if drive == PERFECT else rng.uniform(*ranges) for rng in batch.generators]
    )
    noise = np.array([_noise(rng, batch) for rng in batch.generators])
    inertia, turning = lag_s / (lag_s + batch.step_s), np.zeros(len(draws))
    true = np.empty_like(noise)
    true[:, 0] = draws[:, :3]
    fractions = np.arange(1, batch.substeps + 1)[:, None] / batch.substeps
    leg, last_leg = np.zeros(len(draws), dtype=np.int64), len(_WAYPOINTS) - 1
    for step in range(batch.steps):
        now = step * batch.substeps
        seen = true[:, now] + noise[:, now]
        leg += (np.hypot(*(_WAYPOINTS[leg] - seen[:, :2]).T) < 0.35) & (leg < last_leg)
        dx, dy = (_WAYPOINTS[leg] - seen[:, :2]).T
        turn = np.clip(2 * wrap_angle(np.arctan2(dy, dx) - seen[:, 2]), -1, 1)
        speed = cruise * np.where(leg == last_leg, np.clip(np.hypot(dx, dy) - 0.2, 0, 1), 1)
        turning = inertia * turning + (1 - inertia) * np.where(abs(turn) < drive.dead_band, 0, turn)
        turn, speed = np.clip(turning + pull * (speed > 0), -1, 1), speed * grip
        stuck = batch.faulty & (step * batch.step_s >= fault_s)
        turn, speed = np.where(stuck, stuck_turn, turn), np.where(stuck, cruise, speed)
        yaw = true[:, now, 2]
        move = batch.step_s * np.stack([speed * np.cos(yaw), speed * np.sin(yaw), turn], axis=1)
        # Finer samples lie on the straight Euler step, so that they belong to the same run.
        true[:, now + 1 : now + 1 + batch.substeps] = true[:, now, None] + fractions * move[:, None]
    measured = true + noise
    for states in (measured, true):
        states[..., 2] = wrap_angle(states[..., 2])
    return measured, true


def _noise(rng: np.random.Generator, batch: Batch) -> Floats:
    """Draw the noise. The controller's samples come first, so `substeps` does not change them."""
    seen = rng.normal(0, 0.01, (batch.steps + 1, 3))
    if batch.substeps == 1:
        return seen.clip(-0.03, 0.03)
    noise = rng.normal(0, 0.01, (batch.steps * batch.substeps + 1, 3))
    noise[:: batch.substeps] = seen
    return noise.clip(-0.03, 0.03)
