"""How often ε is false for someone who checks it after every run, and stops at the worst time."""

from bisect import bisect_left
from collections.abc import Callable

import numpy as np

from barrier_ros.stats.anytime_bound import anytime_bound
from barrier_ros.stats.risk_bounds import binomial_bound
from benchmarks.measuring import print_header, print_row

Bound = Callable[[int, int, float], float]
_TRIES_AT_ONCE = 500


def false_claims(bound: Bound, risk: float, beta: float, runs: int, tries: int) -> float:
    """Return the fraction of `tries` in which `bound` is ever false. No stopping rule is worse."""
    # ε falls with n and rises with k, so each k has a first n at which it is false.
    first_false, counts = np.full(runs + 1, runs + 1), range(runs + 1)
    for k in counts:
        first_false[k] = bisect_left(counts, True, key=lambda n, k=k: bound(k, n, beta) < risk)
        if first_false[k] > runs:
            break
    random, false = np.random.default_rng(0), 0
    for start in range(0, tries, _TRIES_AT_ONCE):
        so_far = (random.random((min(_TRIES_AT_ONCE, tries - start), runs)) < risk).cumsum(axis=1)
        false += int((first_false[so_far] <= np.arange(1, runs + 1)).any(axis=1).sum())
    return false / tries


def main() -> None:
    runs, tries = 5_000, 20_000
    print(f"{tries:,} tries of up to {runs:,} runs.\n")
    print_header("true risk", "β", "false under `extend`", "false under the fixed-n bound")
    for risk, beta in ((0.002, 0.01), (0.01, 0.01), (0.05, 0.01), (0.01, 0.1), (0.1, 0.1)):
        anytime, fixed = (
            false_claims(bound, risk, beta, runs, tries)
            for bound in (anytime_bound, binomial_bound)
        )
        print_row(risk, beta, f"{anytime:.2%}", f"{fixed:.2%}")
        if anytime > beta:
            raise SystemExit("the bound is false more often than β")


if __name__ == "__main__":
    main()
