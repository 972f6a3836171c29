"""Seeded random tables: the right run or a refusal, never a crash or a lost row."""

import csv
import io
from decimal import Decimal
from itertools import accumulate

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.tables import problem, same_samples

from barrier_ros.errors import InputError
from barrier_ros.logs.tables.read_table import read_table
from barrier_ros.logs.tables.writer import write_run
from barrier_ros.runs.run import Run

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=200)
PROBLEM = problem()


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("tables") / "log.csv"


@st.composite
def samples(draw, values):
    start_ns = draw(st.sampled_from([0, -(10**9), 2 * 10**15 - 10**8, 1_709_287_200 * 10**9]))
    rows = draw(st.lists(st.tuples(st.integers(1, 10**8), values, values), max_size=12))
    stamps_ns = [start_ns + elapsed for elapsed in accumulate(row[0] for row in rows)]
    return stamps_ns, np.array([row[1:] for row in rows]).reshape(-1, 2)


@seeded
@given(samples(st.floats(allow_nan=False) | st.just(float("nan"))))
def test_a_written_run_reads_back_bit_for_bit(path, drawn):
    run = Run("log", np.array(drawn[0], np.int64), drawn[1])
    write_run(path, PROBLEM.names, run)
    (back,) = read_table(PROBLEM, path)
    same_samples(back, *drawn)
    assert back.content_hash == run.content_hash


@seeded
@given(samples(st.floats(-1e6, 1e6)), st.data())
def test_any_mix_of_conventions_gives_the_same_run(path, drawn, data):
    def one_of(*options):
        return data.draw(st.sampled_from(options))

    mark, (unit, digits) = one_of(".", ","), one_of(("s", 9), ("ms", 6), ("µs", 3), ("ns", 0))
    order = data.draw(st.permutations(range(4)))
    text = io.StringIO()
    writer = csv.writer(
        text,
        delimiter=one_of(",", ";", "\t", "|"),
        lineterminator=one_of("\n", "\r\n", "\r"),
        quoting=one_of(csv.QUOTE_MINIMAL, csv.QUOTE_ALL),
    )
    writer.writerows(one_of([], [["Hall 2"], []], [["Operator", "Zoë", "", ""]]))
    header = [f"{one_of('t', 'Time')} [{unit}]", one_of("x", "X (m)"), one_of("y", " Y "), "note"]
    writer.writerow(header[i] for i in order)
    for stamp_ns, state in zip(drawn[0], drawn[1].tolist(), strict=True):
        numbers = [f"{Decimal(stamp_ns).scaleb(-digits):f}", *map(repr, state)]
        cells = [*(n.replace(".", mark) for n in numbers), one_of("", "ok", 'a; "b", c', "# é")]
        writer.writerows([[cells[i] for i in order], *one_of([], [[]], [[""] * 4])])
    path.write_bytes(text.getvalue().encode(one_of("utf-8", "utf-8-sig", "utf-16", "cp1252")))
    try:
        (run,) = read_table(PROBLEM, path)
    except InputError as error:
        assert mark == ","
        assert "may mark decimals or thousands" in str(error)
        (run,) = read_table(problem(table={"decimal": mark}), path)
    same_samples(run, *drawn)


PIECES = [*',;\t "#-.:e\n\0\x85_t', "nan", "1e999", "9" * 30, "é", "\ufeff", "0", "run,", "٣", ""]


@settings(seeded, max_examples=600)
@given(
    st.lists(st.tuples(st.integers(0, 80), st.integers(0, 4), st.sampled_from(PIECES)), max_size=3)
)
def test_damage_is_refused_or_noted_or_leaves_every_row(path, edits):
    text = "t,x,y\n" + "".join(f"0.{i}0,1.{i}5,2.{i}5\n" for i in range(5))
    for start, length, piece in edits:
        text = text[:start] + piece + text[start + length :]
    path.write_bytes(text.encode())
    try:
        runs = read_table(PROBLEM, path)
    except InputError as error:
        assert str(error).startswith(str(path))
        return
    rows = sum(any(c.isalnum() for c in line) for line in text.split("\n")) - 1
    assert sum(len(run.stamps_ns) for run in runs) == rows or runs[0].notes
    assert all((np.diff(run.stamps_ns) > 0).all() for run in runs)
