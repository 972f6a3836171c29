"""The part of the calibration whose runs are chained, come in days that differ, or are equal.

Each case is tried at confidence 0.9, without its remedy and with it. In the first two a cart drives
on a rail, and a run violates if its sensor drops out or if it breaks the barrier condition.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial

import numpy as np

from barrier_ros import Certificate, NoCertificate, Problem, Run, certify, extend, parse_problem
from barrier_ros.barrier.set_bounds import BoundedBarrier
from barrier_ros.certificate.classify_and_split_runs import prepare_runs
from barrier_ros.certificate.conditions import run_scores
from barrier_ros.runs.classify import ClassifiedRun
from barrier_ros.runs.consistency import classify_runs
from barrier_ros.stats.risk_bounds import epsilon_for
from barrier_ros.synthesis.choose_learner_and_train import learner_for, train_prepared

RAIL_M, DEAD_ZONE_M = 3.0, 0.15  # the sensor drops out in each run that starts or ends in that zone
CHAINED_DROPOUTS = 1 - (1 - DEAD_ZONE_M / RAIL_M) ** 2
BAD_DAYS, DROPOUTS_ON_A_BAD_DAY = 0.2, 0.6  # on other days there are none
ROUTES, ROUTE_VARIABLES, DRAWS = 400, 24, 1600
_STAMPS_NS = np.arange(6) * 10**9
_MORNING_NS, _DAY_NS, _MINUTE_NS = 1_750_000_000 * 10**9, 86_400 * 10**9, 60 * 10**9
_LOOKS = 3

# Takes a random generator and whether to use the remedy. Returns ε and the true risk.
Trial = Callable[[np.random.Generator, bool], tuple[float, float]]


@cache
def _cart(**settings: object) -> Problem:
    state = {"x": {"range": [-1, 6], "max_rate": 1}}
    sets = {"initial": {"box": {"x": [0, RAIL_M]}}, "unsafe": {"wall": "x >= 5.5"}}
    fixed = {"horizon": 5, "max_gap": 1, "confidence": 0.9, "method": "holdout"}
    # Unlike `level`, this bound has no slack that would hide a fault.
    rate = {"condition": "rate", "tightening": "none"}
    return parse_problem({"state": state, **sets, **fixed, **rate, **settings})


def _drive(start_m: float, goal_m: float, start_ns: int, dropout: bool) -> Run:
    rows = [0, 1, 3, 4, 5] if dropout else slice(None)
    states = np.linspace(start_m, goal_m, 6)[rows, None]
    return Run(f"run{start_ns}", start_ns + _STAMPS_NS[rows], states)


def _chain(random: np.random.Generator, count: int, start_ns: int) -> list[Run]:
    places = random.uniform(0, RAIL_M, count + 1)
    return [
        _drive(*places[i : i + 2], start_ns + i * _MINUTE_NS, places[i : i + 2].min() < DEAD_ZONE_M)
        for i in range(count)
    ]


def _days(random: np.random.Generator, first: int, days: int) -> list[Run]:
    runs = []
    for day in range(first, first + days):
        chance = DROPOUTS_ON_A_BAD_DAY * (random.random() < BAD_DAYS)
        starts_ns = (_MORNING_NS + day * _DAY_NS + i * _MINUTE_NS for i in range(8))
        runs += [
            _drive(*random.uniform(0, RAIL_M, 2), s, random.random() < chance) for s in starts_ns
        ]
    return runs


@cache
def _healthy_runs(problem: Problem, low_m: float) -> list[ClassifiedRun]:
    places = np.linspace(low_m, RAIL_M, 12)
    pairs = enumerate((start, goal) for start in places for goal in places)
    return classify_runs(problem, [_drive(*pair, index, False) for index, pair in pairs])


def _violating(problem: Problem, bounded: BoundedBarrier, runs: list[ClassifiedRun]) -> float:
    return float(np.mean(np.array(run_scores(problem, bounded, runs)) > 0))


def _cart_risk(problem: Problem, certificate: Certificate, *, chained: bool) -> float:
    dropouts = CHAINED_DROPOUTS if chained else BAD_DAYS * DROPOUTS_ON_A_BAD_DAY
    healthy = _healthy_runs(problem, DEAD_ZONE_M if chained else 0)
    return dropouts + (1 - dropouts) * _violating(problem, certificate, healthy)


def _certified(problem: Problem, runs: list[Run], *, chained: bool) -> tuple[float, float]:
    try:
        certificate = certify(problem, runs)
    except NoCertificate:
        return 1.0, np.nan
    return certificate.epsilon, _cart_risk(problem, certificate, chained=chained)


@cache
def _first_certificate(problem: Problem, *, chained: bool) -> tuple[Certificate, float]:
    certificate = certify(problem, _days(np.random.default_rng(10**6), -20, 20))
    return certificate, _cart_risk(problem, certificate, chained=chained)


def _extended(problem: Problem, runs: list[Run], *, chained: bool) -> tuple[float, float]:
    """Return the lowest ε of several looks, each after a third of the `runs`."""
    certificate, risk = _first_certificate(problem, chained=chained)
    epsilons, size = [], len(runs) // _LOOKS
    for start in range(0, len(runs), size):
        certificate = extend(certificate, runs[start : start + size])
        epsilons.append(certificate.epsilon)
    return min(epsilons), risk


def _chained(method: str, random: np.random.Generator, remedy: bool) -> tuple[float, float]:
    settings = {} if remedy else {"chained": False}
    if method != "extend":
        runs = _chain(random, 100, _MORNING_NS)
        return _certified(_cart(method=method, **settings), runs, chained=True)
    runs = [run for robot in range(3) for run in _chain(random, 40, _MORNING_NS + robot * 10**9)]
    runs.sort(key=lambda run: run.stamps_ns[0])
    return _extended(_cart(**settings), runs, chained=True)


def _daily(method: str, random: np.random.Generator, remedy: bool) -> tuple[float, float]:
    problem, runs = _cart(group="day") if remedy else _cart(), _days(random, 0, 15)
    return (_extended if method == "extend" else _certified)(problem, runs, chained=False)


@cache
def _routes(file_format: int) -> tuple[Problem, list[ClassifiedRun]]:
    state = {f"q{axis}": {"range": [-1, 1]} for axis in range(ROUTE_VARIABLES)}
    settings = {"method": "holdout", "train_share": 0.5, "risk": 0.13, "copies": "keep"}
    document = {"state": state, "horizon": 1, "max_gap": 1, "confidence": 0.9, **settings}
    problem = replace(parse_problem(document), format=file_format)
    states = np.random.default_rng(0).uniform(-0.9, 0.9, (ROUTES, 1, ROUTE_VARIABLES))
    paths = np.concatenate([states, states + 0.01], axis=1)
    runs = [Run(f"route{index}", _STAMPS_NS[:2], path) for index, path in enumerate(paths)]
    return problem, classify_runs(problem, runs)


def _equal(random: np.random.Generator, remedy: bool) -> tuple[float, float]:
    """Take the steps of `certify`, which itself no longer offers the split of format 2."""
    problem, routes = _routes(3 if remedy else 2)
    drawn = enumerate(random.integers(ROUTES, size=DRAWS))
    runs = [replace(routes[route].run, name=f"run{index}") for index, route in drawn]
    prepared = prepare_runs(problem, classify_runs(problem, runs))
    bounded = train_prepared(learner_for(problem), prepared, prepared.judged).bounded
    n = len(prepared.judged)
    k = round(n * _violating(problem, bounded, prepared.judged))
    return epsilon_for(problem, k, n), _violating(problem, bounded, routes)


CASES: dict[str, tuple[Trial, int]] = {
    "chained missions, holdout": (partial(_chained, "holdout"), 200),
    "chained missions, pick": (partial(_chained, "pick"), 50),
    "three chained robots, extend": (partial(_chained, "extend"), 100),
    "days that differ, holdout": (partial(_daily, "holdout"), 100),
    "days that differ, extend": (partial(_daily, "extend"), 100),
    "equal runs, holdout": (_equal, 20),
}
TITLES = ("runs", "tries", "false without the remedy", "with it", "mean ε without", "with", "risk")


def dependence_row(name: str) -> tuple[object, ...]:
    trial, tries = CASES[name]
    without, remedied = (
        np.array([trial(np.random.default_rng(seed), remedy) for seed in range(tries)]).T
        for remedy in (False, True)
    )
    false = (int((risks > epsilons).sum()) for epsilons, risks in (without, remedied))
    means = without[0].mean(), remedied[0].mean(), np.nanmean(remedied[1])
    return name, tries, *false, *(f"{mean:.3f}" for mean in means)
