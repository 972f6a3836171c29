"""The search for B: a linear program weighs the walls, and its prices choose the next walls."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from barrier_ros.arrays import Floats, Ints
from barrier_ros.barrier.mlp import TanhNetwork, length
from barrier_ros.synthesis.rate.lp_constraints import SetRows, StepRows
from barrier_ros.synthesis.rate.lp_solver import solve
from barrier_ros.synthesis.rate.tanh_units import Walls, anywhere, before, varied
from barrier_ros.synthesis.rate.training_points import SetPoints

LIGHT_LOAD = 0.4  # no lower load is sought
GOOD_LOAD = 0.7  # ends the search; the rest is room for the runs that it has not seen
_PATIENCE = 6  # rounds over which progress is judged
_MAX_WALLS = 160
_CANDIDATES = 150  # of each kind, in a round
_NEW_WALLS = 30
_SPARE_WALLS = 20
_NEW_ROWS = 15  # of each kind, in a round
_SCANNED_STEPS = 2000  # in a round
_NO_GAP = 1e3  # the cost of giving up γ - α, which keeps the program feasible


@dataclass(frozen=True, eq=False)
class _Priced:
    """The rows of one kind that hold the solution back, and their prices."""

    chosen: Ints
    prices: Floats  # those of whole sets come last


class Program:
    def __init__(
        self,
        sets: SetPoints,
        sides: tuple[SetRows, SetRows],
        steps: StepRows,
        walls: Walls,
        random: Generator,
    ) -> None:
        self._sets, self._sides, self._steps = sets, sides, steps
        self._walls, self._random = walls, random
        visited = np.arange(0, len(steps.table), len(steps.table) // len(sets.clear) + 1)
        # With no run to go by, leave room for runs that head for an unsafe set.
        likely = steps.starts(visited) if len(visited) else sets.approaches()
        self._clear = np.concatenate([sets.clear, likely])
        self.work = 0.0

    def search(self, least_rounds: int, most_work: float) -> tuple[TanhNetwork | None, float]:
        """Go on from the last search. The best B that it meets, and its heaviest load as seen."""
        best, best_load, best_merit = None, math.inf, math.inf
        floors: list[float] = []
        while not floors or self.work < most_work:
            walls, weights, floor, priced = self._weigh()
            load = self._scan(walls, weights, floor)
            merit = max(load, LIGHT_LOAD) + float(self._costs(walls) @ weights)
            if merit < best_merit:
                best, best_load, best_merit = walls.layer(weights), load, merit
            self._walls = Walls.joined([self._walls, self._promising(walls, priced)])
            floors.append(floor)
            if len(floors) >= least_rounds and _is_settled(best_load, floors):
                break
        return best, best_load

    def _costs(self, walls: Walls) -> Floats:
        """Favours few and gentle walls, and above all no steep one where runs may cross it."""
        inputs = walls.inputs(self._clear)
        crossing = np.tanh(inputs).std(axis=0) * (1 + 0.3 * inputs.std(axis=0))
        return np.asarray(0.03 * (0.1 + crossing + 0.003 * length(walls.hidden.T)))

    def _weigh(self) -> tuple[Walls, Floats, float, list[_Priced]]:
        """Solve the program: the walls in use, their weights, the load on its rows, the prices."""
        walls, kinds = self._walls, (*self._sides, self._steps)
        held = [kind.held for kind in kinds]
        blocks = self._blocks(walls, held)
        counts = [len(block) for block in blocks]
        # After the weights come α, the load above a light one, and the share of γ - α given up.
        others = np.repeat([[-1.0, 0, 0], [1, 0, -1], [0, -1, 0]], counts, axis=0)
        rows = np.hstack([np.concatenate(blocks), others])
        # Of walls that are as good as equal the first gets all the weight, which keeps B small.
        costs = np.concatenate(
            [self._costs(walls) * np.linspace(1, 1.02, len(walls)), [0, 1, _NO_GAP]]
        )
        found = solve(costs, rows, np.repeat([0, -1, LIGHT_LOAD], counts))
        self.work += 150_000 + rows.size * (4 + len(costs) / 40)

        floor = LIGHT_LOAD + found.values[-2] + _NO_GAP * found.values[-1]
        priced, ends = [], np.cumsum(counts)[:-1]
        parts = np.split(found.slacks, ends), np.split(found.prices, ends)
        for kind, chosen, slacks, prices in zip(kinds, held, *parts, strict=True):
            kind.age()
            near = 0.1 * floor if kind is self._steps else 0.02
            kind.hold(chosen[slacks[: len(chosen)] < near])
            binding = prices > slacks
            binding[len(chosen) :] = True
            priced.append(_Priced(chosen[binding[: len(chosen)]], prices[binding]))

        weights, reduced = found.values[:-3], found.reduced_costs[:-3]
        order = np.argsort(reduced / weights, kind="stable")
        used = min(max(int((weights > reduced).sum()), 1), _MAX_WALLS)
        self._walls = walls[order[: used + _SPARE_WALLS]]
        return walls[order[:used]], weights[order[:used]], float(floor), priced

    def _blocks(self, walls: Walls, chosen: list[Ints]) -> list[Floats]:
        """The rows of each kind, signed so that low is good."""
        sides = zip(self._sides, chosen, strict=False)
        heights = [-side.sign * side.heights(walls, rows) for side, rows in sides]
        return [*heights, self._loads(walls, chosen[-1])]

    def _loads(self, walls: Walls, chosen: Ints) -> Floats:
        self.work += len(walls) * len(chosen)
        return self._steps.loads(walls, chosen)

    def _some_steps(self) -> Ints:
        stride = len(self._steps.table) // _SCANNED_STEPS + 1
        return np.arange(self._random.integers(stride), len(self._steps.table), stride)

    def _scan(self, walls: Walls, weights: Floats, floor: float) -> float:
        """Take in the rows that this B breaks most. Returns its load over its own γ - α."""
        gap = 0.0
        for side in self._sides:
            heights = side.sign * side.heights(walls, slice(None)) @ weights
            side.hold(_largest(-heights[: len(side.points)], _NEW_ROWS))
            gap += heights.min()
        steps = np.union1d(self._some_steps(), self._steps.held)
        loads = self._loads(walls, steps) @ weights
        self.hold_heavy(steps, loads, floor)
        return float(loads.max(initial=0.0) / gap) if gap > 1e-3 else math.inf

    def hold_heavy(self, steps: Ints, loads: Floats, limit: float) -> None:
        """Of the steps above the limit, take in the highest peaks and some others."""
        padded = np.pad(loads, 1, constant_values=-np.inf)
        heavy = loads > limit
        peaks = np.flatnonzero(heavy & (loads >= padded[:-2]) & (loads > padded[2:]))
        self._steps.hold(steps[peaks[_largest(loads[peaks], 3 * _NEW_ROWS)]])
        self._steps.hold(self._random.permutation(steps[heavy])[:_NEW_ROWS])

    def _promising(self, in_use: Walls, priced: list[_Priced]) -> Walls:
        """New walls that would lower the load most, by the prices."""
        candidates = self._candidates(in_use, priced)
        blocks = self._blocks(candidates, [each.chosen for each in priced])
        costs = self._costs(candidates)
        gains = -costs - np.concatenate([each.prices for each in priced]) @ np.concatenate(blocks)
        # A wall that moves some loads a lot can be used only a little.
        gains /= 0.3 + costs + np.sqrt(priced[-1].prices @ blocks[-1] ** 2)
        best = _largest(gains, _NEW_WALLS)
        walls = candidates[best[gains[best] > 0]]
        # A steep wall could else lie unseen between the steps that the program holds.
        if len(steps := self._some_steps()):
            self._steps.hold(steps[self._loads(walls, steps).argmax(axis=0)])
        return walls

    def _candidates(self, in_use: Walls, priced: list[_Priced]) -> Walls:
        random, sets = self._random, self._sets
        low, high = (side.points[priced[i].chosen] for i, side in enumerate(self._sides))
        starts = random.choice(sets.initial, 2)
        safe = np.concatenate([low, self._steps.starts(priced[-1].chosen), starts])
        near = np.concatenate([safe, high, random.choice(self._sides[1].points, 2)])
        targets = [sets.targets[i] for i in random.permutation(len(sets.targets))[:8]]
        return Walls.joined(
            [
                *(before(target, safe, _CANDIDATES // len(targets), random) for target in targets),
                anywhere(near, _CANDIDATES, random),
                varied(in_use, near, 3 * _CANDIDATES, random),
            ]
        )


def _largest(values: Floats, count: int) -> Ints:
    return np.argsort(-values, kind="stable")[:count]


def _is_settled(load: float, floors: list[float]) -> bool:
    """Whether B is good, or the program's own load falls too slowly to matter."""
    if load < GOOD_LOAD:
        return True
    if len(floors) < 2 * _PATIENCE:
        return False
    pace = min(floors[-1] / max(floors[-1 - _PATIENCE : -1]), 1.0)
    return floors[-1] * pace**5 > 1.3 or (load < 0.9 and pace > 0.9)
