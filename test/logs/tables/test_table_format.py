"""The strict reader needs only a file and its `TableFormat`, and does as that format says."""

from dataclasses import replace

import pytest
from support.tables import problem, same_samples

from barrier_ros.errors import InputError
from barrier_ros.logs.tables.headings import parse_heading
from barrier_ros.logs.tables.read_table import read_table
from barrier_ros.logs.tables.reader import numbers
from barrier_ros.logs.tables.reader.decode_text import decode, read_bytes
from barrier_ros.logs.tables.reader.table import Table
from barrier_ros.logs.tables.reader.table_runs import table_runs
from barrier_ros.logs.tables.sniffing.open_table import SniffedTable
from barrier_ros.logs.tables.sniffing.sniff_format import sniff_format
from barrier_ros.logs.tables.table_format import (
    ColumnRoles,
    Encoding,
    Layout,
    TableFormat,
    TimeFormat,
    ValueColumns,
    VariableColumns,
)

GERMAN = "Prüfstand\nZeit [ms];y;x\n0;2,5;1,234\n100;3,5;1,250\nSumme;6;2,484\n".encode("cp1252")
GERMAN_FORMAT = TableFormat(
    Encoding("utf-8", windows_1252_fallback=True),
    Layout(";", tuple(map(parse_heading, ["Zeit [ms]", "y", "x"])), 2, 3),
    {0: ".", 1: ",", 2: ","},
    ColumnRoles(tuple(VariableColumns((ValueColumns((column,)),)) for column in (2, 1))),
    TimeFormat(0, "ms"),
    last_row="summary",
)
ODOMETRY = {"x": {"topic": "/odom", "field": "x"}, "y": {"topic": "/odom", "field": "y"}}
# The content, the variables and the other settings of the problem.
FILES = {
    "german": (GERMAN, None, {}),
    "utf-16": ("t\tx\ty\ns\tm\tm\n0\t1\t2\n0.1\t3\t4\n".encode("utf-16"), None, {}),
    "tum": ("5.0 1 2 3 0 0 0.6 0.8\n5.1 2 2 3 0 0 0 0\n", {"x": {}, "yaw": {"angle": True}}, {}),
    "degrees": ("t,x,a [deg]\n0,1,90\n", {"x": {}, "a": {"angle": True}}, {}),
    "guessed unit": ("t,x,y\n" + "".join(f"{50 * i},1,2\n" for i in range(9)), None, {}),
    "dates": ("Date,Time,x,y\n2/29/2024,10:00:00.0,1,2\n2/29/2024,10:00:00.1,3,4\n", None, {}),
    "nanoseconds": ('sec,nanosec,x,y\n1709287200,5,"1,5",2\n', None, {}),
    "labels and a crash": ("run,t,x,y\na,0,1,2\nb,0,3,4\nb,0.1,5", None, {}),
    "start": ("t,x,y,go\n0,1,2,1\n0.1,3,4,0\n0.2,5,6,1\n", None, {"start": {"topic": "go"}}),
    "validity": ("t;x;y;xy_valid\n0;1,5;2;1,0\n0,1;3;4;0,0\n", None, {}),
    "other stream": (
        "t,x,y,battery\n" + "".join(f"0.0{i},{',,12' if i % 2 else '1,2,'}\n" for i in range(10)),
        None,
        {},
    ),
    "joints": (
        "%time,field.name0,field.name1,field.position0,field.position1\n1,a,b,1,2\n2,b,a,3,4\n",
        {"q": {"topic": "/js", "field": "position[a]"}},
        {},
    ),
    "goal in its own row": (
        "__time,/odom/header/stamp,/odom/x,/odom/y,/done/data\n"
        "1.0,7.0,1,2,0\n1.1,7.1,3,4,\n1.15,,,,1\n",
        ODOMETRY,
        {"goal": {"topic": "/done"}},
    ),
}


def read_strictly(of_problem, path, table_format):
    table = Table(path, decode(path, read_bytes(path), table_format.encoding), table_format.layout)
    table.set_last_row(table_format.last_row)
    table.decimal_marks = table_format.decimal_marks
    return table_runs(of_problem, table, table_format)


def described(runs):
    return [(r.name, r.content_hash, r.stamps_ns.tolist(), r.flaws, r.closed) for r in runs]


@pytest.mark.parametrize("name", FILES)
def test_the_sniffed_format_stated_explicitly_gives_the_same_runs(tables, name):
    content, state, settings = FILES[name]
    expected, of_problem = tables.runs(content, state, **settings), problem(state, **settings)
    table_format = sniff_format(of_problem, SniffedTable(tables.path, of_problem.table))
    assert type(table_format.decimal_marks) is dict
    assert described(read_strictly(of_problem, tables.path, table_format)) == described(expected)


def test_sniffing_gives_the_format_that_a_person_would_write(tables):
    tables.path.write_bytes(GERMAN)
    assert sniff_format(problem(), SniffedTable(tables.path, problem().table)) == GERMAN_FORMAT


def test_the_reader_follows_the_format_where_a_guess_would_differ(tables):
    tables.path.write_bytes(GERMAN)
    stated = replace(
        GERMAN_FORMAT, decimal_marks={0: ".", 1: ",", 2: "."}, time=TimeFormat(0, "us")
    )
    (run,) = read_strictly(problem(), tables.path, stated)
    same_samples(run, [0, 100_000], [[1234, 2.5], [1250, 3.5]])


@pytest.mark.parametrize(
    ("change", "place"),
    [
        ({"encoding": Encoding("utf-8")}, "line 1: "),
        ({"layout": replace(GERMAN_FORMAT.layout, separator="|")}, "line 3: "),
        ({"decimal_marks": {0: ".", 1: ".", 2: ","}}, "line 3, column 'y': "),
        ({"decimal_marks": {0: ".", 1: ",", 2: None}}, "line 3, column 'x': "),
        ({"time": TimeFormat(0, date_order="dmy")}, "line 3, column 'Zeit [ms]': "),
        ({"last_row": "data"}, "line 5, column 'Zeit [ms]': "),
    ],
)
def test_a_file_that_does_not_fit_the_format_is_refused_with_the_place(tables, change, place):
    tables.path.write_bytes(GERMAN)
    with pytest.raises(InputError) as caught:
        read_strictly(problem(), tables.path, replace(GERMAN_FORMAT, **change))
    assert str(caught.value).startswith(f"{tables.path}: {place}")


def test_sniffing_and_reading_share_one_parse(tables, monkeypatch):
    calls = []

    def counted(function):
        return lambda *arguments: calls.append(function.__name__) or function(*arguments)

    monkeypatch.setattr(numbers, "_floats", counted(numbers._floats))
    monkeypatch.setattr(Table, "_split_plain", counted(Table._split_plain))
    tables.path.write_text("t,x,y,unused\n0,1,2,3\n0.1,1,2,3\n")
    read_table(problem(), tables.path)
    assert calls == ["_split_plain", "_floats", "_floats", "_floats"]
