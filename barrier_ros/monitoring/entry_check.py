"""Finds each time that the state enters an unsafe set or its margin."""

import numpy as np

from barrier_ros.arrays import Bools, Floats
from barrier_ros.findings.codes import Code
from barrier_ros.findings.finding import Finding
from barrier_ros.problem.model import Problem


class EntryCheck:
    """Checks a stream of states against the sets of `problem`, in blocks of any size.

    A set or margin is armed again as soon as one state is clear of it.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._inside: set[tuple[Code, str]] = set()  # the sets and margins of the newest state

    def feed(self, states: Floats, *, outside_margins: bool = False) -> list[Finding]:
        """Return a finding for each entry among the next `states`, with its index.

        A set is tested wherever its own variables are finite. With `outside_margins`, the caller
        has proved that all the states are clear.
        """
        before, self._inside = self._inside, set()
        findings = []
        for code, name, inside in () if outside_margins else self._memberships(states):
            was_inside = np.concatenate([[(code, name) in before], inside[:-1]])
            entry = Finding.of(code, name=name, margin=self._problem.margin_name)
            findings += [entry.at(int(index)) for index in np.flatnonzero(inside & ~was_inside)]
            if inside[-1]:
                self._inside.add((code, name))
        return findings

    def _memberships(self, states: Floats) -> list[tuple[Code, str, Bools]]:
        """Return which `states` are in each margin and set, leaving out those that none is near."""
        found = []
        for name, margin in self._problem.alarm_regions.items():
            unsafe, near = self._problem.unsafe[name], margin.contains(states)
            if not near.any():
                continue
            near = near & np.isfinite(states[:, list(margin.axes)]).all(axis=1)
            if margin is not unsafe:
                found.append((Code.ENTERS_MARGIN, name, near))
            found.append((Code.ENTERS_UNSAFE_SET, name, near & unsafe.contains(states)))
        return found
