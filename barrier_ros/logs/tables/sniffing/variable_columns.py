"""Guesses the columns that hold each variable, however the exporting tool spelled them."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace

from barrier_ros.logs.tables.headings import DEGREES, path_key
from barrier_ros.logs.tables.reader.cell_syntax import quote
from barrier_ros.logs.tables.reader.message_columns import (
    entry_name_columns,
    names_in,
    nearest,
    rows_named,
)
from barrier_ros.logs.tables.reader.numbers import read_numbers
from barrier_ros.logs.tables.sniffing.open_table import SniffedTable
from barrier_ros.logs.tables.table_format import Quaternions, ValueColumns, VariableColumns
from barrier_ros.problem.model import Variable
from barrier_ros.state.sources.field_paths import ANGLES, ARRAY_QUATERNION
from barrier_ros.text import choices

# The keys of x, y, z and w in TUM, in EuRoC and in two common spellings.
_QUATERNIONS = [tuple(q + axis for axis in "xyzw") for q in ("q", "q_rs_", "q_", "quat_")]
_PX4_QUATERNION = ("q/1", "q/2", "q/3", "q/0")
_SCALED_UNITS = DEGREES | {"mm", "cm", "km", "in", "ft"}
_NAMED_ENTRY = re.compile(r"(.+?)\[(?!-?\d+\])['\"]?(.+?)['\"]?\](.*)")


def sniff_variables(
    table: SniffedTable, variables: Sequence[Variable]
) -> tuple[VariableColumns, ...]:
    """Return the columns of each of `variables`. Refuse two variables that get the same value."""
    found = tuple(_find_variable(table, variable) for variable in variables)
    owners: dict[object, Variable] = {}
    for variable, where in zip(variables, found, strict=True):
        other = owners.setdefault((where.columns, where.places[0].angle, where.entry), variable)
        if other is not variable and not (other.column and variable.column):
            raise table.error(
                f"{other.name} and {variable.name} would both be read from it; set column for each",
                column=where.columns[0],
            )
    return found


def known_quaternions(table: SniffedTable) -> Quaternions:
    """Return the quaternions of `table` whose columns are named as in a known format."""
    # Other tools number the parts from x, so numbered parts are trusted only in PX4 logs.
    known = [*_QUATERNIONS, _PX4_QUATERNION] if table.is_ulog else _QUATERNIONS
    return tuple(keys for keys in known if all(key in table.by_key for key in keys))


def derived_angles(table: SniffedTable) -> list[str]:
    """Return the names by which a variable's `column` can select an angle of a quaternion."""
    prefixes = [""] if len(known_quaternions(table)) == 1 else []
    keys = set(table.by_key)
    for each in table.headings:
        complete = all(f"{each.key[:-1]}{axis}" in keys for axis in "xyz")
        if each.key.endswith("/w") and each.text[-1] in "wW" and complete:
            prefixes.append(each.text[:-1])
        stem = each.key.removesuffix("/0")
        four = keys.issuperset(f"{stem}/{index}" for index in "123") and f"{stem}/4" not in keys
        if four and each.text.endswith("[0]") and ARRAY_QUATERNION.fullmatch(stem):
            prefixes.append(f"{each.text[:-3]}.")
    names = (prefix + angle for prefix in prefixes for angle in ANGLES)
    return [name for name in names if path_key(name) not in keys]


def _find_variable(table: SniffedTable, variable: Variable) -> VariableColumns:
    name = variable.column or variable.name
    field = None if variable.column else variable.field
    if place := _by_name(table, variable, [name]) or _by_angle_path(table, [] if field else [name]):
        return VariableColumns((place,))
    if field:
        where = _by_field(table, variable, field)
    else:
        place = _by_trajectory_format(table, variable, name)
        where = VariableColumns((place,)) if place else None
    if where is None:
        description = f"{quote(name)} or {quote(field)}" if field else quote(name)
        raise table.missing_column(name, description, f"state.{variable.name}.column")
    names = ", ".join(map(table.quoted_name, where.columns[:4]))
    table.notes.append(f"{variable.name} is read from {names}")
    return where


def _by_name(table: SniffedTable, variable: Variable, names: Iterable[str]) -> ValueColumns | None:
    if (column := table.first_column(names)) is None:
        return None
    read_numbers(table, column)  # This refuses a column of text.
    heading = table.headings[column]
    unit = "deg" if heading.key.endswith("_deg") else heading.unit
    in_degrees = variable.angle and unit in DEGREES
    if in_degrees:
        table.notes.append(f"{variable.name} is converted from degrees to radians")
    elif unit in _SCALED_UNITS:
        table.notes.append(f"{variable.name} is in {unit}, and is not converted")
    return ValueColumns((column,), in_degrees=in_degrees)


def _by_field(table: SniffedTable, variable: Variable, path: str) -> VariableColumns | None:
    if not (named := _NAMED_ENTRY.fullmatch(path)):
        place = _by_path(table, variable, path)
        if not place and (last := re.search(r"(?:position|orientation)\.(\w+)$", path)):
            place = _by_trajectory_format(table, variable, last[1])
        return VariableColumns((place,)) if place else None
    head, entry, tail = named.groups()
    joint_names = [f"{variable.topic}/{entry}/{head}"] if variable.topic and not tail else []
    if place := _by_name(table, variable, joint_names) or _by_path(table, variable, path):
        return VariableColumns((place,), is_joint=not tail)
    places = _entry_places(table, variable, head, entry, tail)
    return VariableColumns(places, entry, is_joint=not tail) if places else None


def _by_path(table: SniffedTable, variable: Variable, path: str) -> ValueColumns | None:
    # PlotJuggler puts the topic first, rostopic puts "field", and most other tools put nothing.
    paths = [f"{variable.topic}/{path}"] if variable.topic else []
    paths += ["field." + re.sub(r"\[(\d+)\]", r"\1", path), path]
    return _by_name(table, variable, paths) or _by_angle_path(table, paths)


def _by_trajectory_format(
    table: SniffedTable, variable: Variable, name: str
) -> ValueColumns | None:
    """Find a coordinate of a TUM or EuRoC trajectory, or an angle of the table's one quaternion."""
    quaternions = known_quaternions(table)
    if name in ANGLES and len(quaternions) == 1:
        return _quaternion(table, quaternions[0], name)
    if name in ("x", "y", "z") and quaternions:
        return _by_name(table, variable, [f"t{name}", f"p_rs_r_{name}"])
    return None


def _by_angle_path(table: SniffedTable, paths: Iterable[str]) -> ValueColumns | None:
    """Find the quaternion for the first of `paths` that is like pose.orientation.yaw."""
    for path in paths:
        prefix, _, angle = path_key(path).rpartition("/")
        if not prefix or angle not in ANGLES:
            continue
        if place := _quaternion(table, [f"{prefix}/{axis}" for axis in "xyzw"], angle):
            return place
        # An array of exactly four numbers is a quaternion with w first.
        for stem in (f"{prefix}/", prefix) if prefix.startswith("field") else (f"{prefix}/",):
            names = [stem + index for index in "1230"]
            if f"{stem}4" not in table.by_key and (place := _quaternion(table, names, angle)):
                return replace(place, zeros_are_invalid=True)
    return None


def _quaternion(table: SniffedTable, names: Sequence[str], angle: str) -> ValueColumns | None:
    columns = tuple(column for column in map(table.find_column, names) if column is not None)
    if len(columns) < 4:
        return None
    for column in columns:
        read_numbers(table, column)  # This refuses a column of text.
    return ValueColumns(columns, angle)


def _entry_places(
    table: SniffedTable, variable: Variable, head: str, entry: str, tail: str
) -> tuple[ValueColumns, ...]:
    """Find each index of the list at which some row has the field `head[entry]tail`."""
    member, _, name = entry.rpartition("=")
    places, name_columns = [], []
    for index in range(len(table.headings)):
        place = _by_path(table, variable, f"{head}[{index}]{tail}")
        if place is None:
            break
        if not len(table):
            places.append(place)
            continue
        related = nearest(table, place.columns[0], member) if member else None
        if candidates := [related] if related else [*entry_name_columns(table, place.columns[0])]:
            name_columns.append(candidates[-1].column)
            if rows_named(table, name_columns[-1], name.lstrip("/")).any():
                places.append(replace(place, name_column=name_columns[-1]))
    names = (each for column in name_columns for each in names_in(table, column) if each)
    if not places and (known := dict.fromkeys(names)):
        kind = "entry" if tail else "joint"
        raise table.error(f"no row has the {kind} {quote(name)}; it has {choices(name, known)}")
    if len({nearest(table, place.columns[0], "header.frame_id") for place in places}) > 1:
        raise table.error(
            f"{quote(name)} changes its place in a list whose entries have headers; read the bag"
        )
    return tuple(places)
