"""The comparison of two runs' values, whether they come from samples or from a fingerprint."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from barrier_ros.arrays import Bools, Floats, Ints
from barrier_ros.runs.duplicates.rounding import FLOAT32_EPSILON, is_coarser

_ENOUGH_DISTINCT_ROWS = 12


class AlignedValues(NamedTuple):
    """The values of two runs, in pairs that are equal but for rounding if the runs are one.

    A row is one sample with a column for each variable, or a single cell of a fingerprint.
    """

    first: Floats  # [rows, columns]
    second: Floats
    tolerance: Floats  # how far apart each pair may be
    periods: Floats  # one turn where the values are angles, and 0 elsewhere
    roundings: tuple[Floats, Floats]  # of each run, at the `informative` rows
    series: Ints  # [rows]; rows with the same number follow each other in time
    informative: Bools | slice = slice(None)  # the rows that may show agreement beyond chance
    same_time: bool = False  # as in Match
    shifted: bool = False


class Match(NamedTuple):
    """The evidence that two runs may be one. The default is no evidence beyond their agreement."""

    same_time: bool = False  # they agree while both last by the wall clock
    shifted: bool = False  # the values that agree have stamps that are over a timeout apart
    rounded: bool = False  # some values differ


@dataclass(frozen=True)
class Criteria:
    """How much agreement counts as a match. The defaults are for two runs' samples."""

    noise: float = 0.0  # a difference up to this comes from storing the values
    nan_matches_numbers: bool = True
    min_rows: int = 0
    rules_out_chance: bool = True  # the remaining criteria apply only if this is set
    # At the same time, differences up to this fraction of the distance travelled need no zigzag.
    same_time_fraction: float = 1e-4
    # A zigzag is so many rises and so many falls of the differences, in one column.
    zigzag_steps: int = 2
    # A rise or fall must exceed the rounding divided by this. With None it must exceed the noise.
    step_divisor: int | None = 20
    min_steps: int = 0  # with fewer steps, the signs of the differences stand in for them


SAMPLES = Criteria()
# A fingerprint has few values, and stores them as float32.
FINGERPRINT_CELLS = Criteria(
    noise=FLOAT32_EPSILON,
    nan_matches_numbers=False,
    min_rows=5,
    same_time_fraction=np.inf,
    zigzag_steps=1,
    step_divisor=None,
    min_steps=5,
)
# Runs with the same name, and also the same time or length, do not agree by chance.
SAME_NAME_AND_TIME = replace(FINGERPRINT_CELLS, rules_out_chance=False)
SAME_NAME_AND_LENGTH = replace(SAME_NAME_AND_TIME, nan_matches_numbers=True)
# All that a log held when it was first read may be one doubtful sample.
SAME_NAME_AND_START = replace(SAME_NAME_AND_TIME, min_rows=0)


def compare(values: AlignedValues, criteria: Criteria) -> Match | None:
    """Return the evidence that `values` come from one run, or None if they fail the `criteria`."""
    first, second, periods = values.first, values.second, values.periods
    with np.errstate(invalid="ignore"):
        differences = first - second
        if periods.any():
            wrapped = (differences + periods / 2) % periods - periods / 2
            differences = np.where(periods > 0, wrapped, differences)
    if len(first) < criteria.min_rows or (abs(differences) > values.tolerance).any():
        return None
    if not criteria.nan_matches_numbers and (np.isnan(first) != np.isnan(second)).any():
        return None
    differences = differences[values.informative]
    differ = bool((abs(differences) > criteria.noise).any())
    if differ and not one_is_coarser(*values.roundings):
        return None
    if criteria.rules_out_chance and (
        _stands_still(values) or (differ and not _looks_rounded(values, differences, criteria))
    ):
        return None
    rounded = not np.array_equal(first, second, equal_nan=True)
    return Match(values.same_time, values.shifted, rounded)


def one_is_coarser(first: Floats, second: Floats) -> bool:
    """Return whether one of the runs with these roundings may have been rounded from the other."""
    return is_coarser(np.maximum(first, second), np.minimum(first, second))


def _stands_still(values: AlignedValues) -> bool:
    """Robots that stand still at one place agree by chance."""
    rows = values.first[values.informative]
    distinct_rows = np.unique(np.where(np.isnan(rows), np.inf, rows), axis=0)
    return len(distinct_rows) < min(len(np.unique(values.series)) + 2, _ENOUGH_DISTINCT_ROWS)


def _looks_rounded(values: AlignedValues, differences: Floats, criteria: Criteria) -> bool:
    """Rounding errors zigzag, unlike the distance between smooth runs from nearly one start."""
    if values.same_time:
        travel = np.ptp(values.first[values.informative], axis=0)
        if not (abs(differences) > criteria.same_time_fraction * travel).any():
            return True
    series = values.series[values.informative]
    steps = np.concatenate([np.diff(differences[series == s], axis=0) for s in np.unique(series)])
    if len(steps) < criteria.min_steps:
        steps = differences
    min_step: Floats | float = criteria.noise / 2
    if criteria.step_divisor:
        min_step = np.maximum(*values.roundings)[1:] / criteria.step_divisor
    rises, falls = (steps > min_step).sum(axis=0), (steps < -min_step).sum(axis=0)
    needed = 1 if values.same_time else criteria.zigzag_steps
    return bool((np.minimum(rises, falls) >= needed).any())
