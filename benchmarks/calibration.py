"""How often the true risk exceeds ε, when certification is repeated at confidence 0.9.

The system is ẋ = x from a start uniform on [-0.1, 0.4], unsafe at x ≥ 1 within 1 s, so 6.4% of
runs are unsafe. A run follows from its start, so a grid of starts gives the true risk.
"""

from dataclasses import dataclass

import numpy as np

from barrier_ros import NoCertificate, Problem, Run, certify, parse_problem
from barrier_ros.certificate.conditions import run_scores
from barrier_ros.runs.accounting import account_for
from benchmarks.measuring import print_header, print_row

REPEATS, RUNS, GRID = 200, 60, 1000
_STARTS = (-0.1, 0.4)
_STAMPS_NS = np.arange(101) * 10_000_000


def growth_problem(condition: str, method: str) -> Problem:
    return parse_problem(
        {
            "state": {"x": {"range": [-0.5, 1.2]}},
            "initial": {"box": {"x": list(_STARTS)}},
            "unsafe": {"high": {"where": "x >= 1"}},
            "horizon": 1,
            "max_gap": 0.01,
            "confidence": 0.9,
            "dynamics": {"max_speed": 1.25, "lipschitz": 1},
            "condition": condition,
            "method": method,
        }
    )


def growth_runs(starts: np.ndarray) -> list[Run]:
    growth = np.exp(_STAMPS_NS / 1e9)[:, None]
    return [Run(f"run{i:04d}", _STAMPS_NS, start * growth) for i, start in enumerate(starts)]


@dataclass(frozen=True)
class Trials:
    epsilons: np.ndarray
    true_risks: np.ndarray
    refused: int


def calibrate(condition: str, method: str, repeats: int, grid: int = GRID) -> Trials:
    problem = growth_problem(condition, method)
    starts = np.interp((np.arange(grid) + 0.5) / grid, (0, 1), _STARTS)
    population = [account_for(problem, run) for run in growth_runs(starts)]
    rows = []
    for seed in range(repeats):
        runs = growth_runs(np.random.default_rng(seed).uniform(*_STARTS, RUNS))
        try:
            certificate = certify(problem, runs)
        except NoCertificate:
            continue
        risk = np.mean(np.array(run_scores(problem, certificate, population)) > 0)
        rows.append((certificate.epsilon, risk))
    return Trials(*np.transpose(rows), refused=repeats - len(rows))


def main() -> None:
    print_header("condition", "method", "true risk above ε", "refused", "mean ε", "mean true risk")
    for condition in ("level", "rate"):
        for method in ("pick", "subgradient", "holdout"):
            trials = calibrate(condition, method, REPEATS)
            print_row(
                condition,
                method,
                f"{(trials.true_risks > trials.epsilons).sum()} of {REPEATS}",
                trials.refused,
                f"{trials.epsilons.mean():.3f}",
                f"{trials.true_risks.mean():.3f}",
            )


if __name__ == "__main__":
    main()
