"""The interface of a set of states, with the whole state space and an inflated set."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from barrier_ros.arrays import Bools, Floats


class Region(ABC):
    """A closed set of states.

    Arrays have the shape [count, variables], with all variables in the problem's order. Angles need
    not be wrapped: a set on an angle repeats every 2π.
    """

    description = ""  # what the set consists of, if the problem file alone does not show it

    @property
    @abstractmethod
    def axes(self) -> tuple[int, ...]:
        """The indices of the variables that the set depends on, in ascending order."""

    @abstractmethod
    def may_touch(self, low: Floats, high: Floats) -> Bools:
        """Return, for each box [low, high], False only if it certainly has no point of the set.

        Every proof rests on this, so rounding must err towards True. The same code produces the
        set's test in the ONNX graph, so it must follow the rules in onnx_tracing.py.
        """

    def covers(self, low: Floats, high: Floats) -> Bools:
        """Return, for each box [low, high], True only if it certainly lies within the set."""
        return np.zeros(len(low), np.bool_)

    def contains(self, states: Floats) -> Bools:
        """Return whether each of `states` lies in the set. A NaN can stand for any value."""
        return self.may_touch(states, states)


class Everywhere(Region):
    """The set of all states."""

    @property
    def axes(self) -> tuple[int, ...]:
        return ()

    def may_touch(self, low: Floats, high: Floats) -> Bools:
        return np.ones(len(low), np.bool_)


@dataclass(frozen=True, eq=False)
class Inflated(Region):
    """The states that are within `margin` of `region` along each variable."""

    region: Region
    margin: Floats

    @property
    def axes(self) -> tuple[int, ...]:
        return self.region.axes

    def may_touch(self, low: Floats, high: Floats) -> Bools:
        return self.region.may_touch(
            np.nextafter(low - self.margin, -np.inf), np.nextafter(high + self.margin, np.inf)
        )
