"""Signs that the claim is not about the runs that the user has in mind."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from barrier_ros.arrays import NS_PER_S, Floats
from barrier_ros.certificate.features import Features
from barrier_ros.certificate.motion import is_too_agile
from barrier_ros.certificate.tightening import follows_motion
from barrier_ros.errors import NOW_PILOTS
from barrier_ros.problem.model import Problem
from barrier_ros.problem.sets.occupancy import Occupancy
from barrier_ros.problem.sets.region import Inflated
from barrier_ros.runs.accounting import Account
from barrier_ros.synthesis.stretches import Stretches, is_lively

_FALSE_WARNINGS = 0.01  # the chance of any warning on independent runs
_LEAST_RUNS = 10
_BARELY = 0.05  # of the way that the runs which move most go


def cautions(
    problem: Problem, accounts: Sequence[Account], scores: Mapping[Account, float]
) -> tuple[str, ...]:
    """`scores` holds the counted runs, in the order given."""
    return (
        *_order_warnings(problem, scores),
        *_left_out_warnings(problem, accounts),
        *_past_the_claim_warnings(problem, accounts),
        *_standstill_warnings(problem, accounts),
        *_frozen_warnings(problem, accounts),
        *_agility_warnings(problem, accounts),
        *_map_frame_warnings(problem, accounts),
    )


def _has_unsafe_sample(problem: Problem, states: Floats) -> bool:
    states = states[np.isfinite(states).all(axis=1)]
    return any(region.contains(states).any() for region in problem.unsafe.values())


def _past_the_claim_warnings(problem: Problem, accounts: Sequence[Account]) -> list[str]:
    """Several runs that were read as one look like this."""
    names = [
        account.run.name
        for account in accounts
        if account.standing == "usable"
        and account.kept < len(account.run.states)
        and _has_unsafe_sample(problem, account.run.states[account.kept :])
    ]
    if not names:
        return []
    return [
        f"Runs that enter an unsafe set after the claim has ended for them: {len(names)}, such as "
        f"{names[0]!r}. That part of a run is not judged. Check the horizon and the ranges and, if "
        "a log holds several runs, `start` or `table.run_column`. "
        f"{NOW_PILOTS}."
    ]


def _left_out_warnings(problem: Problem, accounts: Sequence[Account]) -> list[str]:
    left_out = [account.run for account in accounts if account.standing == "left_out"]
    if not left_out:
        return []
    starts = np.array([run.states[0] for run in left_out])
    near = int(Inflated(problem.initial, problem.errors).contains(starts).sum())
    unsafe = sum(_has_unsafe_sample(problem, run.states) for run in left_out)
    entering = f"; entering an unsafe set: {unsafe}" * bool(problem.unsafe)
    return [
        f"Runs left out for starting outside the initial set: {len(left_out)} of {len(accounts)}. "
        f"Of these, within the measurement error of that set: {near}{entering}. "
        "The claim says nothing of such runs. If they are normal, widen the initial "
        f"set. {NOW_PILOTS}."
    ]


def _standstill_warnings(problem: Problem, accounts: Sequence[Account]) -> list[str]:
    """Waiting that is cut into runs makes n large, and says nothing of a mission."""
    usable = [account for account in accounts if account.standing == "usable"]
    if not usable:
        return []
    moves = np.array([abs(problem.difference(a.states, a.states[:1])).max(axis=0) for a in usable])
    noise = 2 * np.array([variable.error for variable in problem.variables])
    shares = ((moves - noise).clip(min=0) / (problem.high - problem.low))[:, ~problem.clocks].max(1)
    still = int((shares <= _BARELY * max(shares.max(), _BARELY)).sum())
    counted = sum(account.counted for account in accounts)
    if 2 * still <= counted:
        return []
    return [
        f"Most runs barely move: {still} of {counted}. If they are only waiting, ε is far below "
        "the risk of a real run. Declare the sensor's error, or mark the runs with `start`. "
        f"{NOW_PILOTS}."
    ]


def _frozen_warnings(problem: Problem, accounts: Sequence[Account]) -> list[str]:
    runs = [account.run for account in accounts if account.counted]
    found: dict[str, dict[str, float]] = {}
    for axis, variable in enumerate(problem.variables):
        if not (variable.max_frozen or variable.clock):
            fellows = [v.topic == variable.topic and not v.clock for v in problem.variables]
            tracks = [Stretches().add(run.stamps_ns, run.states[:, axis]) for run in runs]
            for run, track in zip(runs, tracks, strict=True) if is_lively(tracks) else ():
                # An axis that one run never uses is no lost sensor, if the sensor's others move.
                unused = track.changes == 1 and (run.states != run.states[0])[:, fellows].any()
                if track.longest_s > problem.max_gap and not unused:
                    found.setdefault(run.name, {})[variable.name] = track.longest_s
    if not found:
        return []
    name, held = max(found.items(), key=lambda pair: max(pair[1].values()))
    return [
        f"{len(found)} run{'s hold' if len(found) > 1 else ' holds'} one value for "
        f"{max(held.values()):.3g} s at most, bit for bit, in a signal that otherwise keeps "
        f"changing: {', '.join(held)} in {name!r}. If the sensor was lost, nobody knows where the "
        "robot went, and the monitor will say OK. Set max_frozen to count that as a gap. "
        f"{NOW_PILOTS}."
    ]


def _agility_warnings(problem: Problem, accounts: Sequence[Account]) -> list[str]:
    if problem.condition != "rate" or not follows_motion(problem):
        return []
    features, names = Features.of(problem), []
    for account in accounts:
        if account.standing == "usable":
            moves = np.diff(features(account.states), axis=0) / features.gain
            if is_too_agile(problem, moves, np.diff(account.stamps_ns) / NS_PER_S):
                names.append(account.run.name)
    if not names:
        return []
    return [
        f"Runs whose velocity changes faster than ẋ = f(x) and `lipschitz` allow: {len(names)}, "
        f"such as {names[0]!r}. The claim between samples rests on both. Declare the sensor's "
        f"error, raise `lipschitz`, or use condition: level. {NOW_PILOTS}."
    ]


def _map_frame_warnings(problem: Problem, accounts: Sequence[Account]) -> list[str]:
    axes = {a for r in problem.unsafe.values() if isinstance(r, Occupancy) for a in r.axes}
    variables = [problem.variables[axis] for axis in axes]
    frames = {
        v.tf[0] if v.tf else account.run.frames.get(str(v.topic), "")
        for v in variables
        for account in accounts
    }
    return [
        f"A map is tested against a position in the frame {frame!r}. Odometry drifts, and starts "
        "wherever the robot does. Use `tf: {parent: map, child: base_link}`."
        for frame in sorted(frames)
        if frame.rpartition("/")[2] == "odom"
    ]


def _ranks(values: Floats) -> Floats:
    _, inverse, counts = np.unique(values, return_inverse=True, return_counts=True)
    return np.asarray((np.cumsum(counts) - counts / 2)[inverse])


def _order_warnings(problem: Problem, scores: Mapping[Account, float]) -> list[str]:
    """Spearman's test of each start variable, and of the score, against recording order."""
    accounts = [a for a in scores if a.kept and np.isfinite(a.states[0]).all()]
    if len(accounts) < _LEAST_RUNS:
        return []
    if all(account.run.has_wall_clock for account in accounts):
        accounts.sort(key=lambda account: int(account.stamps_ns[0]))
    starts = np.array([account.states[0] for account in accounts])
    starts = problem.difference(starts, starts[:1])
    series = {f"start value of {name}": starts[:, axis] for axis, name in enumerate(problem.names)}
    series["barrier score"] = np.array([scores[account] for account in accounts])
    found = []
    for label, values in series.items():
        ranks = _ranks(values)
        if np.ptp(ranks) == 0:
            continue
        correlation = float(np.corrcoef(ranks, np.arange(len(ranks)))[0, 1])
        chance = math.erfc(abs(correlation) * math.sqrt((len(ranks) - 1) / 2))
        if chance < _FALSE_WARNINGS / len(series):
            found.append(f"{label} (rank correlation {correlation:+.2f})")
    if not found:
        return []
    return [
        f"These follow the order of recording: {', '.join(found)}. The runs may not be "
        "independent draws from one distribution, and the claim rests on that."
    ]
