"""The paper's experiments and the other examples, over five data seeds.

Each certificate is then tried on 10,000 fresh runs that are sampled ten times finer.
"""

import time
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from barrier_ros import Certificate, certify
from barrier_ros.arrays import NS_PER_S
from barrier_ros.barrier.onnx_runtime import OnnxBarrier
from barrier_ros.certificate.conditions import condition_excess
from barrier_ros.examples.catalog import EXAMPLES, Example
from barrier_ros.runs.classify import classify_run
from benchmarks.measuring import print_header, print_row, with_settings

SEEDS = range(5)
FRESH_RUNS, FRESH_SEED, FINER = 10_000, 1000, 10
_BATCH = 500

# For each example: the method, the tightening, and the figures that the paper reports.
EXPERIMENTS = {
    "jet": [("subgradient", "global", "ε 0.01492 ± 0.00140 in 367 s"), ("pick", "local", "")],
    "four_d": [("subgradient", "local", "ε 0.21450 ± 0.00910"), ("pick", "local", "")],
    "jet_partly_unsafe": [("holdout", None, ""), ("pick", None, ""), ("subgradient", None, "")],
    "jet_whole": [("pick", "local", "")],
}
QUOTED = (
    "Quoted from the paper, not measured: the method of Nejati et al. needed 257,149 state pairs "
    "and 5,123 s on jet, and reached a confidence of 1e-30 with 1e19 samples on four_d."
)


def fresh_rates(
    example: Example, certificates: Sequence[Certificate], runs: int = FRESH_RUNS
) -> tuple[list[float], float]:
    """Return the fraction of fresh runs that violates each certificate, and the unsafe fraction."""
    problem = certificates[0].problem
    barriers = [OnnxBarrier(certificate) for certificate in certificates]
    broken, unsafe = np.zeros(len(certificates)), 0
    for first in range(0, runs, _BATCH):
        count = min(_BATCH, runs - first)
        for fresh in example.simulate(count, FRESH_SEED, substeps=FINER, first=first):
            classified = classify_run(problem, fresh.run)
            unsafe += classified.entered_unsafe
            if problem.condition == "level":
                # `level` is a condition on the samples at the recorded rate.
                stamps_ns, states = fresh.run.stamps_ns[::FINER], fresh.run.states[::FINER]
                coarse = classify_run(
                    problem, replace(fresh.run, stamps_ns=stamps_ns, states=states)
                )
                classified = classified if classified.entered_unsafe else coarse
            if classified.run_class != "usable":
                broken += 1
                continue
            steps_s = np.diff(classified.stamps_ns, prepend=-1) / NS_PER_S
            for index, certificate in enumerate(certificates):
                values = barriers[index](classified.states)
                previous = np.concatenate([values[:1], values[:-1]])
                broken[index] += (
                    condition_excess(certificate, values, previous, steps_s) > 0
                ).any()
    return (broken / runs).tolist(), unsafe / runs


def main() -> None:
    titles = ("ε, mean", "ε, worst", "k", "time, mean (worst)", "fresh violations, mean (worst)")
    print_header("problem", "settings", *titles, "fresh unsafe", "the paper")
    for name, experiments in EXPERIMENTS.items():
        example = EXAMPLES[name]
        data = [[each.run for each in example.simulate(example.runs, seed)] for seed in SEEDS]
        certificates, seconds = [], []
        for method, tightening, _ in experiments:
            settings = {"method": method} | ({"tightening": tightening} if tightening else {})
            for runs in data:
                started = time.perf_counter()
                certificates.append(certify(with_settings(example.problem(), **settings), runs))
                seconds.append(time.perf_counter() - started)
        rates, unsafe = fresh_rates(example, certificates)
        for index, (method, tightening, reported) in enumerate(experiments):
            own = slice(index * len(SEEDS), (index + 1) * len(SEEDS))
            epsilons = [certificate.epsilon for certificate in certificates[own]]
            print_row(
                name,
                f"{method}, {tightening or 'level'}",
                f"{np.mean(epsilons):.5f}",
                f"{max(epsilons):.5f}",
                " ".join(str(certificate.k) for certificate in certificates[own]),
                f"{np.mean(seconds[own]):.1f} s ({max(seconds[own]):.1f})",
                f"{np.mean(rates[own]):.4f} ({max(rates[own]):.4f})",
                f"{unsafe:.4f}",
                reported,
            )
    print(f"\n{QUOTED}")


if __name__ == "__main__":
    main()
