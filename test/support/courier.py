"""A courier that drives straight between places in a 10 m hall, with a sensor that may fail."""

from dataclasses import replace

import numpy as np

from barrier_ros import Run, parse_problem

MIDNIGHT_NS = 20_000 * 86_400 * 10**9  # UTC
HOUR_NS, DAY_NS = 3600 * 10**9, 86_400 * 10**9
_STAMPS_NS = np.arange(11) * 10**9
_AXIS = {"range": [-2, 16], "max_rate": 2}


def courier_problem(**settings):
    document = {"state": {"x": _AXIS, "y": _AXIS}, "unsafe": {"wall": "x >= 15"}}
    return parse_problem(document | {"horizon": 10, "max_gap": 1, "method": "holdout"} | settings)


def drives(
    count, seed=0, *, chained=True, stations=0, start_ns=MIDNIGHT_NS + 9 * HOUR_NS, **fields
):
    """One robot's runs, 12 s apart. With `start_ns=None`, the stamps of each count from 0."""
    random = np.random.default_rng(seed)
    places = random.uniform(0, 10, (2, count + 1, 2))
    if stations:
        steps = random.integers(stations, size=(2, count + 1))
        places = np.random.default_rng(stations).uniform(0, 10, (stations, 2))[steps]
    paths = np.linspace(places[0 if chained else 1, :-1], places[0, 1:], 11, axis=1)
    paths += random.normal(0, 0.005, paths.shape)
    starts_ns = (
        np.zeros(count, int) if start_ns is None else start_ns + 12 * 10**9 * np.arange(count)
    )
    return [
        Run(f"s{seed}_{index:03}", starts_ns[index] + _STAMPS_NS, path, **fields)
        for index, path in enumerate(paths)
    ]


def failing(runs, *indices):
    """`runs`, of which those at `indices` lose a sample and so violate."""
    keep = np.arange(11) != 5
    return [
        replace(run, stamps_ns=run.stamps_ns[keep], states=run.states[keep])
        if i in indices
        else run
        for i, run in enumerate(runs)
    ]


def shifts(days, count=4, *, first=0, hour=9.0, chained=False):
    """`count` runs on each of `days` days, with one log and one folder a day."""
    return [
        run
        for day in range(first, first + days)
        for run in drives(
            count,
            1000 + day,
            chained=chained,
            start_ns=MIDNIGHT_NS + day * DAY_NS + round(hour * HOUR_NS),
            source=f"/logs/day{day}/log.csv",
        )
    ]


def fleet(robots, count, *, logs=True, **settings):
    """The runs of several robots that drive at the same time, in the order of their starts."""
    runs = [
        run
        for robot in range(robots)
        for run in drives(
            count,
            500 + robot,
            start_ns=MIDNIGHT_NS + DAY_NS + robot * 10**9,
            source=f"robot{robot}.csv" if logs else "",
            **settings,
        )
    ]
    return sorted(runs, key=lambda run: run.stamps_ns[0])


def shuffled(runs):
    return [runs[index] for index in np.random.default_rng(0).permutation(len(runs))]


def write_table(path, runs):
    """One table with a run column."""
    path.parent.mkdir(parents=True, exist_ok=True)
    rows = (
        f"{run.name},{stamp_ns // 10**9},{x!r},{y!r}\n"
        for run in runs
        for stamp_ns, (x, y) in zip(run.stamps_ns.tolist(), run.states.tolist(), strict=True)
    )
    path.write_text("run,t,x,y\n" + "".join(rows))
    return path


def through(places):
    """One robot's runs from each of the `places` to the next."""
    paths = np.linspace(places[:-1], places[1:], 11, axis=1)
    paths += np.random.default_rng(0).normal(0, 0.005, paths.shape)
    runs = zip(drives(len(paths)), paths, strict=True)
    return [replace(run, states=path) for run, path in runs]
