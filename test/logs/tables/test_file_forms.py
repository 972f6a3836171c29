"""The same run in many encodings, layouts and number formats, and files that are refused."""

import codecs
import math
import os

import pytest
from support.tables import problem, same_samples

from barrier_ros.errors import InputError
from barrier_ros.findings.codes import Code
from barrier_ros.limits import MAX_TABLE_BYTES, MAX_TABLE_COLUMNS, MAX_TABLE_ROWS
from barrier_ros.logs.tables.read_table import read_table
from barrier_ros.runs.classify import classify_run

HEADER = "t,x,y\n"
ROWS = "0.0,1.5,2000.25\n0.1,-1.625,2001.5\n0.2,1.75,2002\n"
CLEAN = HEADER + ROWS
STAMPS = [0, 100_000_000, 200_000_000]
STATES = [[1.5, 2000.25], [-1.625, 2001.5], [1.75, 2002]]
GERMAN = CLEAN.replace(",", ";").replace(".", ",")

FORMS = {
    "clean": CLEAN,
    "bom": codecs.BOM_UTF8 + CLEAN.encode(),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 with no mark": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "code page": ("t [s],x [m],y [°]\n" + ROWS).encode("cp1252"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "csv module on windows": CLEAN.replace("\n", "\r\r\n"),
    "no last line end": CLEAN[:-1],
    "nuls after a power cut": CLEAN + "\0" * 4000,
    "semicolons": CLEAN.replace(",", ";"),
    "bars": CLEAN.replace(",", "|"),
    "aligned": CLEAN.replace(",", "    ").replace("\n", "\n  "),
    "aligned with units": "t [s] x [m] y [m]\n" + ROWS.replace(",", " "),
    "spaces after commas": CLEAN.replace(",", ", "),
    "trailing separator": CLEAN.replace("\n", ",\n"),
    "trailing separator in the rows": HEADER + ROWS.replace("\n", ",\n"),
    "trailing separator in the header": "t,x,y,\n" + ROWS,
    "quoted": '"' + CLEAN.replace(",", '","').replace("\n", '"\n"')[:-1],
    "sep line": "sep=;\n" + GERMAN,
    "decimal commas": GERMAN,
    "decimal commas and spaces": GERMAN.replace(";", " "),
    "quoted decimal commas": '"' + GERMAN.replace(";", '","').replace("\n", '"\n"')[:-1],
    "thousands points": GERMAN.replace(";200", ";2.00"),
    "thousands spaces": GERMAN.replace(";200", ";2\u202f00"),
    "thousands commas": CLEAN.replace(",", ";").replace(";200", ";2,00"),
    "typographic minus": CLEAN.replace("-", "−"),
    "capitals": "Time,X,Y\n" + ROWS,
    "units": "Time (s),x [m],y in m\n" + ROWS,
    "units row": HEADER + "s,m,m/s\n" + ROWS,
    "units row in ms": HEADER + "[ms],[m],[m]\n0,1.5,2000.25\n100,-1.625,2001.5\n200,1.75,2002\n",
    "titles": "Test of 3 May, hall 2\n\nTime,10:15:00\nRate,10,\n,,\n" + CLEAN,
    "group names": "Time,Position,Position\n" + CLEAN,
    "comments": "# time is in seconds\n" + CLEAN.replace("\n0.1", '\n# a 5" step\n0.1'),
    "many comments": HEADER + "s,m,m\n" + "# remark\n" * 300 + ROWS,
    "savetxt": "# t x y\n" + ROWS.replace(",", " "),
    "empty rows": CLEAN.replace("\n0.1", "\n\n , ,\n   \n0.1") + ",,\n,,\n",
    "only an empty row of full width": CLEAN + ",,\n",
    "totals": CLEAN + "Total,1.625,6003.75\n",
    "code fence": f"```csv\n{CLEAN}```\n",
    "pandas index": ",t,x,y\n0,0.0,1.5,2000.25\n1,0.1,-1.625,2001.5\n2,0.2,1.75,2002\n",
    "notes": 'n,y,x,t\n"a, ""b""\nc",2000.25,1.5,0\n#N/A,2001.5,-1.625,.1\n,2002,1.75,2e-1\n',
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_clean_run(tables, form):
    run = tables.run(FORMS[form])
    same_samples(run, STAMPS, STATES)
    assert (run.name, run.source, run.flaws) == ("log", str(tables.path), ())


def test_only_skipped_or_guessed_parts_get_a_note(tables):
    assert tables.run(CLEAN).notes == ()
    for form, note in {
        "totals": "line 5 is a summary row",
        "titles": "the header is on line 6",
        "comments": "comment lines from line 4",
        "code page": "table.encoding",
    }.items():
        assert note in " ".join(tables.run(FORMS[form]).notes)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("", "empty"),
        ("Dear reader,\nthese are the logs.\n", "not a table"),
        (b"PK\x03\x04" + bytes(50), "save the sheet as CSV"),
        (b"ULog\x01\x125" + bytes(50), "ulog2csv"),
        (bytes(range(8)) * 50, "binary"),
        (CLEAN.encode("utf-16")[:-1], "not valid utf-16"),
        (ROWS, "name its 3 columns in table.columns"),
        (ROWS + CLEAN, "line 1: there is data above the header on line 4"),
        (CLEAN + CLEAN, "line 5: the line repeats the header"),
        (
            "t,x,yy\n" + ROWS,
            "no column 'y'; it has t, x, yy (did you mean yy?); set state.y.column",
        ),
        ("t,x,y (std)\n" + ROWS, "no column 'y'"),
        ("t,x,y,y\n0,1,2,3\n", "columns 3 ('y') and 4 ('y') could both be 'y'"),
        ("step,x,y\n" + ROWS, "set table.time_column"),
        ("t,x,y,time\n0,1,2,3\n", "'t' and 'time' could each be the time"),
        (CLEAN.replace("-1.625", "about 2"), "line 3, column 'x': 'about 2' is not a number"),
        (CLEAN.replace("-1.625", "1_0"), "line 3, column 'x': '1_0' is not a number"),
        (CLEAN.replace("-1.625", "10²"), "line 3, column 'x': '10²' is not a number"),
        (CLEAN.replace("-1.625", "(1.625)"), "line 3, column 'x'"),
        (CLEAN.replace("-1.625,", ""), "line 3: the row has 2 cells where the table has 3"),
        (CLEAN.replace("1.625", "1,625"), "line 3: the row has 4 cells"),
        ("t,x,y\n0,1\n0.1,1,2,3\n0.2,1,2\n", "line 2: the row has 2 cells"),
        (CLEAN.replace("0.1,", ","), "line 3, column 't': the row has no time"),
        (CLEAN.replace("0.1,", "nan,"), "line 3, column 't': 'nan' is not a time"),
        (CLEAN + "End of export\n", "line 5: the row has 1 cell"),
        (GERMAN.replace("1,75", "1.75"), "line 4, column 'x': '1.75' is not a number with"),
        ("t;x;y\n0;1,234;5\n", "line 2, column 'x': the ',' in '1,234' may mark decimals or"),
        ("t;x;y\n0,0;1;2.000\n0,1;1;2.001\n", "table.decimal"),
        ('t,x,y,n\n0,1,2,"a\n0.1,1,2,b\n0.2,1,2,c\n', "line 2: a quote is left open"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_refusal_names_the_place_and_the_cause(tables, content, words):
    assert words in tables.refusal(content)


def test_settings_resolve_ambiguities(tables):
    for mark, value in ((",", 1.234), (".", 1234)):
        assert tables.run("t;x;y\n0;1,234;5\n", table={"decimal": mark}).states[0, 0] == value
    same_samples(tables.run(ROWS, table={"columns": ["t", "x", "y"]}), STAMPS, STATES)
    same_samples(tables.run(CLEAN.replace(",", "~"), table={"separator": "~"}), STAMPS, STATES)
    russian, state = ("время,икс,y\n" + ROWS).encode("cp1251"), {"x": {"column": "икс"}, "y": {}}
    assert "table.encoding" in tables.refusal(russian, state)
    settings = {"encoding": "cp1251", "time_column": "Время"}
    same_samples(tables.run(russian, state, table=settings), STAMPS, STATES)


@pytest.mark.parametrize("cell", ["#VALUE!", "#N/A", "#DIV/0!", "#¡VALOR!", "####", "-", "N/A"])
@pytest.mark.parametrize("line", [2, 3, 5])
def test_a_row_of_errors_is_neither_a_comment_nor_units(tables, cell, line):
    lines = CLEAN.splitlines()
    lines.insert(line - 1, ",".join([cell] * 3))
    assert f"line {line}, column" in tables.refusal("\n".join([*lines, ""]))


@pytest.mark.parametrize("units", ["s,-,-", ",-,-", ",-,", ",–,--", "[s],,[-]"])
def test_a_row_of_units_is_noted(tables, units):
    assert tables.run(f"{HEADER}{units}\n{ROWS}").notes == ("line 2 is read as a row of units",)


@pytest.mark.parametrize("cell", ["", "NaN", "n/a", "#DIV/0!", "-", "-nan(ind)"])
def test_a_missing_value_is_nan_and_a_violation(tables, cell):
    run = tables.run(CLEAN.replace("-1.625", cell))
    same_samples(run, STAMPS, [STATES[0], [math.nan, 2001.5], STATES[2]])
    assert classify_run(problem(), run).finding.code is Code.NOT_FINITE


@pytest.mark.parametrize("content", [HEADER, "t,x,y", "A title\n\nt;x;y\ns;m;m\n", "t,x,y\n0.0,1"])
def test_a_file_with_no_rows_is_a_run_that_violates(tables, content):
    run = tables.run(content)
    assert run.states.shape == (0, 2)
    assert classify_run(problem(), run).run_class == "violation"


@pytest.mark.parametrize("rest", ["0", "0.4,1.", "0.4,1.5\n", "0.4,1.5,", "0.4,1.5,-", "0.4,1,2.1"])
def test_a_truncated_last_row_is_a_violation_before_the_horizon(tables, rest):
    content = HEADER + "".join(f"0.{i},1.500,2.{i}00\n" for i in range(4)) + rest
    settings = {"horizon": 1, "on_end": "stop"}
    run = tables.run(content, **settings)
    assert len(run.stamps_ns) == 4
    assert "line 6, is cut short" in run.notes[0]
    assert classify_run(problem(**settings), run).run_class == "violation"
    assert classify_run(problem(), tables.run(content)).run_class == "usable"


def test_a_first_row_with_no_values_is_still_a_row(tables):
    run = tables.run(CLEAN.replace("1.5,2000.25", "n/a,n/a"))
    same_samples(run, STAMPS, [[math.nan, math.nan], *STATES[1:]])


def test_letter_case_distinguishes_variables_where_needed(tables):
    state = {"v": {}, "V": {}}
    assert tables.run("t,V,v,T\n0,1,2,20\n", state).states.tolist() == [[2, 1]]
    assert "would both be read" in tables.refusal("t,v\n0,1\n", state)


def test_only_angles_are_converted(tables):
    run = tables.run("t,x [mm],a (°)\n0,1500,90\n", {"x": {}, "a": {"angle": True}})
    assert run.states.tolist() == [[1500, math.pi / 2]]
    assert run.notes == (
        "x is in mm, and is not converted",
        "a is converted from degrees to radians",
    )


@pytest.mark.parametrize("late_row", ["", "\n", '"9000",1,2\n'])
def test_a_file_of_many_blocks_keeps_its_rows_and_line_numbers(tables, monkeypatch, late_row):
    monkeypatch.setattr("barrier_ros.logs.tables.reader.table._BLOCK_CHARS", 100)
    monkeypatch.setattr("barrier_ros.logs.tables.reader.table._BLOCK_CELLS", 30)
    rows = [f"{i},{i},2\n" for i in range(200)]
    rows[100] = late_row.replace('9000",1', '100",100') if "," in late_row else late_row + rows[100]
    content = "t [ms],x,y\n" + "".join(rows)
    same_samples(tables.run(content), range(0, 200 * 10**6, 10**6), [[i, 2] for i in range(200)])
    line = 152 + (late_row == "\n")
    assert f"line {line}," in tables.refusal(content.replace("150,150", "150,oops"))


def test_limits_are_refused(tables):
    assert "10,000 columns" in tables.refusal("t,x,y" + ",c" * MAX_TABLE_COLUMNS + "\n0,1,2\n")
    assert "5,000,000 rows" in tables.refusal(HEADER + "0,1,2\n" * MAX_TABLE_ROWS)
    assert "line 7: the line is over the limit" in tables.refusal(
        CLEAN + "\n0.3,1,2\n" + "1" * 1_100_000
    )
    os.truncate(tables.path, MAX_TABLE_BYTES + 1)
    with pytest.raises(InputError, match="limit of 512 MB"):
        read_table(problem(), tables.path)


def test_a_pipe_or_a_missing_file_is_refused(tables):
    with pytest.raises(InputError, match="cannot read: No such file"):
        read_table(problem(), tables.path)
    os.mkfifo(tables.path)
    with pytest.raises(InputError, match="not a regular file"):
        read_table(problem(table={"separator": ";"}), tables.path)
