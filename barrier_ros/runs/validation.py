"""Applies the checks for invalid and frozen values to a whole run."""

from dataclasses import replace

import numpy as np

from barrier_ros.findings.codes import Code
from barrier_ros.findings.finding import Finding
from barrier_ros.problem.model import Problem
from barrier_ros.runs.clock_column import as_logged, check_shape, with_clock
from barrier_ros.runs.run import Run
from barrier_ros.state.dropout_and_freeze_checks import (
    NOT_FINITE,
    DropoutTolerance,
    FrozenValueCheck,
)


def validate_run(problem: Problem, run: Run) -> Run:
    """Return `run` with its clock, and with the problem's `invalid` and `max_frozen` applied.

    Applying this a second time changes nothing.
    """
    check_shape(problem, run)
    if problem.without_clock:
        return with_clock(problem, validate_run(problem.logged, as_logged(problem, run)))
    skips = problem.invalid == "skip" and not np.isfinite(run.states).all()
    watched = run.states[:, [bool(variable.max_frozen) for variable in problem.variables]]
    if not skips and not (watched[1:] == watched[:-1]).any():
        return run
    dropouts, frozen_check = DropoutTolerance(problem), FrozenValueCheck(problem)
    axes = tuple(range(len(problem.names)))
    given: dict[int, list[Finding]] = {}
    for flaw in run.flaws:
        given.setdefault(min(flaw.index, len(run.stamps_ns) - 1), []).append(flaw)
    kept: list[int] = []
    flaws: list[Finding] = []
    for index, (ns, state) in enumerate(zip(run.stamps_ns.tolist(), run.states, strict=True)):
        reasons = given.get(index, [])
        if reasons or not dropouts.skip_cause(axes, state, ""):
            dropouts.record_valid(axes, ns, ns)
        elif dropouts.tolerates(axes, ns, ns):
            continue
        else:
            reasons = [Finding.of(Code.SENSOR_DROPOUT, cause=NOT_FINITE)]
        if frozen := frozen_check.flaw(ns, state):
            reasons = reasons or [frozen]
        flaws += [reason.at(len(kept)) for reason in reasons]
        kept.append(index)
    skipped = len(run.stamps_ns) - len(kept)
    notes = [f"invalid samples ({NOT_FINITE}) left out: {skipped}"] if skipped else []
    return replace(
        run,
        stamps_ns=run.stamps_ns[kept],
        states=run.states[kept],
        flaws=tuple(flaws),
        notes=(*run.notes, *notes),
    )
