"""Counts runs as they are recorded, the way `certify` or `extend` will count them."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from barrier_ros.certificate.certificate import Certificate
from barrier_ros.certificate.plan import extended_epsilon
from barrier_ros.extension.evaluate_run import evaluate_run
from barrier_ros.problem.model import Problem
from barrier_ros.runs.classify import RunClass, classify_run
from barrier_ros.runs.clock_column import as_logged
from barrier_ros.runs.filter_evidence import filter_digest
from barrier_ros.runs.run_builder import RunBuilder
from barrier_ros.state.sample import Sample
from barrier_ros.stats.independence import Dependence
from barrier_ros.stats.risk_bounds import planned_epsilon
from barrier_ros.stats.run_table import RunTable, tabulate

_MAX_TESTED_FOR_CHAIN = 200  # of the first runs, which bounds the time that the test takes


class Tally:
    """Holds the current run up to its horizon, and counts the earlier runs by class.

    With a `certificate`, a run that breaks its condition also counts as a violation.
    """

    def __init__(self, problem: Problem, certificate: Certificate | None = None) -> None:
        self._certificate = certificate
        self._problem = problem
        self._builder = RunBuilder(problem, to_horizon=True)
        self._rows: list[RunTable] = []
        self._epsilon: float | None = None
        self.run_classes: Counter[RunClass] = Counter()
        self.last = ""  # a sentence on how the last run ended
        self.too_fast = ""  # a sentence on a run that exceeds a bound, which `certify` refuses

    @property
    def active(self) -> bool:
        """Whether a stop event would end a run."""
        return self._builder.active

    @property
    def running(self) -> bool:
        """Whether a run has had its first sample and has not ended."""
        return self._builder.tracker.segmenter.running

    def progress(self) -> tuple[int, int, float]:
        """Return the counted runs, the violations among them, and the lowest ε that they allow."""
        violations = self.run_classes["violation"]
        runs = self.run_classes["usable"] + violations
        if self._epsilon is None:
            self._epsilon = self._lowest_epsilon(runs, violations)
        return runs, violations, self._epsilon

    def _lowest_epsilon(self, runs: int, violations: int) -> float:
        certificate = self._certificate
        problem = certificate.problem if certificate else self._problem
        if problem.group:  # one recording is taken to be one group
            runs, violations = min(runs, 1), min(violations, 1)
        elif self._rows:
            problem = Dependence(problem.current, np.concatenate(self._rows)).problem
        if certificate:
            return extended_epsilon(replace(certificate, problem=problem), runs, violations)
        return planned_epsilon(problem, runs, violations) if runs else 1.0

    def add(self, samples: Sequence[Sample], receive_ns: int | None = None) -> None:
        """Take the next `samples`, and the receive time of the message that completed them."""
        self._builder.add(samples, receive_ns)
        self._count()

    def set_active(self, active: bool, receive_ns: int | None = None) -> None:
        """Take a start flag (true) or a stop flag (false), and the time of its receipt."""
        self._builder.set_active(active, receive_ns)
        self._count()

    def feed_goal(self, message: Any, receive_ns: int) -> None:
        """Take a `message` on the goal topic or the action's status topic."""
        self._builder.tracker.feed_goal(message, receive_ns)
        self._count()

    def feed_monitor_stop(self, stop: bool) -> None:
        """Take a value of a monitor's `~/stop`."""
        self._builder.tracker.feed_monitor_stop(stop)

    def start_over(self) -> None:
        """Clear the counts, and let only start events start runs. All other evidence stays."""
        earlier = self._builder.tracker
        self._builder = RunBuilder(self._problem, has_start_events=True, to_horizon=True)
        self._builder.tracker.inherit(earlier)
        self.run_classes.clear()
        self._rows, self._epsilon = [], None
        self.last = self.too_fast = ""

    def end(self) -> None:
        """Count the current run, because the recording ends."""
        self._builder.tracker.end_stream()
        self._count()

    def _count(self) -> None:
        for run in self._builder.take_ended():
            run = replace(run, filter_digest=filter_digest(self._problem))
            if self._certificate:
                classified, _, record = evaluate_run(self._certificate, run)
                run_class = "violation" if record.violates else classified.run_class
                classified = replace(classified, run_class=run_class, finding=record.finding)
            else:
                classified = classify_run(self._problem, run)
            self.run_classes[classified.run_class] += 1
            self._epsilon = None
            if classified.counted and len(self._rows) < _MAX_TESTED_FOR_CHAIN:
                self._rows.append(tabulate(self._problem.logged, [as_logged(self._problem, run)]))
            name = f"run {self.run_classes.total()}"
            self.last = f"{name} {classified.reason or 'is complete'}"
            if classified.excess:
                self.too_fast = f"{name} {classified.excess}"
