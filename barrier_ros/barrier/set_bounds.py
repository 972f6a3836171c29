"""The bounds α on the initial set and γ on the unsafe sets: where they must hold, and the proof."""

from dataclasses import dataclass

import numpy as np

from barrier_ros.barrier.branch_and_bound import BoxedSet, Minimum, minimise
from barrier_ros.barrier.enclosing_half_spaces import ANYWHERE, cases_of
from barrier_ros.barrier.envelope import ENVELOPE_HEIGHT
from barrier_ros.barrier.function import Barrier
from barrier_ros.barrier.mlp import PAD
from barrier_ros.errors import InputError
from barrier_ros.problem.model import Problem
from barrier_ros.problem.sets.region import Inflated, Region

SEARCH_BUDGET = 200_000  # the boxes that may be examined to find one bound
# Proving a bound again may take more boxes, since another machine rounds differently.
_CHECK_BUDGET = 4 * SEARCH_BUDGET


@dataclass(frozen=True, eq=False)
class BoundedBarrier:
    """A barrier function with its bounds on the initial and unsafe sets."""

    barrier: Barrier
    initial_max: float  # α: B ≤ α on the initial set
    unsafe_min: float  # γ: B ≥ γ on the unsafe sets


def _boxed_set(problem: Problem, label: str, region: Region, widening: float) -> BoxedSet:
    margin = np.where(problem.angles, 0.0, widening)
    low = np.nextafter(problem.low - margin, -np.inf)
    high = np.nextafter(problem.high + margin, np.inf)
    use_half_spaces = problem.condition == "rate" and problem.rules.proves_with_half_spaces
    cases = cases_of(problem, region) if use_half_spaces else ANYWHERE
    boxed = BoxedSet(region, low, high, cases).tightened()
    if boxed is None:
        raise empty_set_error(problem, label)
    return boxed


def empty_set_error(problem: Problem, label: str) -> InputError:
    """Return the error for a set of `problem`, at the key `label`, that misses the domain."""
    return InputError(
        f"{problem.source}: {label}: the set has no point within the variables' ranges; "
        "check its numbers and units, or widen the ranges"
    )


def refuse_empty_sets(problem: Problem) -> None:
    """Raise InputError if a margin of `problem` misses the domain, which suggests a wrong unit."""
    for name, region in problem.alarm_regions.items():
        if not region.may_touch(problem.low[None], problem.high[None])[0]:
            raise empty_set_error(problem, f"unsafe.{name}")


def boxed_initial_set(problem: Problem) -> BoxedSet:
    """Return the set on which α must hold.

    Under `rate` it must contain the true start of a run, and under `level` only the measured one.
    """
    if problem.condition == "level":
        return _boxed_set(problem, "initial", problem.initial, 0.0)
    inflated = Inflated(problem.initial, problem.errors)
    return _boxed_set(problem, "initial", inflated, float(problem.errors.max()))


def boxed_unsafe_sets(problem: Problem) -> dict[str, BoxedSet]:
    """Return the sets on which γ must hold, by name.

    Under `rate` the domain is widened, since a path can leave it briefly between two samples.
    """
    widening, regions = 0.0, problem.alarm_regions
    if problem.condition == "rate":
        regions = problem.unsafe
        speed = problem.dynamics.max_speed if problem.dynamics else 0.0
        widening = speed * problem.longest_step + float(np.linalg.norm(problem.errors))
    return {
        name: _boxed_set(problem, f"unsafe.{name}", region, widening)
        for name, region in regions.items()
    }


def find_unproved_bound(problem: Problem, bounded: BoundedBarrier) -> str | None:
    """Prove the α and γ of `bounded` from its weights. Return why the first one fails, or None."""
    barrier, alpha, gamma = bounded.barrier, bounded.initial_max, bounded.unsafe_min
    if not alpha <= 0 < gamma:
        return f"initial_max {alpha:.6g} and unsafe_min {gamma:.6g} do not lie on either side of 0"
    pad = PAD * (abs(barrier.shift) + abs(alpha) + abs(gamma))

    goal = -(alpha + barrier.shift) + pad
    if not barrier.pieces:
        # Before its shift, B is -ENVELOPE_HEIGHT on the initial set and 1 within the margins.
        if goal > ENVELOPE_HEIGHT:
            return f"B ≤ {alpha:.6g} on the initial set fails at every point"
        fails = gamma + barrier.shift + pad > 1
        return f"B ≥ {gamma:.6g} on the unsafe sets fails at every point" if fails else None
    initial = boxed_initial_set(problem)
    for piece in barrier.pieces:
        found = minimise(piece, barrier.features, initial, sign=-1, goal=goal, budget=_CHECK_BUDGET)
        if not found.bound >= goal:
            return f"B ≤ {alpha:.6g} on the initial set {_why_unproved(found, goal)}"

    goal = gamma + barrier.shift + pad
    for index, (name, boxed) in enumerate(boxed_unsafe_sets(problem).items()):
        # B is at least each of its pieces, so one piece is enough.
        piece = barrier.guards[index] if barrier.guards else barrier.pieces[0]
        found = minimise(piece, barrier.features, boxed, goal=goal, budget=_CHECK_BUDGET)
        if not found.bound >= goal:
            return f"B ≥ {gamma:.6g} on the unsafe set '{name}' {_why_unproved(found, goal)}"
    return None


def _why_unproved(found: Minimum, goal: float) -> str:
    if found.lowest_value < goal:
        return f"fails at ({', '.join(f'{value:.6g}' for value in found.worst_states[0])})"
    return f"is neither proved nor refuted after examining {_CHECK_BUDGET:,} boxes"
