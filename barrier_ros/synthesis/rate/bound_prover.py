"""From a trained layer to a barrier with proved α and γ."""

from dataclasses import dataclass

import numpy as np

from barrier_ros.barrier.branch_and_bound import BoxedSet, Minimum, minimise
from barrier_ros.barrier.features import Features
from barrier_ros.barrier.function import Barrier
from barrier_ros.barrier.mlp import TanhNetwork
from barrier_ros.barrier.set_bounds import BoundedBarrier, boxed_initial_set, boxed_unsafe_sets
from barrier_ros.barrier.tightening import norm_ratio
from barrier_ros.errors import NoCertificate
from barrier_ros.problem.model import Problem

_PROOF_TOLERANCE = 0.01  # training keeps γ - α near 1
_SLACK = 1e-8  # between a bound as found and as stated, for a machine that rounds differently


@dataclass(frozen=True, eq=False)
class Bounds:
    layer: TanhNetwork
    minima: dict[BoxedSet, Minimum]  # of -B on the initial set, and then of B on each unsafe set

    @property
    def gap(self) -> float:
        highest, *lowest = self.minima.values()
        return min(found.bound for found in lowest) + highest.bound

    @property
    def work(self) -> int:
        return sum(found.box_count for found in self.minima.values()) * sum(self.layer.hidden.shape)


class Prover:
    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self.features = Features.of(problem)
        self.initial, self.unsafe = boxed_initial_set(problem), boxed_unsafe_sets(problem)

    def bounds(self, layer: TanhNetwork, budget: int) -> Bounds:
        def minimum(patch: BoxedSet) -> Minimum:
            sign = -1 if patch is self.initial else 1
            return minimise(
                layer, self.features, patch, sign=sign, tolerance=_PROOF_TOLERANCE, budget=budget
            )

        patches = (self.initial, *self.unsafe.values())
        return Bounds(layer, {patch: minimum(patch) for patch in patches})

    def bounded(self, bounds: Bounds) -> BoundedBarrier | None:
        """Shift the layer so that α is 0. The exported weights are proved once more at the end."""
        layer, (highest, *lowest) = bounds.layer, bounds.minima.values()
        slack = _SLACK + 10 * float(layer.pad(np.ones(len(self.features.axes))))
        alpha = -highest.bound + slack
        gap = min(found.bound for found in lowest) - slack - alpha
        if not 0 < gap < np.inf:
            return None
        factor = 1 / gap
        if self._problem.tightening == "fixed":
            factor = 1 / float(norm_ratio(self._problem, self.features.gain, layer))
        barrier = Barrier(self.features, layer.rescaled(alpha, factor))
        return BoundedBarrier(barrier, 0.0, gap * factor)

    def separating(self, bounds: Bounds | None) -> BoundedBarrier:
        """The barrier that was fitted to the sets alone, or the refusal if there is none."""
        if bounded := bounds and self.bounded(bounds):
            return bounded
        cause = "no barrier was found that separates the initial set from the unsafe set"
        if bounds is not None:
            name = min(self.unsafe, key=lambda name: bounds.minima[self.unsafe[name]].bound)
            cause += (
                f" '{name}': B is proved below {-bounds.minima[self.initial].bound:.3g} on the "
                f"one, but only above {bounds.minima[self.unsafe[name]].bound:.3g} on the other"
            )
        raise NoCertificate(
            cause,
            "check that the sets lie apart by more than the declared error; if they do, the "
            "search fell short, so try condition: level",
        )


def body_of(bounded: BoundedBarrier) -> TanhNetwork:
    assert isinstance(bounded.barrier.body, TanhNetwork)
    return bounded.barrier.body
