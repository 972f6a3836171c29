"""How well the warning separates real faulty runs from healthy ones, compared with a baseline.

Reads the public data in the folder BARRIER_ROS_DATA. A run's score is its highest B up to the
horizon. The baseline is a Gaussian at each time, fitted to the certificate's training runs.
"""

import os
import sys
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from scipy.stats import mannwhitneyu

from barrier_ros import Certificate, Run, certify, read_runs, replay
from barrier_ros.arrays import Floats
from barrier_ros.problem.loading.loader import parse_problem
from benchmarks.measuring import print_header, print_row

SEEDS = range(5)
_SHARED = {"on_end": "stop", "method": "holdout"}
SCREWDRIVING: dict[str, Any] = {
    "state": {
        "angle": {"range": [-200, 3500]},
        "torque": {"range": [-0.5, 3]},
        "elapsed": {"clock": True},
    },
    "horizon": 0.84,
    "max_gap": 0.05,
    **_SHARED,
}
UR3: dict[str, Any] = {
    "state": {
        **{f"Current_J{joint}": {"range": [-10, 10]} for joint in range(6)},
        "elapsed": {"clock": True},
    },
    "horizon": 22,
    "max_gap": 2.1,
    "confidence": 0.9,
    "train_share": 0.75,
    **_SHARED,
}
Score = Callable[[Floats], Floats]  # It scores states whose last column is the clock.


def gaussians(training: Sequence[Run], horizon: float) -> Score:
    states = np.concatenate([run.states[run.times <= horizon] for run in training])
    values, times = states[:, :-1], states[:, -1]
    step = float(np.median(np.diff(training[0].times)))
    grid = np.arange(0, times.max() + step, step)
    gaps = abs(times - grid[:, None])
    windows = gaps <= np.maximum(1.01 * step, np.sort(gaps)[:, 30:31])
    means = np.array([values[window].mean(axis=0) for window in windows])
    floor = np.diag(values.var(axis=0) / 1000)
    precisions = np.linalg.inv([np.cov(values[window].T) + floor for window in windows])

    def score(samples: Floats) -> Floats:
        at = abs(samples[:, -1:] - grid).argmin(axis=1)
        offsets = samples[:, :-1] - means[at]
        return np.asarray((offsets[:, None] @ precisions[at] @ offsets[:, :, None]).ravel())

    return score


def detection_figures(
    score: Score, horizon: float, healthy: Sequence[Run], faulty: Sequence[Run], rates: Floats
) -> list[float]:
    """Return the AUROC of `score`, and the fraction of faults found at each false-alarm rate."""
    good, bad = (
        np.array([score(run.states[run.times <= horizon]).max() for run in runs])
        for runs in (healthy, faulty)
    )
    auroc = mannwhitneyu(bad, good).statistic / (len(good) * len(bad))
    return [auroc, *((bad[:, None] > np.quantile(good, 1 - rates)).mean(axis=0))]


def alerted(certificate: Certificate, runs: Sequence[Run]) -> float:
    return float(np.mean([each.first_alert is not None for each in replay(certificate, runs)]))


def measure(
    name: str,
    document: dict[str, Any],
    splits: Sequence[tuple[list[Run], list[Run]]],
    faulty: list[Run],
    rates: Floats,
) -> None:
    ours, baseline_rows, claims = [], [], []
    for seed, (given, fresh) in enumerate(splits):
        problem = parse_problem({**document, "seed": seed})
        started = time.process_time()
        certificate = certify(problem, given)
        seconds = time.process_time() - started
        names = {record.name for record in certificate.runs if record.role == "training"}
        baseline = gaussians([run for run in given if run.name in names], problem.horizon)
        ours.append(detection_figures(certificate.barrier, problem.horizon, fresh, faulty, rates))
        baseline_rows.append(detection_figures(baseline, problem.horizon, fresh, faulty, rates))
        fractions = alerted(certificate, fresh), alerted(certificate, faulty)
        claims.append([certificate.epsilon, *fractions, seconds])
    epsilons, false, found, seconds = np.transpose(claims)
    for label, rows in (("baseline", baseline_rows), ("ours", ours)):
        auroc, *fractions = np.mean(rows, axis=0)
        at = ", ".join(f"{s:.1%} at {rate:.1%}" for s, rate in zip(fractions, rates, strict=True))
        rest = [
            f"{epsilons.mean():.2%}",
            f"{false.mean():.2%} ({(false > epsilons).sum()} of {len(false)} above ε)",
            f"{found.mean():.1%}",
            f"{seconds.max():.0f} s",
        ]
        print_row(name, label, f"{auroc:.3f}", at, *(rest if label == "ours" else [""] * 4))


def main() -> None:
    if not (folder := os.environ.get("BARRIER_ROS_DATA")):
        print("Not run: set BARRIER_ROS_DATA to the folder of the public data.", file=sys.stderr)
        return

    def read(document: dict[str, Any], table: str) -> list[Run]:
        return read_runs(parse_problem(document), [Path(folder, f"{table}.csv")])

    titles = ("ε", "fresh healthy runs alerted", "faulty runs alerted", "CPU to certify")
    print_header("data", "score", "AUROC", "found, at false warnings", *titles)
    given, fresh, faulty = (
        read(SCREWDRIVING, f"screwdriving/{name}") for name in ("certify", "healthy", "faulty")
    )
    splits = [(given, fresh) for _ in SEEDS]
    measure("screwdriving", SCREWDRIVING, splits, faulty, np.array([0.01, 0.076]))

    healthy, faulty = (read(UR3, f"ur3_cycles/{name}") for name in ("healthy", "faulty"))
    orders = [np.random.default_rng(seed).permutation(len(healthy)) for seed in SEEDS]
    splits = [([healthy[i] for i in o[:80]], [healthy[i] for i in o[80:]]) for o in orders]
    measure("ur3", UR3, splits, faulty, np.array([0.05]))


if __name__ == "__main__":
    main()
