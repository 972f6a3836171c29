"""How often the true risk exceeds ε, when certification is repeated at confidence 0.9.

The system is ẋ = x, unsafe at x ≥ 1 within 1 s. 93% of starts are uniform on [-0.1, 0.29], and 7%
on [0.37, 0.4], which is unsafe. A run follows from its start, so a grid gives the true risk.
"""

from dataclasses import dataclass

import numpy as np

from barrier_ros import NoCertificate, Problem, Run, certify, parse_problem
from barrier_ros.certificate.conditions import run_scores
from barrier_ros.runs.accounting import account_for
from benchmarks.measuring import print_header, print_row

REPEATS, RUNS, GRID = 200, 60, 1000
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


def calibrate(condition: str, method: str, repeats: int, grid: int = GRID) -> Trials:
    problem = growth_problem(condition, method)
    population = [account_for(problem, run) for run in growth_runs((np.arange(grid) + 0.5) / grid)]
    rows = []
    for seed in range(repeats):
        runs = growth_runs(np.random.default_rng(seed).random(RUNS))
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
