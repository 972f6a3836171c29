"""Splits the runs into those that are set aside and those that a method evaluates."""

import hashlib
from collections.abc import Mapping, Sequence
from typing import Literal

import numpy as np

from barrier_ros.arrays import Ints
from barrier_ros.problem.model import Method, Problem
from barrier_ros.stats.chains import NO_RUN, Chains
from barrier_ros.stats.run_table import UNKNOWN

Role = Literal[
    "checked",  # counts in n, and is outside the compression set
    "compression",  # counts in n and k, and is trained on
    "discarded",  # counts in n and k, but the final B is not trained on it
    "test",  # under holdout or in an extension: counts in n, and in k if it violates
    "training",  # under holdout, or any run that made an extension's B: does not count in n
    "warmup",  # set aside to train on first
    "estimation",  # set aside to estimate the dynamics
    "skipped",  # is chained to a run that training uses, and so does not count in n
    "left_out",  # starts outside the initial set
    "copy",  # duplicates a run that is counted under another name
]

_ESTIMATION_FRACTION = 0.1
_MIN_ESTIMATION_RUNS, _MAX_ESTIMATION_RUNS = 10, 100


def fraction_of(fraction: float, runs: int) -> int:
    """Return `fraction` of `runs`, rounded. A fraction above 0 gets at least one run."""
    return min(runs, max(1, round(fraction * runs))) if fraction else 0


def _estimation_count(problem: Problem, runs: int) -> int:
    wanted = max(_MIN_ESTIMATION_RUNS, fraction_of(_ESTIMATION_FRACTION, runs))
    return min(runs, _MAX_ESTIMATION_RUNS, wanted) if problem.estimate_dynamics else 0


def _training_count(problem: Problem, runs: int) -> int:
    return fraction_of(problem.train_share if problem.method == "holdout" else problem.warmup, runs)


def judged_count(problem: Problem, runs: int) -> int:
    """Return how many of `runs` runs count in n, if they form at most one chain.

    Under `group` both numbers count groups, of which one is taken to estimate the dynamics.
    """
    estimation = min(_estimation_count(problem, runs), 1 if problem.group else runs)
    set_aside = estimation + _training_count(problem, runs - estimation)
    return left_to_judge(problem.method, runs, set_aside, chained=problem.uses_halves)


def left_to_judge(method: Method, runs: int, set_aside: int, *, chained: bool) -> int:
    """Return how many of `runs` runs `method` counts in n, after some are `set_aside`."""
    if not chained:
        return runs - set_aside
    rest = max(runs - set_aside - (set_aside > 0), 0)
    return rest if method == "holdout" else rest // 2


def split(
    problem: Problem,
    hashes: Mapping[str, str],
    chains: Chains | None = None,
    groups: Ints | None = None,
) -> dict[str, Role]:
    """Return the role of each run by name, before a method forms its compression set.

    A name such as crash_3 may reveal how a run went, so the runs are ordered by their hashes and
    then shuffled. The result is in hash order, so that names cannot affect rounding either.

    Args:
        problem: Says how many runs to set aside, and whether they are chained or grouped.
        hashes: The content hash of each counted run, by name.
        chains: The starts and the order of these runs, which equal and chained runs need.
        groups: The group of each of these runs, which `group` needs.
    """
    names = list(hashes)
    keys = list(hashes.values()) if problem.rules.splits_by_content else names
    by_key = sorted(range(len(names)), key=lambda run: (keys[run], names[run]))
    if problem.group:
        assert groups is not None
        members: dict[int, list[int]] = {}
        for run in by_key:
            members.setdefault(int(groups[run]), []).append(run)
        members.pop(UNKNOWN, None)
        roles = _set_aside(problem, _shuffled(problem, keys, chains, list(members.values())))
    elif problem.is_chained:
        assert chains
        roles = _split_chains(problem, keys, by_key, chains)
    else:
        roles = _set_aside(problem, _shuffled(problem, keys, chains, [[run] for run in by_key]))
    judged: Role = "test" if problem.method == "holdout" else "checked"
    return {names[run]: roles.get(run, judged) for run in by_key}


def _set_aside(problem: Problem, units: Sequence[list[int]]) -> dict[int, Role]:
    """Return the roles of the runs in the first of the `units`, each of which is kept whole."""
    roles: dict[int, Role] = {}
    wanted, used = _estimation_count(problem, sum(map(len, units))), 0
    while len(roles) < wanted:
        roles |= dict.fromkeys(units[used], "estimation")
        used += 1
    for unit in units[used : used + _training_count(problem, len(units) - used)]:
        roles |= dict.fromkeys(unit, "training" if problem.method == "holdout" else "warmup")
    return roles


def _shuffled(
    problem: Problem, keys: Sequence[str], chains: Chains | None, units: list[list[int]]
) -> list[list[int]]:
    """Return the `units` of runs in a random order that the runs' `keys` and starts decide."""
    contents = sorted((" ".join(keys[run] for run in unit), i) for i, unit in enumerate(units))
    units, texts = [units[index] for _, index in contents], [text for text, _ in contents]
    seed: int | list[int] = problem.seed
    if len(set(texts)) < len(texts) or problem.group:
        if not problem.rules.shuffles_equal_runs:
            return _spread_evenly(problem.seed, texts, units)
        # In every data set, equal runs are next to each other, and large groups tend to come first
        # because their lowest hash is lower. One fixed shuffle would always treat them alike. With
        # few kinds of run, only the starts tell many data sets apart.
        starts_ns = chains.starts_ns.tolist() if chains else [0] * len(keys)
        runs = sorted(zip(keys, starts_ns, strict=True))
        seed = [problem.seed, *hashlib.sha256(repr(runs).encode()).digest()]
    # RandomState's streams never change, so any later numpy finds the same split.
    return [units[index] for index in np.random.RandomState(seed).permutation(len(units))]


def _spread_evenly(seed: int, texts: Sequence[str], units: list[list[int]]) -> list[list[int]]:
    """Return the order of format 2, which puts a copy of nearly every test run into training."""
    _, first, kinds, sizes = np.unique(texts, True, True, True)
    ranks = np.random.RandomState(seed).permutation(len(sizes)).argsort()
    copies = np.arange(len(texts)) - first[kinds]
    positions = (copies + (ranks[kinds] + 0.5) / len(sizes)) / sizes[kinds]
    return [units[index] for index in positions.argsort(kind="stable")]


def _split_chains(
    problem: Problem, keys: Sequence[str], by_key: list[int], chains: Chains
) -> dict[int, Role]:
    """Set aside the first runs in time, and skip the neighbours of runs that training uses."""
    timed = [run for run in by_key if chains.has_samples[run]]
    if chains.share_a_clock:
        order = sorted(timed, key=chains.starts_ns.item)
    else:
        order = [
            run for piece in _shuffled(problem, keys, chains, chains.pieces(timed)) for run in piece
        ]
    roles, previous = _set_aside(problem, [[run] for run in order]), chains.links.tolist()
    following = {before: run for run, before in enumerate(previous)}
    used, rest = set(roles), order[len(roles) :]

    def is_neighbour(run: int) -> bool:
        return previous[run] in used or following.get(run, NO_RUN) in used

    roles |= dict.fromkeys(filter(is_neighbour, rest), "skipped")
    if problem.method == "holdout":
        return roles
    # Every second run of a shuttle goes the same way, so the other half takes over midway.
    rest, places = [run for run in rest if run not in roles], {NO_RUN: -1}
    for index, run in enumerate(rest):
        places[run] = places.get(previous[run], -1) + 1
        if places[run] % 2 == (index >= len(rest) // 4 * 2) and not is_neighbour(run):
            used.add(run)
        else:
            roles[run] = "skipped"
    return roles
