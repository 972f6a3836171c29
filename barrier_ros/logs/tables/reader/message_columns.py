"""Finds the columns that belong to the same exported message as a value, by their exact paths.

They give the value's frame, the name of its list entry, and whether it is valid. A path is split
into steps. rostopic appends an index to its list (`poses0`), and PlotJuggler makes it a step of its
own (`poses/0`).
"""

import re
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from barrier_ros.arrays import Bools, Floats
from barrier_ros.errors import InputError
from barrier_ros.logs.tables.headings import path_key
from barrier_ros.logs.tables.reader.numbers import read_numbers
from barrier_ros.logs.tables.reader.table import Table, cached_per_table
from barrier_ros.logs.tables.table_format import Quaternions
from barrier_ros.state.sources.message_members import OWN_IDS, OWN_NAMES, name_list_for
from barrier_ros.state.sources.validity_rules import (
    VALUE,
    ValidityRule,
    rules_for_member,
    zero_quaternion,
)

_MEMBER_AND_INDEX = re.compile(r"(.*?)(\d*)")
_cached_rules = lru_cache(maxsize=1024)(lambda member: tuple(rules_for_member(member)))


class Related(NamedTuple):
    """A column that describes a value, and how many steps of the value's path it applies to."""

    column: int
    depth: int


def steps_of(table: Table, column: int) -> list[str]:
    """Return the steps of the path in the heading of `column`."""
    return table.headings[column].key.split("/")


def column_at(table: Table, parent: Sequence[str], path: str) -> int | None:
    """Return the column at `path` below the steps `parent`, or None."""
    found = (table.by_key.get(key) for key in _keys(tuple(parent), path))
    return next((column for column in found if column is not None), None)


@lru_cache(maxsize=4096)  # Thousands of tables may have the same headings.
def _keys(parent: tuple[str, ...], path: str) -> tuple[str, ...]:
    spellings = [path]
    if index := re.fullmatch(r"(.*)\[(\d+)\]", path):
        row, column = divmod(int(index[2]), 6)  # as PlotJuggler indexes a covariance matrix
        spellings += [index[1] + index[2], f"{index[1]}/{row};{column}"]
    return tuple("/".join([*parent, path_key(each)]) for each in spellings)


def nearest(table: Table, column: int, path: str, filled: bool = False) -> Related | None:
    """Return the innermost column at `path` around `column`. With `filled`, skip empty columns."""
    steps = steps_of(table, column)
    for depth in reversed(range(len(steps))):
        other = column_at(table, steps[:depth], path)
        if other is not None and (not filled or any(table.cells(other))):
            return Related(other, depth)
    return None


def names_in(table: Table, column: int) -> list[str]:
    """Return the name of a frame or an entry in each row of `column`, without a leading slash."""
    return [cell.strip().lstrip("/") for cell in table.cells(column)]


@cached_per_table
def rows_named(table: Table, column: int, name: str) -> Bools:
    """Return, for each row, whether `column` holds the frame's or entry's `name`."""
    return np.array([each == name for each in names_in(table, column)], np.bool_)


def invalid_rows(table: Table, column: int, quaternions: Quaternions = ()) -> dict[str, Bools]:
    """Return the rows that mark the value in `column` as invalid, for each cause.

    A column of a plain pose is also invalid where one of the `quaternions` is all zeros.
    """
    steps = steps_of(table, column)
    rules = [
        (steps[:depth], rule)
        for depth, step in enumerate(steps)
        if not step.isdecimal()
        for rule in _cached_rules(step.rstrip("0123456789") if steps[0] == "field" else step)
    ]
    # Columns that are called just x, y, z and w may well be four variables, not a quaternion.
    rules = [
        (parent, rule) for parent, rule in rules if parent or rule.predicates[0].paths != ("w",)
    ]
    if flat := re.fullmatch(r"(.*)(?:position|orientation)_[wxyz]", steps[-1]):
        rules.append((steps[:-1], zero_quaternion([f"{flat[1]}orientation_{p}" for p in "wxyz"])))
    if re.fullmatch(r"(?:t|p|pos_?|p_rs_r_|q|q_|q_rs_|quat_)?[wxyz]", steps[0]):
        rules += [([], zero_quaternion(parts)) for parts in quaternions]
    invalid: dict[str, Bools] = {}
    for parent, rule in rules:
        if (rows := _matching_rows(table, column, parent, rule)) is not None:
            invalid[rule.cause] = rows | invalid.get(rule.cause, False)
    return invalid


def _matching_rows(
    table: Table, column: int, parent: Sequence[str], rule: ValidityRule
) -> Bools | None:
    rows = None
    for predicate in rule.predicates:
        columns = [column if p == VALUE else column_at(table, parent, p) for p in predicate.paths]
        if None in columns:
            return None
        holds = predicate.holds(*(_numbers(table, each) for each in columns if each is not None))
        if not (rows := holds if rows is None else rows & holds).any():
            return None
    return rows


def _numbers(table: Table, column: int) -> Floats:
    try:
        return read_numbers(table, column).values
    except InputError:
        return np.full(len(table), np.nan)  # A column of text says nothing about validity.


def entry_name_columns(table: Table, column: int) -> Iterator[Related]:
    """Yield the column that names each list entry on the path of `column`, outermost first."""
    steps = steps_of(table, column)
    for depth, step in enumerate(steps):
        member, index = _MEMBER_AND_INDEX.fullmatch(step).groups()  # type: ignore[union-attr]
        if not index or not depth or (member and steps[0] != "field"):
            continue
        parent, entry = steps[:depth], steps[: depth + 1]
        if not member:
            member = parent.pop()
        if column_at(table, entry, "time_from_start") is not None:
            continue
        own = [column_at(table, entry, name) for name in (*OWN_NAMES, *OWN_IDS)]
        listed = _column_in_name_list(table, parent, member, index)
        for found in (*own[: len(OWN_NAMES)], listed, *own[len(OWN_NAMES) :]):
            if found is not None and found != column and any(names_in(table, found)):
                yield Related(found, depth + 1)
                break


def _column_in_name_list(table: Table, parent: list[str], member: str, index: str) -> int | None:
    for depth in range(len(parent), 0, -1):
        first = re.compile(re.escape("/".join(parent[:depth])) + r"/(\w*names?)/?0")
        if lists := [match[1] for key in table.by_key if (match := first.fullmatch(key))]:
            chosen = name_list_for([*parent, member][depth], lists)
            return column_at(table, parent[:depth], f"{chosen}[{index}]") if chosen else None
    return None
