"""What the other columns of an exported message say of a value: whose it is, and if it is valid.

A key is a column's path with slashes. rostopic glues an index to its list (`poses0`), and
PlotJuggler gives it a step of its own (`poses/0`).
"""

import re
from collections.abc import Iterator, Sequence
from functools import lru_cache

import numpy as np

from barrier_ros.arrays import Bools, Floats
from barrier_ros.errors import InputError
from barrier_ros.logs.tables.headings import path_key
from barrier_ros.logs.tables.reader.numbers import read_numbers
from barrier_ros.logs.tables.reader.table import Table
from barrier_ros.state.sources.message_members import CHILD_FRAME, OWN_IDS, OWN_NAMES, name_list_for
from barrier_ros.state.sources.validity_rules import (
    VALUE,
    ValidityRule,
    rules_for_member,
    zero_quaternion,
)

_GLUED = re.compile(r"(.*?)(\d*)")


def steps_of(table: Table, column: int) -> list[str]:
    return table.labels[column].key.split("/")


def column_at(table: Table, way: Sequence[str], path: str) -> int | None:
    """The column of a path that starts at the end of `way`."""
    found = (table.by_key.get(key) for key in _keys(tuple(way), path))
    return next((column for column in found if column is not None), None)


@lru_cache(maxsize=4096)  # each of a thousand tables asks the same
def _keys(way: tuple[str, ...], path: str) -> tuple[str, ...]:
    spellings = [path]
    if index := re.fullmatch(r"(.*)\[(\d+)\]", path):
        row, place = divmod(int(index[2]), 6)
        spellings += [index[1] + index[2], f"{index[1]}/{row};{place}"]
    return tuple("/".join([*way, path_key(each)]) for each in spellings)


def lost_rows(table: Table, column: int, quaternions: Sequence[Sequence[str]]) -> dict[str, Bools]:
    """The rows that say that this column's value is invalid, by cause."""
    steps = steps_of(table, column)
    signs = [
        (steps[:depth], sign)
        for depth, step in enumerate(steps)
        if not step.isdecimal()
        for sign in _signs_beside(step.rstrip("0123456789") if steps[0] == "field" else step)
    ]
    # A plain table's x, y, z and w are as likely four variables.
    signs = [(way, sign) for way, sign in signs if way or sign.predicates[0].paths != ("w",)]
    if flat := re.fullmatch(r"(.*)(?:position|orientation)_[wxyz]", steps[-1]):
        signs.append((steps[:-1], zero_quaternion([f"{flat[1]}orientation_{p}" for p in "wxyz"])))
    if re.fullmatch(r"(?:t|p|pos_?|p_rs_r_|q|q_|q_rs_|quat_)?[wxyz]", steps[0]):
        signs += [([], zero_quaternion(parts)) for parts in quaternions]
    lost: dict[str, Bools] = {}
    for way, sign in signs:
        if (rows := _shows(table, column, way, sign)) is not None and rows.any():
            lost[sign.cause] = rows | lost.get(sign.cause, False)
    return lost


@lru_cache(maxsize=1024)
def _signs_beside(member: str) -> tuple[ValidityRule, ...]:
    return tuple(rules_for_member(member))


def _shows(table: Table, column: int, way: Sequence[str], sign: ValidityRule) -> Bools | None:
    rows = None
    for test in sign.predicates:
        columns = [column if path == VALUE else column_at(table, way, path) for path in test.paths]
        if None in columns:
            return None
        holds = test.holds(*(_numbers(table, each) for each in columns if each is not None))
        if not (rows := holds if rows is None else rows & holds).any():
            return None
    return rows


def _numbers(table: Table, column: int) -> Floats:
    try:
        return read_numbers(table, column).values
    except InputError:
        return np.full(len(table), np.nan)  # Text under such a heading is no sign.


def texts(table: Table, column: int) -> list[str]:
    return [cell.strip().lstrip("/") for cell in table.cells(column)]


def nearest(table: Table, column: int, path: str, filled: bool = False) -> tuple[int, int] | None:
    """The innermost column of that path around a column, and how many steps the two share."""
    steps = steps_of(table, column)
    for depth in reversed(range(len(steps))):
        other = column_at(table, steps[:depth], path)
        if other is not None and (not filled or any(table.cells(other))):
            return other, depth
    return None


def child_frames(table: Table, column: int) -> int | None:
    found = nearest(table, column, CHILD_FRAME)
    return found[0] if found else None


def entry_names(table: Table, column: int) -> Iterator[tuple[int, int]]:
    """For each index on a column's path that has names: how many steps lead to it, and theirs."""
    steps = steps_of(table, column)
    for depth, step in enumerate(steps):
        member, index = _GLUED.fullmatch(step).groups()  # type: ignore[union-attr]
        if not index or not depth or (member and steps[0] != "field"):
            continue
        way, member = (steps[:depth], member) if member else (steps[: depth - 1], steps[depth - 1])
        entry = steps[: depth + 1]
        if column_at(table, entry, "time_from_start") is not None:
            continue
        own = [column_at(table, entry, name) for name in (*OWN_NAMES, *OWN_IDS)]
        listed = _listed_name(table, way, member, index)
        for found in (*own[: len(OWN_NAMES)], listed, *own[len(OWN_NAMES) :]):
            if found is not None and found != column and any(texts(table, found)):
                yield depth + 1, found
                break


def _listed_name(table: Table, way: Sequence[str], member: str, index: str) -> int | None:
    for depth in range(len(way), 0, -1):
        first = re.compile(re.escape("/".join(way[:depth])) + r"/(\w*names?)/?0")
        if lists := [match[1] for key in table.by_key if (match := first.fullmatch(key))]:
            chosen = name_list_for([*way, member][depth], lists)
            return column_at(table, way[:depth], f"{chosen}[{index}]") if chosen else None
    return None
