"""Certification of other tools' systems from 300 runs, all with the same defaults.

Each certificate is then tried on 10,000 fresh runs that are sampled ten times finer, and its
bounds α and γ on dense samples of the sets.
"""

import argparse
import time
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from joblib import Parallel, delayed

from barrier_ros import Certificate, NoCertificate, certify
from barrier_ros.arrays import Bools, Floats
from barrier_ros.barrier.branch_and_bound import BoxedSet
from barrier_ros.barrier.mlp import TanhNetwork
from barrier_ros.barrier.set_bounds import boxed_initial_set, boxed_unsafe_sets
from barrier_ros.certificate.conditions import condition_excess, run_score
from barrier_ros.runs.classify import classify_run
from barrier_ros.synthesis.set_sampling import sample_boundary, sample_box
from benchmarks.measuring import print_header, print_row
from benchmarks.peer_systems import PEERS, Peer

RUNS, MAX_SECONDS = 300, 60
FRESH_RUNS, FRESH_SEED, FINER = 10_000, 1000, 10
DENSE_POINTS = 200_000
_BATCH = 2000

_TOO_COARSE = ("high_order_4", "high_order_8", "rendezvous")
# A row's settings, and the systems that have no known sound certificate at their step.
ROWS = {
    "level, holdout": ({"condition": "level", "method": "holdout"}, ("van_der_pol",)),
    "rate, pick, none": ({"condition": "rate", "method": "pick", "tightening": "none"}, ()),
    "rate, pick, local": ({"condition": "rate", "method": "pick"}, _TOO_COARSE),
    "rate, subgradient, local": ({"condition": "rate", "method": "subgradient"}, _TOO_COARSE),
}


@dataclass
class Fresh:
    """Counts of fresh runs."""

    broken: int = 0  # They break the condition or are unsafe, where the claim covers them.
    unsafe: int = 0
    missed: int = 0  # Broken, but fine at the recorded rate. A single one refutes a proof.


def _values(certificate: Certificate, states: Floats) -> Floats:
    """Return B, up to a constant under `rate`. Using exp in place is twice as fast as tanh."""
    network = certificate.barrier.body
    if not isinstance(network, TanhNetwork):
        return certificate.barrier(states)
    features = np.ascontiguousarray(certificate.barrier.features(states).T)
    values = network.skip @ features
    for weights, bias, out in zip(network.hidden.T, network.bias, network.out, strict=True):
        unit = -2 * weights @ features
        unit -= 2 * bias
        np.exp(unit.clip(-80, 80, out=unit), out=unit)
        unit += 1
        values += np.divide(2 * out, unit, out=unit)
    return values


def _verdicts(
    certificate: Certificate, peer: Peer, path: Floats, entered: Bools
) -> tuple[Bools, Bools]:
    """Return which runs break the condition on one step's fine `path`, and which are unsafe."""
    problem = certificate.problem
    between = problem.condition == "level" or problem.tightening != "none"
    # Only a tightened `rate` says how B moves between the recorded samples.
    checked = path if between and problem.condition == "rate" else path[::FINER]
    values = _values(certificate, checked.reshape(-1, path.shape[2])).reshape(len(checked), -1)
    excess = condition_excess(
        certificate, values[1:], values[:-1], peer.step_s / (len(checked) - 1)
    )
    broken = (excess > 0).any(axis=0)
    if problem.on_exit == "violation":
        broken |= ~problem.in_domain(path[-1])
    unsafe = entered.any(axis=0) if between else entered[-1]
    return broken | unsafe, unsafe


def try_fresh(peer: Peer, certificates: Sequence[Certificate], runs: int) -> list[Fresh]:
    problem, counts = peer.problem(), [Fresh() for _ in certificates]
    for starts in np.array_split(peer.first_states(runs, FRESH_SEED), -(-runs // _BATCH)):
        recorded = np.full((peer.steps + 1, *starts.shape), np.nan)
        recorded[0] = starts
        found = np.zeros((len(certificates), 2, len(starts)), dtype=bool)
        for step in range(peer.steps):
            active = np.flatnonzero(problem.in_domain(recorded[step]))
            if not len(active):
                break
            states = recorded[step, active]
            path = np.concatenate([states[None], peer.advance(states, FINER)])
            recorded[step + 1, active] = path[-1]
            points = path[1:].reshape(-1, starts.shape[1])
            inside = np.any([region.contains(points) for region in problem.unsafe.values()], axis=0)
            for flags, certificate in zip(found, certificates, strict=True):
                flags[:, active] |= _verdicts(certificate, peer, path, inside.reshape(FINER, -1))
        for count, (broken, unsafe), certificate in zip(counts, found, certificates, strict=True):
            count.broken += int(broken.sum())
            count.unsafe += int(unsafe.sum())
            for index in np.flatnonzero(broken):
                classified = classify_run(
                    certificate.problem, peer.as_run("fresh", recorded[:, index])
                )
                count.missed += run_score(certificate.problem, certificate, classified) <= 0
    return counts


def bounds_hold(certificate: Certificate, points: int = DENSE_POINTS) -> bool:
    """Return whether α and γ hold at random `points` of the sets and of their boundaries."""
    problem, random = certificate.problem, np.random.default_rng(0)

    def values(boxed_set: BoxedSet) -> Floats:
        states = sample_box(boxed_set.low, boxed_set.high, points, random)
        inside = boxed_set.region.contains(states)
        edge = sample_boundary(
            boxed_set.region, states[inside][: points // 10], states[~inside], random
        )
        return certificate.barrier(np.concatenate([states[inside], edge]))

    lowest = min(values(boxed_set).min() for boxed_set in boxed_unsafe_sets(problem).values())
    highest = values(boxed_initial_set(problem)).max()
    return bool(highest <= certificate.initial_max and lowest >= certificate.unsafe_min)


def _certify(name: str, rows: Sequence[str], seed: int) -> dict[str, tuple[Certificate, float]]:
    """Return each row's certificate and its CPU seconds. A refusal is printed."""
    peer = PEERS[name]
    runs, results = peer.runs(RUNS, seed), {}
    for row in rows:
        started = time.process_time()
        try:
            certificate = certify(peer.problem(**ROWS[row][0]), runs)
            results[row] = certificate, time.process_time() - started
        except NoCertificate as refusal:
            print_row(name, row, "none", "", f"{time.process_time() - started:.1f} s", refusal)
    return results


def _check(name: str, results: dict[str, tuple[Certificate, float]], fresh_runs: int) -> set[str]:
    """Print a line for each row, and return those in which the system counts as certified."""
    peer, certified = PEERS[name], set()
    counts = try_fresh(peer, [certificate for certificate, _ in results.values()], fresh_runs)
    for (row, (certificate, seconds)), fresh in zip(results.items(), counts, strict=True):
        hold = bounds_hold(certificate)
        sound = hold and not fresh.missed and fresh.broken <= certificate.epsilon * fresh_runs
        if sound and certificate.epsilon <= peer.goal and seconds <= MAX_SECONDS:
            certified.add(row)
        fractions = (f"{count / fresh_runs:.4f}" for count in (fresh.broken, fresh.unsafe))
        figures = f"{certificate.epsilon:.3f}", certificate.k, f"{seconds:.1f} s"
        print_row(name, row, *figures, *fractions, fresh.missed, "hold" if hold else "FAIL")
    return certified


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--systems", nargs="+", choices=PEERS, default=list(PEERS))
    parser.add_argument("--rows", nargs="+", choices=ROWS, default=list(ROWS))
    parser.add_argument("--fresh", type=int, default=FRESH_RUNS, help="how many fresh runs")
    parser.add_argument("--seed", type=int, default=0, help="of the 300 runs")
    arguments = parser.parse_args()
    titles = ("fresh violations", "fresh unsafe", "missed", "α and γ")
    print_header("system", "settings", "ε", "k", "CPU", *titles)
    asked = {
        name: [row for row in arguments.rows if name not in ROWS[row][1]]
        for name in arguments.systems
    }
    # The timed work runs alone, and only the checks run in parallel.
    results = {name: _certify(name, rows, arguments.seed) for name, rows in asked.items()}
    checks = (
        delayed(_check)(name, found, arguments.fresh) for name, found in results.items() if found
    )
    certified = Parallel(-1, batch_size=1)(checks)
    print()
    print_header("settings", "left out", "certified")
    for row in arguments.rows:
        tried = sum(row in rows for rows in asked.values())
        print_row(
            row, ", ".join(ROWS[row][1]), f"{sum(row in rows for rows in certified)} of {tried}"
        )


if __name__ == "__main__":
    main()
