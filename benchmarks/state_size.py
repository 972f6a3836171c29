"""Certification time against the size of the state, and the size at which the proofs fail.

The system is a ring of damped variables, ẋᵢ = -(xᵢ - 0.5) + 0.2·sin xᵢ₊₁, with 300 runs.
"""

import argparse
import time
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from barrier_ros import NoCertificate, Run, certify, parse_problem
from barrier_ros.examples.dynamics import Batch, Flow
from barrier_ros.problem.model import Problem
from benchmarks.measuring import print_header, print_row

SIZES = (2, 3, 4, 6, 8, 12, 16, 24, 64)
RUNS, STEPS, STEP_S = 300, 200, 0.01


def _unsafe_sets(names: list[str]) -> dict[str, Any]:
    return {
        "half-plane on 2": {"where": "x0 + x1 >= 2.4"},
        "ball on all": {"ball": {"center": dict.fromkeys(names, 1.4), "radius": 0.5}},
        "half-space on all": {"where": f"{' + '.join(names)} >= {1.2 * len(names)}"},
    }


def ring_runs(size: int, count: int = RUNS) -> list[Run]:
    flow = Flow(lambda x: 0.5 - x + 0.2 * np.sin(np.roll(x, -1, 0)), (-0.2,) * size, (0.2,) * size)
    generators = [np.random.default_rng([size, number]) for number in range(count)]
    states, _ = flow(Batch(generators, STEPS, STEP_S, substeps=1, faulty=False))
    stamps_ns = np.arange(STEPS + 1) * round(STEP_S * 1e9)
    return [Run(f"run{number}", stamps_ns, each) for number, each in enumerate(states)]


def ring_problem(condition: str, kind: str, size: int) -> Problem:
    names = [f"x{index}" for index in range(size)]
    document = {
        "state": {name: {"range": [-2, 2], "max_rate": 2.8} for name in names},
        "initial": {"box": {name: [-0.2, 0.2] for name in names}},
        "unsafe": {"region": _unsafe_sets(names)[kind]},
        "horizon": STEPS * STEP_S,
        "max_gap": STEP_S,
        "dynamics": {"max_speed": 2.8 * size**0.5, "lipschitz": 1.2},
        "condition": condition,
        "method": "holdout" if condition == "level" else "pick",
    }
    return parse_problem(document)


def _measure(condition: str, kind: str, size: int) -> tuple[float, float | None]:
    runs, started = ring_runs(size), time.process_time()
    try:
        epsilon = certify(ring_problem(condition, kind, size), runs).epsilon
    except NoCertificate:
        epsilon = None
    return time.process_time() - started, epsilon


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plot", type=Path, default=Path("out/state_size.png"))
    plot = parser.parse_args().plot
    figure = Figure(figsize=(7.5, 4.2), layout="constrained")
    axes = figure.subplots()
    _measure("level", "half-plane on 2", 2)  # loads torch
    print_header("condition, unsafe set", *(f"{size} variables" for size in SIZES))
    for condition in ("level", "rate"):
        for kind in _unsafe_sets(["x0"]):
            results = [_measure(condition, kind, size) for size in SIZES]
            cells = [f"{s:.1f} s, " + (f"ε {e:.3f}" if e else "none") for s, e in results]
            print_row(f"{condition}, {kind}", *cells)
            seconds, failed = np.array([(s, e is None) for s, e in results]).T
            style = "-" if condition == "level" else "--"
            axes.plot(SIZES, seconds, style, marker=".", label=f"{condition}, {kind}")
            axes.plot(np.array(SIZES)[failed > 0], seconds[failed > 0], "kx")
    axes.plot([], [], "kx", label="no certificate")
    axes.set(xlabel="state variables", ylabel="CPU seconds to certify", xscale="log", yscale="log")
    axes.set_xticks(SIZES, labels=list(map(str, SIZES)))
    axes.set_xticks([], minor=True)
    figure.legend(loc="outside right upper", fontsize="small")
    plot.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(plot, dpi=110)


if __name__ == "__main__":
    main()
