"""Finds the column that holds a variable, however the exporting tool spelled it."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce

import numpy as np

from barrier_ros.arrays import Bools
from barrier_ros.errors import InputError
from barrier_ros.logs.tables.headings import DEGREES, path_key
from barrier_ros.logs.tables.reader import message_columns as exports
from barrier_ros.logs.tables.reader.numbers import Column, read_numbers
from barrier_ros.logs.tables.reader.table import Table
from barrier_ros.logs.tables.reader.text_file import shown
from barrier_ros.problem.model import Variable
from barrier_ros.state.sources.field_paths import ANGLES, ARRAY_QUATERNION, angle_of
from barrier_ros.state.sources.validity_rules import ZERO_QUATERNION
from barrier_ros.text import choices

# As x, y, z, w: TUM, EuRoC, two common spellings, and PX4, which puts w first.
_QUATERNIONS = (
    *([f"{prefix}{axis}" for axis in "xyzw"] for prefix in ("q", "q_rs_", "q_", "quat_")),
    ["q/1", "q/2", "q/3", "q/0"],
)
_SCALED_UNITS = DEGREES | {"mm", "cm", "km", "in", "ft"}


@dataclass(frozen=True, eq=False)
class Source:
    """A variable's values, and where they came from."""

    numbers: Column
    columns: tuple[int, ...]
    part: str = ""  # which angle or entry, where the columns hold several
    by_name: bool = False  # of an entry, which may stand in other columns from row to row
    is_joint: bool = False
    lost: Mapping[str, Bools] = field(default_factory=dict)  # rows that say it is invalid, by cause

    @property
    def invalid(self) -> Bools:
        none = np.zeros(len(self.numbers.values), np.bool_)
        return reduce(np.logical_or, self.lost.values(), none)


def find_column(table: Table, name: str) -> int | None:
    """The column of that name; failing that, of that name in another case or with a unit."""
    found = [index for index, text in enumerate(table.names) if text == name]
    if not found:
        key = path_key(name)
        found = [i for i, each in enumerate(table.labels) if key in (each.key, each.whole_key)]
    if len(found) > 1:
        one, other = (f"{index + 1} ({shown(table.names[index])})" for index in found[:2])
        raise table.fault(
            f"columns {one} and {other} could both be {shown(name)}; "
            "give them different names, and the right one in the problem file"
        )
    return found[0] if found else None


def missing_column(table: Table, name: str, what: str, setting: str) -> InputError:
    if not table.layout.header and not any(each.text for each in table.labels):
        count = len(table.labels)
        return table.fault(f"has no header; name its {count} columns in table.columns")
    names = [text if text.isprintable() and len(text) < 80 else shown(text) for text in table.names]
    advice = f"set {setting}"
    if table.encoding_guessed:
        advice += ", or table.encoding as the file is not UTF-8"
    return table.fault(f"no column {what}; it has {choices(name, names)}; {advice}")


def read_variables(table: Table, variables: Sequence[Variable]) -> list[Source]:
    sources = [_read_variable(table, variable) for variable in variables]
    owners: dict[tuple[tuple[int, ...], str], Variable] = {}
    for variable, source in zip(variables, sources, strict=True):
        other = owners.setdefault((source.columns, source.part), variable)
        if other is not variable and not (other.column and variable.column):
            raise table.fault(
                f"{other.name} and {variable.name} would both be read from it; set column for each",
                column=source.columns[0],
            )
    return sources


def _read_variable(table: Table, variable: Variable) -> Source:
    name = variable.column or variable.name
    source = _by_name(table, variable, name)
    if source is None and not variable.column and variable.field:
        source = _by_field(table, variable, variable.field)
    if source is None and (variable.column or not variable.field):
        source = _from_quaternion(table, [path_key(name)]) or _by_format(table, variable, name)
    if source is None:
        other = "" if variable.column or not variable.field else f" or {shown(variable.field)}"
        raise missing_column(table, name, shown(name) + other, f"state.{variable.name}.column")
    return source if source.by_name else _with_signs(table, variable, source)


def _with_signs(table: Table, variable: Variable, source: Source) -> Source:
    if not variable.check_valid:
        return replace(source, lost={})
    lost = exports.lost_rows(table, source.columns[0], _known_quaternions(table))
    return replace(source, lost={**lost, **source.lost})


def _by_name(table: Table, variable: Variable, name: str) -> Source | None:
    column = find_column(table, name)
    if column is None:
        return None
    numbers, each = read_numbers(table, column), table.labels[column]
    unit = "deg" if each.key.endswith("_deg") else each.unit
    if variable.angle and unit in DEGREES:
        numbers = Column(np.radians(numbers.values), numbers.blank)
        table.notes.append(f"{variable.name} is converted from degrees to radians")
    elif unit in _SCALED_UNITS:
        table.notes.append(f"{variable.name} is in {unit}, and is not converted")
    return Source(numbers, (column,))


def _at_path(table: Table, variable: Variable, path: str) -> Source | None:
    """PlotJuggler puts the topic first, rostopic "field", and most others nothing."""
    paths = [f"{variable.topic}/{path}"] if variable.topic else []
    paths += ["field." + re.sub(r"\[(\d+)\]", r"\1", path), path]
    return _first(table, variable, paths) or _from_quaternion(table, map(path_key, paths))


def _by_field(table: Table, variable: Variable, path: str) -> Source | None:
    named = re.fullmatch(r"(.+?)\[(?!-?\d+\])['\"]?(.+?)['\"]?\](.*)", path)
    source = None
    if named and variable.topic and not named[3]:
        source = _by_name(table, variable, f"{variable.topic}/{named[2]}/{named[1]}")
    source = source or _at_path(table, variable, path)
    if source is None and named:
        source = _named_entry(table, variable, *named.groups())
    if source and named:
        source = replace(source, is_joint=not named[3])
    if (
        source is None
        and (tail := re.search(r"(?:position|orientation)\.(\w+)$", path))
        and not named
    ):
        source = _by_format(table, variable, tail[1])
    if source:
        _note_origin(table, variable, source)
    return source


def _by_format(table: Table, variable: Variable, name: str) -> Source | None:
    """The pose in a TUM or EuRoC trajectory, or an angle from the table's one quaternion."""
    if name in ANGLES:
        sources = [_angle(table, names, name) for names in _known_quaternions(table)]
        source = sources[0] if len(sources) == 1 else None
    elif name in ("x", "y", "z") and _known_quaternions(table):
        source = _first(table, variable, [f"t{name}", f"p_rs_r_{name}"])
    else:
        return None
    if source:
        _note_origin(table, variable, source)
    return source


def derived_angles(table: Table) -> list[str]:
    """What `column` can name besides the columns themselves: the angles of each quaternion."""
    prefixes = [""] if len(_known_quaternions(table)) == 1 else []
    keys = {each.key for each in table.labels}
    for each in table.labels:
        complete = all(f"{each.key[:-1]}{axis}" in keys for axis in "xyz")
        if each.key.endswith("/w") and each.text[-1] in "wW" and complete:
            prefixes.append(each.text[:-1])
        stem = each.key.removesuffix("/0")
        four = keys.issuperset(f"{stem}/{index}" for index in "123") and f"{stem}/4" not in keys
        if four and each.text.endswith("[0]") and ARRAY_QUATERNION.fullmatch(stem):
            prefixes.append(f"{each.text[:-3]}.")
    names = (prefix + angle for prefix in prefixes for angle in ANGLES)
    return [name for name in names if path_key(name) not in keys]


def _note_origin(table: Table, variable: Variable, source: Source) -> None:
    names = ", ".join(shown(table.names[column]) for column in source.columns[:4])
    table.notes.append(f"{variable.name} is read from {names}")


def _first(table: Table, variable: Variable, names: Iterable[str]) -> Source | None:
    return next(filter(None, (_by_name(table, variable, name) for name in names)), None)


def _known_quaternions(table: Table) -> list[list[str]]:
    keys = {each.key for each in table.labels}
    # Others number the parts from x, so numbered parts are trusted in PX4 logs only.
    return [n for n in _QUATERNIONS if keys.issuperset(n) and (table.is_ulog or n[0] != "q/1")]


def _from_quaternion(table: Table, keys: Iterable[str]) -> Source | None:
    for key in keys:
        prefix, _, angle = key.rpartition("/")
        if not prefix or angle not in ANGLES:
            continue
        if source := _angle(table, [f"{prefix}/{axis}" for axis in "xyzw"], angle):
            return source
        for joint in ("/", "") if prefix.startswith("field") else "/":
            if source := _array_angle(table, prefix + joint, angle):
                return source
    return None


def _array_angle(table: Table, stem: str, angle: str) -> Source | None:
    """Of exactly four numbered columns, w first."""
    if f"{stem}4" in table.by_key:
        return None
    source = _angle(table, [f"{stem}{index}" for index in "1230"], angle)
    if source is None:
        return None
    rows = np.logical_and.reduce([read_numbers(table, i).values == 0 for i in source.columns])
    return replace(source, lost={ZERO_QUATERNION: rows} if rows.any() else {})


def _angle(table: Table, names: Sequence[str], angle: str) -> Source | None:
    columns = tuple(index for name in names if (index := find_column(table, name)) is not None)
    if len(columns) < 4:
        return None
    parts = [read_numbers(table, column) for column in columns]
    rows = zip(*(part.values.tolist() for part in parts), strict=True)
    values = [angle_of(x, y, z, w, angle) for x, y, z, w in rows]
    blank = np.logical_and.reduce([~part.filled for part in parts])
    return Source(Column(np.array(values), blank if blank.any() else None), columns, angle)


def _named_entry(table: Table, variable: Variable, head: str, key: str, tail: str) -> Source | None:
    """Each entry of a list has columns of its own, and the order may change by the row."""
    member, _, wanted = key.rpartition("=")
    values, found = np.full(len(table), np.nan), np.zeros(len(table), np.bool_)
    columns: list[int] = []
    lost: dict[str, Bools] = {}
    offered: dict[str, None] = {}
    for index in range(len(table.labels)):
        entry = _at_path(table, variable, f"{head}[{index}]{tail}")
        if entry is None:
            break
        naming = list(exports.entry_names(table, entry.columns[0]))
        own = member and exports.nearest(table, entry.columns[0], member)
        if len(table) and not (naming or own):
            continue
        names = exports.texts(table, own[0] if own else naming[-1][1]) if len(table) else []
        offered.update(dict.fromkeys(filter(None, names)))
        here = np.array([name == wanted.lstrip("/") for name in names], np.bool_)
        if (here & found).any():
            raise table.fault(
                f"two entries are called {shown(wanted)}", int((here & found).argmax())
            )
        if here.any() or not names:
            values[here], found = entry.numbers.values[here], found | here
            columns.append(entry.columns[0])
            for cause, rows in _with_signs(table, variable, entry).lost.items():
                lost[cause] = (rows & here) | lost.get(cause, False)
    if offered and not columns:
        kind = "entry" if tail else "joint"
        raise table.fault(
            f"no row has the {kind} {shown(wanted)}; it has {choices(wanted, offered)}"
        )
    if len({exports.nearest(table, c, "header.frame_id") for c in columns}) > 1:
        raise table.fault(
            f"{shown(wanted)} changes its place in a list whose entries have headers; read the bag"
        )
    numbers = Column(values, None if found.all() else ~found)
    return Source(numbers, tuple(columns), key + tail, by_name=True, lost=lost) if columns else None
