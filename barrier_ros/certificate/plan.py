"""Plans how many runs to record, for a new certificate or to extend one."""

from dataclasses import dataclass
from typing import Literal

from barrier_ros.certificate.certificate import Certificate
from barrier_ros.errors import InputError
from barrier_ros.problem.model import Condition, Method, Problem
from barrier_ros.stats.anytime_bound import anytime_bound
from barrier_ros.stats.risk_bounds import method_bound
from barrier_ros.stats.sample_size import MAX_PLANNED_RUNS, fewest_runs
from barrier_ros.stats.split import fraction_of


@dataclass(frozen=True)
class Plan:
    """The number of `runs` to record for a `method` and `condition`, if `k` of them count in k."""

    method: Method | Literal["extend"]
    condition: Condition
    k: int
    runs: int | None  # including the training runs; None if more than MAX_PLANNED_RUNS


def extended_epsilon(certificate: Certificate, runs: int, violations: int) -> float:
    """Return the ε of `certificate` after `runs` more runs, of which `violations` violate."""
    n, k = (certificate.n, certificate.k) if certificate.extension else (0, 0)
    return anytime_bound(k + violations, n + runs, 1 - certificate.confidence)


def plan(
    risk: float,
    confidence: float = 0.99,
    *,
    method: Method | Literal["extend"] = "pick",
    condition: Condition = "level",
    k: int = 0,
    certificate: Certificate | None = None,
) -> Plan:
    """Find the fewest runs that give an ε of at most `risk`.

    Args:
        risk: The largest acceptable ε, between 0 and 1.
        confidence: The confidence 1 − β, between 0 and 1.
        method: The method, or "extend" for fresh runs against an existing barrier.
        condition: The condition, which affects only `holdout`.
        k: The number of runs that violate or join the compression set.
        certificate: If given, plan how many more runs `extend` needs for it. Its own confidence
            and condition apply, and `method` is ignored.

    Returns:
        The plan. Under `holdout`, its `runs` include the default fraction for training.

    Raises:
        InputError: `risk`, `confidence` or `k` is out of range.
    """
    for name, value in (("risk", risk), ("confidence", confidence)):
        if not 0 < value < 1:
            raise InputError(f"{name}: must lie between 0 and 1, but is {value:g}")
    if not 0 <= k < MAX_PLANNED_RUNS:
        raise InputError(f"k: must lie between 0 and {MAX_PLANNED_RUNS:,}, but is {k}")
    if certificate:
        more = fewest_runs(lambda runs: extended_epsilon(certificate, runs, k), risk, minimum=k)
        return Plan("extend", certificate.problem.condition, k, more)
    if method == "extend":
        fresh = fewest_runs(lambda runs: anytime_bound(k, runs, 1 - confidence), risk)
        return Plan(method, condition, k, fresh)
    fraction = Problem.train_share if method == "holdout" else Problem.warmup

    def epsilon(runs: int) -> float:
        return method_bound(
            method, condition, k, runs - fraction_of(fraction, runs), 1 - confidence
        )

    return Plan(method, condition, k, fewest_runs(epsilon, risk))
