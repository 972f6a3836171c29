"""Values that a lost sensor goes on publishing: invalid ones, and frozen ones."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from barrier_ros.arrays import NS_PER_S, Floats, Ints, to_ns
from barrier_ros.problem.model import STAMP_TOLERANCE_NS, Problem
from barrier_ros.runs.run import Flaw, Run

NOT_FINITE = "not finite"
_LONG_STRETCH = 10  # samples


class Lapses:
    """Decides which invalid readings are skipped. Past `max_gap` they are faults all the same."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        # The stamp and the arrival of the last valid reading, or else of the first invalid one.
        self._since: dict[tuple[int, ...], tuple[int, int]] = {}

    def cause(self, axes: Sequence[int], values: Sequence[float], lost: str) -> str:
        """Why a reading may be skipped, if it may. `lost` is what its message says of itself."""
        problem = self._problem
        if lost or problem.invalid != "skip" or all(map(math.isfinite, values)):
            return "" if problem.invalid == "violation" else lost
        state = np.full((1, len(problem.variables)), np.nan)
        state[0, list(axes)] = values
        for region in problem.alarm_regions.values():
            if np.isfinite(state[0, list(region.axes)]).all() and region.contains(state)[0]:
                return ""
        return NOT_FINITE

    def hear(self, axes: tuple[int, ...], stamp_ns: int, receive_ns: int) -> None:
        self._since[axes] = stamp_ns, receive_ns

    def excuses(self, axes: tuple[int, ...], stamp_ns: int, receive_ns: int) -> bool:
        last_ns, heard_ns = self._since.setdefault(axes, (stamp_ns, receive_ns))
        # A lost sensor may stop its stamps too.
        lasted_ns = stamp_ns - last_ns if stamp_ns > last_ns > 0 else receive_ns - heard_ns
        return abs(lasted_ns) <= self._problem.max_gap_ns


class FrozenWatch:
    """Follows samples, and tells of each variable that stays the same past its `max_frozen`."""

    def __init__(self, problem: Problem) -> None:
        self._limits = [
            (
                axis,
                to_ns(v.max_frozen) + STAMP_TOLERANCE_NS,
                f"has {v.name} frozen for over max_frozen ({v.max_frozen:g} s)",
            )
            for axis, v in enumerate(problem.variables)
            if v.max_frozen
        ]
        self.restart()

    def restart(self) -> None:
        self._since = {axis: (math.nan, 0) for axis, _, _ in self._limits}

    def flaw(self, stamp_ns: int, state: Sequence[float]) -> str:
        found = ""
        for axis, limit_ns, flaw in self._limits:
            value, since_ns = self._since[axis]
            if state[axis] != value:
                self._since[axis] = state[axis], stamp_ns
            elif stamp_ns - since_ns > limit_ns:
                found = found or flaw
        return found


def held_ns(stamps_ns: Ints, values: Floats) -> Ints:
    """For how long the value has been the same, at each sample."""
    changed = np.concatenate([[True], values[1:] != values[:-1]])[: len(values)]
    return stamps_ns - stamps_ns[np.maximum.accumulate(np.arange(len(values)) * changed)]


class Stretches:
    """How long a signal keeps one value, taken in blocks."""

    def __init__(self) -> None:
        self.longest_s = 0.0  # among the stretches of many samples
        self.changes = self.repeats = 0  # stretches, and those of more than one sample
        self._open = math.nan, 0, 0  # the last stretch's value, first stamp and samples

    def add(self, stamps_ns: Ints, values: Floats) -> "Stretches":
        if len(values):
            value, since_ns, count = self._open
            starts = np.flatnonzero(values != np.concatenate([[value], values[:-1]]))
            # The first of these is the open stretch, which may get no more samples.
            ends = np.append(starts, len(values))
            counts = np.diff(ends, prepend=-count)
            firsts_ns = np.concatenate([[since_ns], stamps_ns[starts]])
            spans_ns = (stamps_ns[ends - 1] - firsts_ns)[(counts > _LONG_STRETCH) & (ends > 0)]
            self.longest_s = max(self.longest_s, float(spans_ns.max(initial=0)) / NS_PER_S)
            self.changes += len(starts)
            self.repeats += int((counts > 1).sum()) - (count > 1)
            self._open = float(values[-1]), int(firsts_ns[-1]), int(counts[-1])
        return self


def is_lively(tracks: Sequence[Stretches]) -> bool:
    """A signal that repeats itself now and then, as an encoder's does, may rightly stand still."""
    repeats = sum(track.repeats for track in tracks)
    return sum(track.changes for track in tracks) > _LONG_STRETCH * max(repeats, 1)


def screened(problem: Problem, run: Run) -> Run:
    """`invalid` and `max_frozen` for a run that is given whole. A second pass changes nothing."""
    skips = problem.invalid == "skip" and not np.isfinite(run.states).all()
    if not skips and not any(
        v.max_frozen and held_ns(run.stamps_ns, values).max(initial=0) > to_ns(v.max_frozen)
        for v, values in zip(problem.variables, run.states.T, strict=True)
    ):
        return run
    lapses, frozen, axes = Lapses(problem), FrozenWatch(problem), tuple(range(len(problem.names)))
    given: dict[int, list[str]] = {}
    for flaw in run.flaws:
        given.setdefault(min(flaw.index, len(run.stamps_ns) - 1), []).append(flaw.reason)
    kept: list[int] = []
    flaws: list[Flaw] = []
    for index, (ns, state) in enumerate(zip(run.stamps_ns.tolist(), run.states, strict=True)):
        reasons = given.get(index)
        if reasons or not lapses.cause(axes, state, ""):
            lapses.hear(axes, ns, ns)
        elif lapses.excuses(axes, ns, ns):
            continue
        else:
            reasons = [f"has no valid sample for over max_gap ({NOT_FINITE})"]
        stuck = frozen.flaw(ns, state)
        flaws += [Flaw(len(kept), reason) for reason in reasons or [stuck] if reason]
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
