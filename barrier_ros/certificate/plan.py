"""Plans how many runs to record, for a new certificate or to extend one."""

from dataclasses import dataclass, replace
from typing import get_args

from barrier_ros.certificate.certificate import Certificate
from barrier_ros.errors import InputError
from barrier_ros.problem.model import Condition, Group, Problem
from barrier_ros.stats.anytime_bound import mean_risk_bound
from barrier_ros.stats.independence import Independence
from barrier_ros.stats.risk_bounds import Bound, epsilon_for, method_bound
from barrier_ros.stats.sample_size import MAX_PLANNED_RUNS, fewest_runs
from barrier_ros.stats.split import fraction_of, left_to_judge


@dataclass(frozen=True)
class Plan:
    """The number of `runs` to record for a `method` and `condition`, if `k` of them count in k."""

    method: Bound
    condition: Condition
    k: int
    runs: int | None  # including the training runs; None if more than MAX_PLANNED_RUNS
    chained: bool = False
    group: Group | None = None  # if set, `runs` and `k` count these groups
    # Under `extend`: the fresh runs after which the bound that needs no independence is as low, if
    # `k` of them violate.
    runs_for_mean_risk: int | None = None


def extended_epsilon(certificate: Certificate, runs: int, violations: int) -> float:
    """Return the ε of `certificate` after `runs` more runs, of which `violations` violate.

    Under `group`, both numbers count groups.
    """
    problem = certificate.problem
    # The first fresh run of a chain may start where a run that made B ended.
    found, k, n = Independence(discounted=int(problem.uses_halves)), 0, 0
    if certificate.extension:
        found, k, n = certificate.independence or Independence(), certificate.k, certificate.n
        if problem.group:
            found, (k, n) = Independence(), certificate.bound_counts
    return epsilon_for(problem, *found.counts(k + violations, n + runs), extended=True)


def plan(
    risk: float,
    confidence: float = 0.99,
    *,
    method: Bound = "pick",
    condition: Condition = "level",
    k: int = 0,
    certificate: Certificate | None = None,
    chained: bool = False,
    group: Group | None = None,
) -> Plan:
    """Find the fewest runs that give an ε of at most `risk`.

    Args:
        risk: The largest acceptable ε, between 0 and 1.
        confidence: The confidence 1 − β, between 0 and 1.
        method: The method, or "extend" for fresh runs against an existing barrier.
        condition: The condition, which affects only `holdout`.
        k: The number of runs that violate or join the compression set.
        certificate: If given, plan how many more runs `extend` needs for it. Its own confidence,
            condition and `group` apply, and `method` is ignored.
        chained: Whether each run will start where the previous one ended.
        group: The unit that is independent, if that is not a run. The result and `k` then count
            such groups, and the method must be "holdout" or "extend".

    Returns:
        The plan. Under `holdout`, its `runs` include the default fraction for training.

    Raises:
        InputError: `risk`, `confidence` or `k` is out of range, or `group` does not fit.
    """
    for name, value in (("risk", risk), ("confidence", confidence)):
        if not 0 < value < 1:
            raise InputError(f"{name}: must lie between 0 and 1, but is {value:g}")
    if not 0 <= k < MAX_PLANNED_RUNS:
        raise InputError(f"k: must lie between 0 and {MAX_PLANNED_RUNS:,}, but is {k}")
    if certificate:
        return _plan_more(certificate, risk, k, chained)
    if group not in (None, *get_args(Group)):
        raise InputError(f"group: must be day, log or folder, but is {group!r}")
    if group and method not in ("holdout", "extend"):
        raise InputError(f"group: needs the method holdout or extend, not {method}")
    beta, halves = 1 - confidence, chained and not group
    fraction = {"holdout": Problem.train_share, "extend": 0}.get(method, Problem.warmup)

    def epsilon(runs: int) -> float:
        if method == "extend":
            n = runs - halves  # the first one follows a run that made B
        else:
            n = left_to_judge(method, runs, fraction_of(fraction, runs), chained=halves)
        return method_bound("extend" if group else method, condition, k, n, beta, chained=halves)

    mean = _runs_for_mean_risk(risk, beta, k) if method == "extend" else None
    return Plan(method, condition, k, fewest_runs(epsilon, risk), chained, group, mean)


def _plan_more(certificate: Certificate, risk: float, k: int, chained: bool) -> Plan:
    if chained:
        certificate = replace(certificate, problem=replace(certificate.problem, chained=True))
    problem = certificate.problem
    more = fewest_runs(lambda runs: extended_epsilon(certificate, runs, k), risk, minimum=k)
    so_far = (certificate.k, certificate.n) if certificate.extension else (0, 0)
    mean = _runs_for_mean_risk(risk, 1 - problem.confidence, k, so_far)
    return Plan("extend", problem.condition, k, more, problem.is_chained, problem.group, mean)


def _runs_for_mean_risk(
    risk: float, beta: float, k: int, so_far: tuple[int, int] = (0, 0)
) -> int | None:
    return fewest_runs(lambda n: mean_risk_bound(so_far[0] + k, so_far[1] + n, beta), risk, k)
