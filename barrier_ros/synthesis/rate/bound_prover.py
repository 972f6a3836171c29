"""Turns a trained network into a barrier with proved α and γ."""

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
    """A network, and its proved bounds on the sets."""

    network: TanhNetwork
    minima: dict[BoxedSet, Minimum]  # of -B on the initial set, and then of B on each unsafe set

    @property
    def gap(self) -> float:
        """The proved γ - α."""
        initial, *unsafe = self.minima.values()
        return min(found.bound for found in unsafe) + initial.bound

    @property
    def work(self) -> int:
        """The cost of the proof, in the units of a training's work budget."""
        boxes = sum(found.box_count for found in self.minima.values())
        return boxes * sum(self.network.hidden.shape)


class Prover:
    """Proves the bounds of networks on the sets of one problem."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self.features = Features.of(problem)
        self.initial, self.unsafe = boxed_initial_set(problem), boxed_unsafe_sets(problem)

    def prove(self, network: TanhNetwork, budget: int) -> Bounds:
        """Return the bounds of `network`, using up to `budget` boxes for each set."""

        def minimum(boxed: BoxedSet) -> Minimum:
            sign = -1 if boxed is self.initial else 1
            return minimise(
                network, self.features, boxed, sign=sign, tolerance=_PROOF_TOLERANCE, budget=budget
            )

        sets = (self.initial, *self.unsafe.values())
        return Bounds(network, {boxed: minimum(boxed) for boxed in sets})

    def to_barrier(self, bounds: Bounds | None) -> BoundedBarrier | None:
        """Return the network of `bounds`, rescaled so that α is 0, or None unless γ is above α.

        The bounds are proved again for the exported weights at the end of training.
        """
        if bounds is None:
            return None
        network, (initial, *unsafe) = bounds.network, bounds.minima.values()
        slack = _SLACK + 10 * float(network.pad(np.ones(len(self.features.axes))))
        alpha = -initial.bound + slack
        gap = min(found.bound for found in unsafe) - slack - alpha
        if not 0 < gap < np.inf:
            return None
        factor = 1 / gap
        if self._problem.tightening == "fixed":
            factor = 1 / float(norm_ratio(self._problem, self.features.gain, network))
        barrier = Barrier(self.features, network.rescaled(alpha, factor))
        return BoundedBarrier(barrier, 0.0, gap * factor)

    def first_barrier(self, bounds: Bounds | None) -> BoundedBarrier:
        """Return the barrier for `bounds` from a fit to the sets alone, or raise NoCertificate."""
        if bounded := self.to_barrier(bounds):
            return bounded
        cause = "no barrier was found that separates the initial set from the unsafe set"
        if bounds is not None:
            name = min(self.unsafe, key=lambda name: bounds.minima[self.unsafe[name]].bound)
            cause += (
                f" '{name}': B is proved below {-bounds.minima[self.initial].bound:.3g} on the "
                f"first, but only above {bounds.minima[self.unsafe[name]].bound:.3g} on the second"
            )
        raise NoCertificate(
            cause,
            "check that the sets are further apart than the declared error; if they are, the "
            "search has failed, so try condition: level",
        )


def network_of(bounded: BoundedBarrier) -> TanhNetwork:
    """Return the network of a barrier that was trained under the `rate` condition."""
    assert isinstance(bounded.barrier.body, TanhNetwork)
    return bounded.barrier.body
