"""Collects the samples of a log that are in no run, so that none of them goes unseen."""

from array import array
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from barrier_ros.findings.finding import Finding
from barrier_ros.problem.model import Problem
from barrier_ros.runs.run import Run, Stretch
from barrier_ros.state.sample import Sample


class StretchCollector:
    """Takes a log's runs and its other samples in order. `problem` has no clock variable."""

    def __init__(self, problem: Problem) -> None:
        self._width = len(problem.variables)
        self._stretches: list[list[Stretch]] = [[]]  # before the first run, and after each run
        self._previous_ns: int | None = None
        self._stamps_ns, self._values = array("q"), array("d")
        self._flaws: dict[int, Finding] = {}

    def add_samples(self, samples: Sequence[Sample]) -> None:
        """Take `samples` that are in no run. Of a dropped reading, only a flaw is kept."""
        for sample in samples:
            if sample.dropped and sample.flaw and self._stamps_ns:
                self._flaws[len(self._stamps_ns) - 1] = sample.flaw
            elif sample.flaw or not sample.dropped:
                self.add_rows(
                    [sample.stamp_ns], sample.state, {0: sample.flaw} if sample.flaw else {}
                )

    def add_rows(
        self, stamps_ns: Sequence[int], values: Sequence[float], flaws: Mapping[int, Finding]
    ) -> None:
        """Take samples with rising `stamps_ns`, their `values` row by row, and `flaws` by row."""
        if stamps_ns and self._stamps_ns and stamps_ns[0] <= self._stamps_ns[-1]:
            self._close(None)
        for row, flaw in flaws.items():
            self._flaws[len(self._stamps_ns) + row] = flaw
        self._stamps_ns.extend(stamps_ns)
        self._values.extend(values)

    def add_run(self, stamps_ns: Sequence[int]) -> None:
        """Take the `stamps_ns` of a run that has ended."""
        self._close(stamps_ns[0] if stamps_ns else None)
        self._previous_ns = stamps_ns[-1] if stamps_ns else None
        self._stretches.append([])

    def by_run(self, source: str) -> list[tuple[Stretch, ...]]:
        """End the log `source`. Return `Run.outside` for each run, or once if there is no run."""
        self._close(None)
        before, *after = (
            [replace(each, samples=replace(each.samples, source=source)) for each in stretches]
            for stretches in self._stretches
        )
        if not after:
            return [tuple(replace(each, position="no_run") for each in before)]
        after[0][:0] = [replace(each, position="before") for each in before]
        return list(map(tuple, after))

    def _close(self, next_ns: int | None) -> None:
        stamps_ns, previous_ns = self._stamps_ns, self._previous_ns
        if not stamps_ns:
            return
        samples = Run(
            "",
            np.asarray(stamps_ns, dtype=np.int64),
            np.asarray(self._values, dtype=np.float64).reshape(-1, self._width),
            flaws=tuple(flaw.at(index) for index, flaw in sorted(self._flaws.items())),
        )
        # Stamps on the other side of a clock jump say nothing about the time in between.
        start_ns = stamps_ns[0] if previous_ns is None else min(previous_ns, stamps_ns[0])
        end_ns = stamps_ns[-1] if next_ns is None else max(next_ns, stamps_ns[-1])
        self._stretches[-1].append(Stretch(samples, "after", start_ns, end_ns))
        self._stamps_ns, self._values, self._flaws = array("q"), array("d"), {}
        self._previous_ns = None
