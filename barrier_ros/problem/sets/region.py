"""What every kind of set offers, and the inflated set built on it."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from barrier_ros.arrays import Bools, Floats


class Region(ABC):
    """A closed set of states. Arrays are [count, n]: all variables, in the problem's order.

    Angles may be given in any turn; a set on an angle repeats every 2π.
    """

    description = ""  # what it is made of, where the problem file alone does not say

    @property
    @abstractmethod
    def axes(self) -> tuple[int, ...]:
        """The variables that the set depends on, in ascending order."""

    @abstractmethod
    def may_touch(self, low: Floats, high: Floats) -> Bools:
        """False only where the box [low, high] certainly holds no point of the set.

        Every proof rests on this, so rounding must err towards True. It is also the set's test in
        the certificate's graph: see tracing.py for what its code may do.
        """

    def covers(self, low: Floats, high: Floats) -> Bools:
        """True only where the box [low, high] certainly lies within the set."""
        return np.zeros(len(low), np.bool_)

    def contains(self, states: Floats) -> Bools:
        """Whether each state lies in the set. A NaN rules nothing out."""
        return self.may_touch(states, states)


class Everywhere(Region):
    @property
    def axes(self) -> tuple[int, ...]:
        return ()

    def may_touch(self, low: Floats, high: Floats) -> Bools:
        return np.ones(len(low), np.bool_)


@dataclass(frozen=True, eq=False)
class Inflated(Region):
    """The states from which `region` may lie within `margin` along each variable."""

    region: Region
    margin: Floats

    @property
    def axes(self) -> tuple[int, ...]:
        return self.region.axes

    def may_touch(self, low: Floats, high: Floats) -> Bools:
        return self.region.may_touch(
            np.nextafter(low - self.margin, -np.inf), np.nextafter(high + self.margin, np.inf)
        )
