"""How often the true risk exceeds ε, when certification is repeated at confidence 0.9.

The system is ẋ = x, unsafe at x ≥ 1 within 1 s. 93% of starts are uniform on [-0.1, 0.29], and 7%
on [0.37, 0.4], which is unsafe. The start determines the run, so a grid gives the true risk.

The traps are ways of recording that could make a count of runs misleading. In them a cart crashes
with a known probability, and ε must not be below it. dependent_runs.py adds runs that are not
independent.
"""

import os
import tempfile
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from barrier_ros import Certificate, NoCertificate, Problem, Run, certify, parse_problem, read_runs
from barrier_ros.certificate.conditions import run_scores
from barrier_ros.runs.classify import ClassifiedRun
from barrier_ros.runs.consistency import classify_runs
from barrier_ros.stats.independence import Dependence
from barrier_ros.stats.risk_bounds import epsilon_for
from barrier_ros.stats.run_table import tabulate
from benchmarks.dependent_runs import CASES, TITLES, dependence_row
from benchmarks.measuring import print_header, print_row

REPEATS, RUNS, GRID = 200, 60, 1000
RATE_GRID = 200  # `rate` is slow to evaluate; this finds the violating starts to within 0.25%
CRASH_PROBABILITY = 0.05
_EPOCH_NS = 1_750_000_000 * 10**9
_MAX_PROCESSES = 19  # one for each row
_STAMPS_NS = np.arange(101) * 10_000_000


def growth_problem(condition: str, method: str) -> Problem:
    return parse_problem(
        {
            "state": {"x": {"range": [-0.5, 1.2]}},
            "initial": {"box": {"x": [-0.1, 0.4]}},
            "unsafe": {"high": {"where": "x >= 1"}},
            "horizon": 1,
            "max_gap": 0.01,
            "confidence": 0.9,
            "dynamics": {"max_speed": 1.25, "lipschitz": 1},
            "condition": condition,
            "method": method,
        }
    )


def growth_runs(quantiles: np.ndarray) -> list[Run]:
    starts = np.interp(quantiles, (0, 0.93, 0.93, 1), (-0.1, 0.29, 0.37, 0.4))
    growth = np.exp(_STAMPS_NS / 1e9)[:, None]
    return [Run(f"run{i:04d}", _STAMPS_NS, start * growth) for i, start in enumerate(starts)]


@dataclass(frozen=True)
class Trials:
    epsilons: np.ndarray
    true_risks: np.ndarray
    refused: int


def violating_fraction(certificate: Certificate, population: list[ClassifiedRun]) -> float:
    """Return the fraction of `population` that violates `certificate`."""
    if certificate.problem.condition == "rate":
        scores = run_scores(certificate.problem, certificate, population)
        return sum(score > 0 for score in scores) / len(population)
    # This is what `run_scores` does, but with one call for all runs.
    usable = [classified.states for classified in population if classified.run_class == "usable"]
    starts = np.cumsum([0, *map(len, usable[:-1])])
    highest = np.maximum.reduceat(certificate.barrier(np.concatenate(usable)), starts)
    return (len(population) - int((highest <= 0).sum())) / len(population)


def calibrate(condition: str, method: str, repeats: int, grid: int = GRID) -> Trials:
    problem = growth_problem(condition, method)
    population = classify_runs(problem, growth_runs((np.arange(grid) + 0.5) / grid))
    rows = []
    for seed in range(repeats):
        runs = growth_runs(np.random.default_rng(seed).random(RUNS))
        try:
            certificate = certify(problem, runs)
        except NoCertificate:
            continue
        rows.append((certificate.epsilon, violating_fraction(certificate, population)))
    return Trials(*np.transpose(rows), refused=repeats - len(rows))


def cycle_runs(random: np.random.Generator, count: int) -> list[Run]:
    """Return `count` cycles of a machine, with varying speed and size and heavy-tailed noise."""
    times = _STAMPS_NS[::5] / 1e9
    pace, size = random.normal(1, 0.03, (2, count, 1))
    phase = 2 * np.pi * pace * times
    states = np.stack([size * np.sin(phase), np.cos(2 * phase)], axis=2)
    states += 0.02 * random.standard_t(4, states.shape)
    return [Run(f"run{i:04d}", _STAMPS_NS[::5], each) for i, each in enumerate(states)]


def calibrate_cycles(method: str, repeats: int, fresh: int = GRID) -> Trials:
    """Calibrate an envelope with a clock and no unsafe set. Fresh runs estimate the true risk."""
    state = {"a": {"range": [-9, 9]}, "b": {"range": [-9, 9]}, "elapsed": {"clock": True}}
    split = {"train_share" if method == "holdout" else "warmup": 0.4}
    settings = {"horizon": 1, "max_gap": 0.05, "confidence": 0.9, "method": method}
    problem = parse_problem({"state": state, **settings, **split})
    population = classify_runs(problem, cycle_runs(np.random.default_rng(10**6), fresh))
    rows = []
    for seed in range(repeats):
        certificate = certify(problem, cycle_runs(np.random.default_rng(seed), RUNS))
        rows.append((certificate.epsilon, violating_fraction(certificate, population)))
    return Trials(*np.transpose(rows), refused=0)


def cart_problem(**settings: object) -> Problem:
    """Return the problem of a cart on a rail, which crashes by driving into the wall."""
    state = {"x": {"range": [-1, 6], "max_rate": 5, "error": 0.03}}
    sets = {"initial": {"box": {"x": [-0.2, 0.2]}}, "unsafe": {"wall": "x >= 4"}}
    return parse_problem({"state": state, **sets, "max_gap": 0.1, "confidence": 0.9, **settings})


def _named_by_outcome(random: np.random.Generator, *, equal: bool, start_ns: int = 0) -> list[Run]:
    crashes = random.random(4 * RUNS) < CRASH_PROBABILITY
    starts = np.zeros(len(crashes)) if equal else random.uniform(-0.1, 0.1, len(crashes))
    ends = np.where(crashes, 4.2, starts - 0.1)
    legs = np.linspace(starts, ends, 11).T
    return [
        Run(
            f"{'crash' if leg[-1] >= 4 else 'run'}{i:03}",
            _STAMPS_NS[::10] + (start_ns and start_ns + i * 10**10),
            leg[:, None],
        )
        for i, leg in enumerate(legs)
    ]


def with_revealing_names(random: np.random.Generator) -> float:
    """Return ε for runs that are named after their outcome."""
    return certify(_BY_NAME, _named_by_outcome(random, equal=False)).epsilon


def with_two_kinds_of_run(random: np.random.Generator, *, dated: bool) -> float:
    """Return the lowest ε that the split allows, if all crashes are equal and so are the others.

    This bound is nearly exact, so it takes many tries to test, and they leave out the training.
    """
    runs = _named_by_outcome(random, equal=True, start_ns=_EPOCH_NS * dated)
    # Without dates, only the seed tells two data sets with as many crashes apart.
    problem = _BY_NAME if dated else replace(_BY_NAME, seed=int(random.integers(2**32)))
    hashes = {run.name: run.content_hash for run in runs}
    roles = Dependence(problem, tabulate(problem, runs)).split(hashes)
    tested = [name for name, role in roles.items() if role == "test"]
    return epsilon_for(problem, sum("crash" in name for name in tested), len(tested))


def parked_at_the_edge(random: np.random.Generator) -> float:
    """Return ε for one log in which the cart parks 2.5 σ inside the initial set between runs."""
    parked = np.full(600, 0.175)
    ends = np.where(random.random(RUNS) < CRASH_PROBABILITY, 4.2, random.uniform(2.5, 3, RUNS))
    legs = np.linspace(0.175, ends, 11).T
    x = np.concatenate([piece for leg in legs for piece in (parked, leg, leg[::-1])])
    x += random.normal(0, 0.01, len(x)).clip(-0.03, 0.03)
    with tempfile.TemporaryDirectory() as folder:
        log = Path(folder) / "shift.csv"
        rows = np.column_stack([np.arange(len(x)) / 10, x])
        np.savetxt(log, rows, "%.6f", ",", header="t,x", comments="")
        return certify(_PARKING, read_runs(_PARKING, [log])).epsilon


_BY_NAME = cart_problem(
    horizon=1, method="holdout", condition="rate", tightening="none", copies="keep"
)
_PARKING = cart_problem(horizon=2, method="holdout", start="initial_set")
TRAPS = {
    "telling names": (with_revealing_names, REPEATS),
    "two kinds of run, with dates": (partial(with_two_kinds_of_run, dated=True), 10 * REPEATS),
    "two kinds of run, a random seed": (partial(with_two_kinds_of_run, dated=False), 10 * REPEATS),
    "parking at the edge": (parked_at_the_edge, REPEATS),
}


def trap_row(name: str) -> tuple[object, ...]:
    trap, tries = TRAPS[name]
    epsilons = np.array([trap(np.random.default_rng(seed)) for seed in range(tries)])
    return (
        name,
        f"{(epsilons < CRASH_PROBABILITY).sum()} of {tries}",
        f"{epsilons.mean():.3f}",
        CRASH_PROBABILITY,
    )


def method_row(condition: str, method: str) -> tuple[object, ...]:
    if "clock" in condition:
        trials = calibrate_cycles(method, REPEATS)
    else:
        trials = calibrate(condition, method, REPEATS, RATE_GRID if condition == "rate" else GRID)
    return (
        condition,
        method,
        f"{(trials.true_risks > trials.epsilons).sum()} of {REPEATS}",
        trials.refused,
        f"{trials.epsilons.mean():.3f}",
        f"{trials.true_risks.mean():.3f}",
    )


def main() -> None:
    cores = len(os.sched_getaffinity(0))
    # Each trial has its own seed, so the results do not depend on the number of cores.
    with ProcessPoolExecutor(min(cores, _MAX_PROCESSES)) as pool:
        traps = [pool.submit(trap_row, name) for name in TRAPS]
        dependent = [pool.submit(dependence_row, name) for name in CASES]
        methods = [
            pool.submit(method_row, condition, method)
            for condition in ("rate", "level, with a clock", "level")  # the quickest last
            for method in ("pick", "subgradient", "holdout")
        ]
        print_header("trap", "chance of a crash above ε", "mean ε", "chance of a crash")
        for row in traps:
            print_row(*row.result())
        print()
        print_header(*TITLES)
        for row in dependent:
            print_row(*row.result())
        print()
        titles = "true risk above ε", "refused", "mean ε", "mean true risk"
        print_header("condition", "method", *titles)
        for row in methods:
            print_row(*row.result())


if __name__ == "__main__":
    main()
