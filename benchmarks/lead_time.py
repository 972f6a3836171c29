"""How long before a faulty robot enters the unsafe set the monitor alerts.

The baseline is a geofence: the widest margin around the unsafe sets that no recorded run enters.
"""

from collections.abc import Callable, Sequence

import numpy as np

from barrier_ros import Problem, certify, replay
from barrier_ros.arrays import Floats
from barrier_ros.examples.catalog import EXAMPLES, Example, Simulated
from benchmarks import extra_systems
from benchmarks.measuring import print_header, print_row

RUNS, FINER = 1000, 10
Clearance = Callable[[Floats], Floats]  # the distance of each state from the unsafe sets


def aisle_clearance(states: Floats) -> Floats:
    x, y = states[:, 0], states[:, 1]
    return np.minimum(np.hypot(x - 3.25, y + 0.1) - 0.6, 2.3 - y)


def _entry_s(problem: Problem, fine: Simulated) -> float | None:
    unsafe = np.any([each.contains(fine.true_states) for each in problem.unsafe.values()], axis=0)
    return float(fine.run.times[unsafe.argmax()]) if unsafe.any() else None


def measure(
    label: str, problem: Problem, example: Example, clearance: Clearance, seeds: Sequence[int]
) -> None:
    for seed in seeds:
        runs = [each.run for each in example.simulate(RUNS, seed)]
        certificate = certify(problem, runs)
        margin = min(clearance(run.states).min() for run in runs)

        faulty = example.simulate(RUNS, 100 + seed, faulty=True)
        fine = example.simulate(RUNS, 100 + seed, faulty=True, substeps=FINER)
        entries = [(each.run, _entry_s(problem, f)) for each, f in zip(faulty, fine, strict=True)]
        entries = [(run, entry_s) for run, entry_s in entries if entry_s is not None]
        replays = replay(certificate, [run for run, _ in entries])
        leads, fence_leads = [], []
        for (run, entry_s), replayed in zip(entries, replays, strict=True):
            # A missed alert shows as a lead of minus infinity.
            leads.append(
                entry_s - (np.inf if replayed.first_alert is None else replayed.first_alert)
            )
            fence_leads.append(
                entry_s - run.times[clearance(run.states) < margin].min(initial=np.inf)
            )
        healthy = replay(certificate, [each.run for each in example.simulate(RUNS, 200 + seed)])
        print_row(
            label,
            seed,
            f"{certificate.epsilon:.4f}",
            len(entries),
            f"{np.median(leads):.2f} s",
            f"{np.median(fence_leads):.2f} s",
            f"{np.median(leads) / np.median(fence_leads):.2f}",
            f"{min(leads):.2f} s ({problem.warning_time:g})",
            f"{sum(each.first_alert is not None for each in healthy)} of {RUNS}",
        )


def main() -> None:
    titles = ("median lead", "geofence", "ratio", "least lead (promised)", "healthy runs alerted")
    print_header("system, fault", "seed", "ε", "entries", *titles)
    aisle = EXAMPLES["aisle"]
    measure("aisle, stuck steering", aisle.problem(), aisle, aisle_clearance, range(5))
    for case in extra_systems.CASES:
        measure(case.label, case.problem(), case, case.clearance, [0])


if __name__ == "__main__":
    main()
