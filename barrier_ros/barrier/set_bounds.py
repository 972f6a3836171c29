"""The set bounds α and γ: where each must hold, and the check that it does."""

from dataclasses import dataclass

import numpy as np

from barrier_ros.barrier.branch_and_bound import BoxedSet, Minimum, minimise
from barrier_ros.barrier.envelope import ENVELOPE_HEIGHT
from barrier_ros.barrier.function import Barrier
from barrier_ros.barrier.half_spaces import ANYWHERE, cases_of
from barrier_ros.barrier.mlp import PAD
from barrier_ros.errors import InputError
from barrier_ros.problem.model import Problem
from barrier_ros.problem.sets.region import Inflated, Region

SEARCH_BUDGET = 200_000  # boxes to find one bound
_CHECK_BUDGET = 4 * SEARCH_BUDGET  # to prove it again, with room for another machine's rounding


@dataclass(frozen=True, eq=False)
class BoundedBarrier:
    barrier: Barrier
    initial_max: float  # α
    unsafe_min: float  # γ


def _patch(problem: Problem, label: str, region: Region, widening: float) -> BoxedSet:
    margin = np.where(problem.angles, 0.0, widening)
    low = np.nextafter(problem.low - margin, -np.inf)
    high = np.nextafter(problem.high + margin, np.inf)
    slanted = problem.condition == "rate" and problem.rules.proves_with_half_spaces
    patch = BoxedSet(region, low, high, cases_of(problem, region) if slanted else ANYWHERE).shaved()
    if patch is None:
        raise empty_set_error(problem, label)
    return patch


def empty_set_error(problem: Problem, label: str) -> InputError:
    return InputError(
        f"{problem.source}: {label}: the set has no point within the variables' ranges; "
        "check its numbers and units, or widen the ranges"
    )


def refuse_empty_sets(problem: Problem) -> None:
    """A margin that no state of the domain is in points to a wrong number or unit."""
    for name, region in problem.alarm_regions.items():
        if not region.may_touch(problem.low[None], problem.high[None])[0]:
            raise empty_set_error(problem, f"unsafe.{name}")


def boxed_initial_set(problem: Problem) -> BoxedSet:
    """Where α must hold. `rate` reasons about the true start, `level` about the measured one."""
    if problem.condition == "level":
        return _patch(problem, "initial", problem.initial, 0.0)
    inflated = Inflated(problem.initial, problem.errors)
    return _patch(problem, "initial", inflated, float(problem.errors.max()))


def boxed_unsafe_sets(problem: Problem) -> dict[str, BoxedSet]:
    """Where γ must hold. Under `rate` a path can peak just outside the domain between samples."""
    widening, regions = 0.0, problem.alarm_regions
    if problem.condition == "rate":
        regions = problem.unsafe
        speed = problem.dynamics.max_speed if problem.dynamics else 0.0
        widening = speed * problem.longest_step + float(np.linalg.norm(problem.errors))
    return {
        name: _patch(problem, f"unsafe.{name}", region, widening)
        for name, region in regions.items()
    }


def find_unproved_bound(problem: Problem, bounded: BoundedBarrier) -> str | None:
    """Prove α and γ from the weights alone. Returns the first bound that stays open, and why."""
    barrier, alpha, gamma = bounded.barrier, bounded.initial_max, bounded.unsafe_min
    if not alpha <= 0 < gamma:
        return f"initial_max {alpha:.6g} and unsafe_min {gamma:.6g} do not lie on either side of 0"
    pad = PAD * (abs(barrier.shift) + abs(alpha) + abs(gamma))

    goal = -(alpha + barrier.shift) + pad
    if not barrier.pieces:
        # By construction, B is -ENVELOPE_HEIGHT on the one and 1 on the other, before its shift.
        if goal > ENVELOPE_HEIGHT:
            return f"B ≤ {alpha:.6g} on the initial set fails at every point"
        fails = gamma + barrier.shift + pad > 1
        return f"B ≥ {gamma:.6g} on the unsafe sets fails at every point" if fails else None
    for piece in barrier.pieces:
        found = minimise(
            piece,
            barrier.features,
            boxed_initial_set(problem),
            sign=-1,
            goal=goal,
            budget=_CHECK_BUDGET,
        )
        if not found.bound >= goal:
            return f"B ≤ {alpha:.6g} on the initial set {_why_open(found, goal)}"

    goal = gamma + barrier.shift + pad
    for index, (name, patch) in enumerate(boxed_unsafe_sets(problem).items()):
        # B is at least each of its pieces, so one piece is enough.
        piece = barrier.guards[index] if barrier.guards else barrier.pieces[0]
        found = minimise(piece, barrier.features, patch, goal=goal, budget=_CHECK_BUDGET)
        if not found.bound >= goal:
            return f"B ≥ {gamma:.6g} on the unsafe set '{name}' {_why_open(found, goal)}"
    return None


def _why_open(found: Minimum, goal: float) -> str:
    if found.lowest_value < goal:
        return f"fails at ({', '.join(f'{value:.6g}' for value in found.worst_states[0])})"
    return f"is still open after {_CHECK_BUDGET:,} boxes"
