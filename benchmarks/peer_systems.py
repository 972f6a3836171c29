"""Twelve systems from the benchmarks of other safety tools.

The dynamics and the sets are those of each source, except for the changes named. Horizons
and steps are ours where the source has none. The bounds on the dynamics were maximised numerically,
plus 2%: `rates` on the domain, the others on the domain widened by one step at top speed.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from barrier_ros import Run, parse_problem
from barrier_ros.arrays import Floats, to_ns
from barrier_ros.problem.model import Problem

Sides = Sequence[tuple[float, float]]

FOSSIL = "Fossil (oxford-oxcav/fossil)"
SCENARIO = "the paper's code (lukearcus/fossil_scenario)"
PROTECT = "PRoTECT (Kiguli/PRoTECT)"
ARCH = "ARCH-COMP, as in JuliaReach/ReachabilityAnalysis.jl"


def _box(sides: Sides) -> dict[str, Any]:
    return {"box": {f"x{axis + 1}": list(side) for axis, side in enumerate(sides)}}


def _disc(x1: float, x2: float, radius: float) -> dict[str, Any]:
    return {"ball": {"center": {"x1": x1, "x2": x2}, "radius": radius}}


@dataclass(frozen=True)
class Peer:
    source: str
    field: Callable[..., Sequence[Floats]]  # takes one array per variable, and returns their rates
    domain: Sides
    starts: Sides  # the initial set, or a box that holds `initial`
    unsafe: dict[str, Any]
    horizon: float
    step_s: float
    max_speed: float
    lipschitz: float
    rates: Sequence[float]
    initial: str | None = None
    on_exit: str = "violation"
    substeps: int = 1  # the RK4 steps between two samples
    goal: float = 0.1  # the highest ε that counts as certified

    def problem(self, **settings: Any) -> Problem:
        variables = enumerate(zip(self.domain, self.rates, strict=True), 1)
        document = {
            "state": {f"x{i}": {"range": list(side), "max_rate": r} for i, (side, r) in variables},
            "initial": self.initial or _box(self.starts),
            "unsafe": self.unsafe,
            "horizon": self.horizon,
            "max_gap": 1.001 * self.step_s,
            "dynamics": {"max_speed": self.max_speed, "lipschitz": self.lipschitz},
            "on_exit": self.on_exit,
        }
        return parse_problem(document | settings)

    @property
    def steps(self) -> int:
        return round(self.horizon / self.step_s)

    def first_states(self, count: int, seed: int) -> Floats:
        """Return `count` starts that are drawn uniformly from the initial set with `seed`."""
        shape = (40 * count, len(self.domain))
        states = np.random.default_rng(seed).uniform(*np.transpose(self.starts), shape)
        return states[self.problem().initial.contains(states)][:count]

    def advance(self, states: Floats, parts: int = 1) -> Floats:
        """Return `states` after each of `parts` equal parts of a step: [parts, runs, variables]."""
        repeats = -(-self.substeps // parts)
        x, h, path = np.ascontiguousarray(states.T), self.step_s / (parts * repeats), []
        for _ in range(parts * repeats):
            k1 = np.array(self.field(*x))
            k2 = np.array(self.field(*(x + h / 2 * k1)))
            k3 = np.array(self.field(*(x + h / 2 * k2)))
            x = x + h / 6 * (k1 + 2 * (k2 + k3) + np.array(self.field(*(x + h * k3))))
            path.append(x.T)
        return np.array(path[repeats - 1 :: repeats])

    def as_run(self, name: str, states: Floats) -> Run:
        """Return the rows of `states` that are not NaN as a run called `name`."""
        states = states[~np.isnan(states[:, 0])]
        return Run(name, np.arange(len(states)) * to_ns(self.step_s), states)

    def runs(self, count: int, seed: int) -> list[Run]:
        """Return `count` runs of `seed`. Each ends at the horizon, or when it leaves the domain."""
        problem, samples = self.problem(), [self.first_states(count, seed)]
        for _ in range(self.steps):
            active = np.where(problem.in_domain(samples[-1])[:, None], samples[-1], np.nan)
            samples.append(self.advance(active)[0])
        return [
            self.as_run(f"run{i}", states) for i, states in enumerate(np.stack(samples, axis=1))
        ]


def _steering(x: Floats, y: Floats, heading: Floats) -> Sequence[Floats]:
    sine, cosine = np.sin(heading), np.cos(heading)
    return sine, cosine, -sine + 3 * (x * sine + y * cosine) / (0.5 + x * x + y * y)


def _chain(*x: Floats) -> Sequence[Floats]:
    gains = (576, 2400, 4180, 3980, 2273, 800, 170, 20)
    return *x[1:], -np.dot(gains[: len(x)], x)


def _oscillator(x: Floats, y: Floats) -> Sequence[Floats]:
    return y, y - x - x * x * y


def _enzymes(*x: Floats) -> Sequence[Floats]:
    return (
        1.4 * x[2] - 0.9 * x[0],
        2.5 * x[4] - 1.5 * x[1],
        0.6 * x[6] - 0.8 * x[1] * x[2],
        2 - 1.3 * x[2] * x[3],
        0.7 * x[0] - x[3] * x[4],
        0.3 * x[0] - 3.1 * x[5],
        1.8 * x[5] - 1.6 * x[1] * x[6],
    )


def _spacecraft(x: Floats, y: Floats, vx: Floats, vy: Floats) -> Sequence[Floats]:
    """A chaser of 500 kg, in metres and minutes from a target in geostationary orbit."""
    gravity, radius = 3.986e14 * 60**2, 42_164e3
    rate = (gravity / radius**3) ** 0.5
    outward = rate**2 - gravity / np.hypot(radius + x, y) ** 3
    thrust_x = -28.8287 * x + 0.1005 * y - 1449.9754 * vx + 0.0046 * vy
    thrust_y = -0.087 * x - 33.2562 * y + 0.00462 * vx - 1451.5013 * vy
    return (
        vx,
        vy,
        outward * (radius + x) + 2 * rate * vy + thrust_x / 500,
        outward * y - 2 * rate * vx + thrust_y / 500,
    )


PEERS = {
    "darboux": Peer(
        f"{FOSSIL}, Barr1",
        lambda x, y: (y + 2 * x * y, 2 * x * x - x - y * y),
        domain=[(-2, 2)] * 2, starts=[(0, 1), (1, 2)], unsafe={"parabola": "x1 + x2**2 <= 0"},
        horizon=2, step_s=0.002, max_speed=10.7, lipschitz=10.6, rates=[10.2, 10.2],
        on_exit="stop",
    ),
    "barr3": Peer(
        f"{FOSSIL}, Barr3",
        lambda x, y: (y, x * x * x / 3 - x - y),
        domain=[(-3, 2.5), (-2, 1)], starts=[(-1.8, 2), (-0.5, 0.5)],
        initial="hypot(x1 - 1.5, x2) <= 0.5 or (-1.8 <= x1 <= -1.2 and -0.1 <= x2 <= 0.1)"
        " or (-1.4 <= x1 <= -1.2 and -0.5 <= x2 <= 0.1)",
        unsafe={
            "disc": _disc(-1, -1, 0.4),
            "upright": _box([(0.4, 0.6), (0.1, 0.5)]),
            "foot": _box([(0.4, 0.8), (0.1, 0.3)]),
        },
        horizon=10, step_s=0.01, max_speed=8.01, lipschitz=8.76, rates=[2.05, 7.17],
        on_exit="stop",
    ),
    "obstacle": Peer(
        f"{FOSSIL}, Barr4",
        _steering,
        domain=[(-2, 2), (-2, 2), (-1.57, 1.57)], starts=[(-0.1, 0.1), (-2, -1.8), (-0.52, 0.52)],
        unsafe={"post": _disc(0, 0, 0.2)},
        horizon=4, step_s=0.005, max_speed=3.35, lipschitz=6.11, rates=[1.02, 1.02, 3.19],
        on_exit="stop",
    ),
    # These two are so stiff that their bounds hold on the domain only.
    "high_order_4": Peer(
        f"{FOSSIL}, HighOrd4, with the boxes of {PROTECT} and wider ranges",
        _chain,
        domain=[(-6, 6), (-3, 3), (-3, 3), (-3, 3)], starts=[(0.5, 1.5)] * 4,
        unsafe={"corner": _box([(-2.4, -1.6)] * 4)},
        horizon=10, step_s=0.01, max_speed=36_000, lipschitz=6430,
        rates=[3.07, 3.07, 3.07, 36_000], substeps=40,
    ),
    "high_order_8": Peer(
        f"{FOSSIL}, HighOrd8, with wider ranges",
        _chain,
        domain=[(-side, side) for side in (7, 5, 5, 5, 10, 25, 90, 600)], starts=[(0.9, 1.1)] * 8,
        unsafe={"corner": _box([(-2.2, -1.8)] * 8)},
        horizon=5, step_s=0.005, max_speed=130_000, lipschitz=6890,
        rates=[5.12, 5.12, 5.12, 10.2, 25.6, 92.2, 615, 130_000], substeps=2,
    ),
    "spiral": Peer(
        f"{SCENARIO}, Spiral, as an ODE",
        lambda x, y: (-y, x - y),
        domain=[(-5, 5)] * 2, starts=[(-1, 1), (4, 4.5)],
        unsafe={"ledge": _box([(-5, -4.5), (-1, 1)])},
        horizon=10, step_s=0.01, max_speed=11.7, lipschitz=1.66, rates=[5.12, 10.2],
    ),
    "dc_motor": Peer(
        f"{SCENARIO}, DC_Motor, as an ODE and with wider ranges",
        lambda x, y: (-100 * x - y, x - 100 * y),
        domain=[(-0.1, 0.5), (-0.1, 1)], starts=[(0.1, 0.4), (0.1, 0.55)],
        unsafe={"corner": _box([(0.45, 0.5), (0.6, 1)])},
        horizon=0.05, step_s=0.0001, max_speed=116, lipschitz=103, rates=[52.3, 103],
    ),
    "van_der_pol_frame": Peer(
        f"{PROTECT}, VDP_ct of ARCH-COMP 2025, without noise",
        _oscillator,
        domain=[(-6, 6)] * 2, starts=[(-4.5, 4.5)] * 2,
        unsafe={"frame": "abs(x1) >= 5 or abs(x2) >= 5"},
        horizon=1.3, step_s=0.001, max_speed=250, lipschitz=90, rates=[6.15, 221],
        goal=0.15,  # some of its runs are unsafe
    ),
    "van_der_pol": Peer(
        ARCH,
        _oscillator,
        domain=[(-2.5, 2.5), (-3, 3)], starts=[(1.25, 1.55), (2.35, 2.45)],
        unsafe={"fast": "x2 >= 2.75"},
        horizon=7, step_s=0.005, max_speed=21.4, lipschitz=18.6, rates=[3.07, 18.7],
    ),
    "laub_loomis": Peer(
        f"{ARCH}, with W = 0.1",
        _enzymes,
        domain=[(0, 2), (0, 2), (0, 2), (1, 5.5), (0, 1.5), (0, 0.3), (0, 0.7)],
        starts=[(1.1, 1.3), (0.95, 1.15), (1.4, 1.6), (2.3, 2.5), (0.9, 1.1), (0, 0.2),
                (0.35, 0.55)],
        unsafe={"high": "x4 >= 5"},
        horizon=20, step_s=0.02, max_speed=22.8, lipschitz=8.96,
        rates=[2.87, 3.84, 3.28, 12.6, 8.46, 0.953, 2.3],
    ),
    "lotka_volterra": Peer(
        f"{ARCH}; the unsafe set is its guard circle, shrunk from 0.161",
        lambda x, y: (3 * x * (1 - y), y * (x - 1)),
        domain=[(0.6, 1.4)] * 2, starts=[(1.288, 1.312), (0.999, 1.001)],
        unsafe={"centre": _disc(1, 1, 0.1)},
        horizon=3.64, step_s=0.004, max_speed=1.86, lipschitz=4.58, rates=[1.72, 0.574],
    ),
    "rendezvous": Peer(
        f"{ARCH}, with the approach gains throughout",
        _spacecraft,
        domain=[(-1000, 20), (-450, 100), (-1, 20), (-1, 11)],
        starts=[(-925, -875), (-425, -375), (-0.001, 0.001), (-0.001, 0.001)],
        unsafe={"out_of_sight": "x1 >= -100 and abs(x2) + 0.57735 * x1 >= 0"},
        horizon=200, step_s=0.1, max_speed=137, lipschitz=3.15, rates=[20.5, 11.3, 62.1, 39.7],
    ),
}  # fmt: skip
