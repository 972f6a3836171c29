"""Column generation: a linear program fits the output weights, and its duals select new units."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from barrier_ros.arrays import Floats, Ints
from barrier_ros.barrier.mlp import TanhNetwork, length
from barrier_ros.synthesis.rate.interior_point_solver import solve
from barrier_ros.synthesis.rate.lp_constraints import SetRows, StepRows
from barrier_ros.synthesis.rate.tanh_units import (
    TanhUnits,
    perturbed_units,
    random_units,
    separating_units,
)
from barrier_ros.synthesis.rate.training_points import TrainingPoints

GOOD_RATIO = 0.7  # this slope ratio ends the search; the rest is headroom for unseen runs
_MIN_RATIO = 0.4  # the program gains nothing from a lower slope ratio
_PROGRESS_WINDOW = 6  # rounds
_MAX_UNITS = 160
_CANDIDATES = 150  # of each kind, in a round
_NEW_UNITS = 30
_SPARE_UNITS = 20
_NEW_ROWS = 15  # of each kind, in a round
_SCANNED_STEPS = 2000  # in a round
_GAP_PENALTY = 1e3  # the program may give up γ - α at this cost, so it is always feasible


@dataclass(frozen=True, eq=False)
class _BindingRows:
    """The rows of one kind that limit the solution, and their dual values."""

    chosen: Ints
    duals: Floats  # those of entire sets come last


class ColumnGeneration:
    """One search for a network that separates the sets and has low slope ratios on the steps."""

    def __init__(
        self,
        points: TrainingPoints,
        set_rows: tuple[SetRows, SetRows],  # of the initial set, and of the unsafe sets
        steps: StepRows,
        units: TanhUnits,
        random: Generator,
    ) -> None:
        self._points, self._set_rows, self._steps = points, set_rows, steps
        self._units, self._random = units, random
        visited = np.arange(0, len(steps.table), len(steps.table) // len(points.clear) + 1)
        # Without any runs, expect runs that head for an unsafe set.
        likely = steps.starts(visited) if len(visited) else points.approaches()
        self._reachable = np.concatenate([points.clear, likely])
        self.work = 0.0

    def search(self, min_rounds: int, max_work: float) -> tuple[TanhNetwork | None, float]:
        """Continue for at least `min_rounds`, unless the total work reaches `max_work`.

        Return the best network found, and its highest slope ratio on the steps that were scanned.
        """
        best, best_ratio, best_cost = None, math.inf, math.inf
        lp_ratios: list[float] = []
        while not lp_ratios or self.work < max_work:
            units, weights, lp_ratio, binding = self._solve()
            ratio = self._activate_violated_rows(units, weights, lp_ratio)
            cost = max(ratio, _MIN_RATIO) + float(self._unit_costs(units) @ weights)
            if cost < best_cost:
                best, best_ratio, best_cost = units.network(weights), ratio, cost
            self._units = TanhUnits.concatenate([self._units, self._new_units(units, binding)])
            lp_ratios.append(lp_ratio)
            if len(lp_ratios) >= min_rounds and _has_converged(best_ratio, lp_ratios):
                break
        return best, best_ratio

    def activate_steep_steps(self, steps: Ints, ratios: Floats, limit: float) -> None:
        """Of the `steps` whose `ratios` exceed `limit`, activate the top peaks and some others."""
        padded = np.pad(ratios, 1, constant_values=-np.inf)
        steep = ratios > limit
        peaks = np.flatnonzero(steep & (ratios >= padded[:-2]) & (ratios > padded[2:]))
        self._steps.activate(steps[peaks[_largest(ratios[peaks], 3 * _NEW_ROWS)]])
        self._steps.activate(self._random.permutation(steps[steep])[:_NEW_ROWS])

    def _unit_costs(self, units: TanhUnits) -> Floats:
        """Return costs that favour few and flat units, above all where runs may cross them."""
        inputs = units.inputs(self._reachable)
        crossing = np.tanh(inputs).std(axis=0) * (1 + 0.3 * inputs.std(axis=0))
        return np.asarray(0.03 * (0.1 + crossing + 0.003 * length(units.hidden.T)))

    def _solve(self) -> tuple[TanhUnits, Floats, float, list[_BindingRows]]:
        """Return the units in use, their weights, the program's slope ratio and its duals."""
        units, kinds = self._units, (*self._set_rows, self._steps)
        active = [kind.active for kind in kinds]
        blocks = self._row_blocks(units, active)
        counts = [len(block) for block in blocks]
        # After the weights come α, the slope ratio above _MIN_RATIO, and the part of the gap lost.
        others = np.repeat([[-1.0, 0, 0], [1, 0, -1], [0, -1, 0]], counts, axis=0)
        rows = np.hstack([np.concatenate(blocks), others])
        # Among nearly equal units the first gets all the weight, which keeps the network small.
        costs = np.concatenate(
            [self._unit_costs(units) * np.linspace(1, 1.02, len(units)), [0, 1, _GAP_PENALTY]]
        )
        solution = solve(costs, rows, np.repeat([0, -1, _MIN_RATIO], counts))
        self.work += 150_000 + rows.size * (4 + len(costs) / 40)

        lp_ratio = _MIN_RATIO + solution.values[-2] + _GAP_PENALTY * solution.values[-1]
        binding, ends = [], np.cumsum(counts)[:-1]
        parts = np.split(solution.slacks, ends), np.split(solution.duals, ends)
        for kind, chosen, slacks, duals in zip(kinds, active, *parts, strict=True):
            kind.age()
            near = 0.1 * lp_ratio if kind is self._steps else 0.02
            kind.activate(chosen[slacks[: len(chosen)] < near])
            binds = duals > slacks
            binds[len(chosen) :] = True
            binding.append(_BindingRows(chosen[binds[: len(chosen)]], duals[binds]))

        weights, reduced = solution.values[:-3], solution.reduced_costs[:-3]
        order = np.argsort(reduced / weights, kind="stable")
        used = min(max(int((weights > reduced).sum()), 1), _MAX_UNITS)
        self._units = units[order[: used + _SPARE_UNITS]]
        return units[order[:used]], weights[order[:used]], float(lp_ratio), binding

    def _row_blocks(self, units: TanhUnits, chosen: list[Ints]) -> list[Floats]:
        """Return the `chosen` rows of each kind, signed so that low values are good."""
        pairs = zip(self._set_rows, chosen, strict=False)
        values = [-rows.sign * rows.values(units, indices) for rows, indices in pairs]
        return [*values, self._slope_ratios(units, chosen[-1])]

    def _slope_ratios(self, units: TanhUnits, chosen: Ints) -> Floats:
        self.work += len(units) * len(chosen)
        return self._steps.slope_ratios(units, chosen)

    def _sample_steps(self) -> Ints:
        stride = len(self._steps.table) // _SCANNED_STEPS + 1
        return np.arange(self._random.integers(stride), len(self._steps.table), stride)

    def _activate_violated_rows(self, units: TanhUnits, weights: Floats, lp_ratio: float) -> float:
        """Activate the rows that this B violates most. Return its slope ratio for its real gap."""
        gap = 0.0
        for rows in self._set_rows:
            values = rows.sign * rows.values(units, slice(None)) @ weights
            rows.activate(_largest(-values[: len(rows.points)], _NEW_ROWS))
            gap += values.min()
        steps = np.union1d(self._sample_steps(), self._steps.active)
        ratios = self._slope_ratios(units, steps) @ weights
        self.activate_steep_steps(steps, ratios, lp_ratio)
        return float(ratios.max(initial=0.0) / gap) if gap > 1e-3 else math.inf

    def _new_units(self, in_use: TanhUnits, binding: list[_BindingRows]) -> TanhUnits:
        """Return the candidates that would lower the slope ratio most, according to the duals."""
        candidates = self._candidates(in_use, binding)
        blocks = self._row_blocks(candidates, [rows.chosen for rows in binding])
        costs = self._unit_costs(candidates)
        gains = -costs - np.concatenate([rows.duals for rows in binding]) @ np.concatenate(blocks)
        # A unit that changes some slope ratios a lot can only get a small weight.
        gains /= 0.3 + costs + np.sqrt(binding[-1].duals @ blocks[-1] ** 2)
        best = _largest(gains, _NEW_UNITS)
        units = candidates[best[gains[best] > 0]]
        # Otherwise a steep unit could go unnoticed between the active steps.
        if len(steps := self._sample_steps()):
            self._steps.activate(steps[self._slope_ratios(units, steps).argmax(axis=0)])
        return units

    def _candidates(self, in_use: TanhUnits, binding: list[_BindingRows]) -> TanhUnits:
        random, points = self._random, self._points
        low, high = (rows.points[binding[i].chosen] for i, rows in enumerate(self._set_rows))
        starts = random.choice(points.initial, 2)
        safe = np.concatenate([low, self._steps.starts(binding[-1].chosen), starts])
        near = np.concatenate([safe, high, random.choice(self._set_rows[1].points, 2)])
        sets = [points.unsafe[i] for i in random.permutation(len(points.unsafe))[:8]]
        return TanhUnits.concatenate(
            [
                *(separating_units(each, safe, _CANDIDATES // len(sets), random) for each in sets),
                random_units(near, _CANDIDATES, random),
                perturbed_units(in_use, near, 3 * _CANDIDATES, random),
            ]
        )


def _largest(values: Floats, count: int) -> Ints:
    return np.argsort(-values, kind="stable")[:count]


def _has_converged(ratio: float, lp_ratios: list[float]) -> bool:
    """Return whether B is good enough, or the program's slope ratio falls too slowly to matter."""
    if ratio < GOOD_RATIO:
        return True
    if len(lp_ratios) < 2 * _PROGRESS_WINDOW:
        return False
    decay = min(lp_ratios[-1] / max(lp_ratios[-1 - _PROGRESS_WINDOW : -1]), 1.0)
    return lp_ratios[-1] * decay**5 > 1.3 or (ratio < 0.9 and decay > 0.9)
