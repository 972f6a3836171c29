"""How many runs a risk bound takes."""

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
    method: Method | Literal["extend"]
    condition: Condition
    k: int
    runs: int | None  # to record, the training share included; None past MOST_PLANNED_RUNS


def extended_epsilon(certificate: Certificate, runs: int, violations: int) -> float:
    """What `extend` would give with so many more fresh runs."""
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
    """The fewest runs that give an ε within `risk`, with the default shares set aside.

    With `certificate`: how many more `extend` needs, at its confidence, if k of them violate.
    """
    for name, value in (("risk", risk), ("confidence", confidence)):
        if not 0 < value < 1:
            raise InputError(f"{name}: must lie between 0 and 1, but is {value:g}")
    if not 0 <= k < MAX_PLANNED_RUNS:
        raise InputError(f"k: must lie between 0 and {MAX_PLANNED_RUNS:,}, but is {k}")
    if certificate:
        more = fewest_runs(lambda runs: extended_epsilon(certificate, runs, k), risk, least=k)
        return Plan("extend", certificate.problem.condition, k, more)
    if method == "extend":
        fresh = fewest_runs(lambda runs: anytime_bound(k, runs, 1 - confidence), risk)
        return Plan(method, condition, k, fresh)
    share = Problem.train_share if method == "holdout" else Problem.warmup

    def epsilon(runs: int) -> float:
        return method_bound(method, condition, k, runs - fraction_of(share, runs), 1 - confidence)

    return Plan(method, condition, k, fewest_runs(epsilon, risk))
