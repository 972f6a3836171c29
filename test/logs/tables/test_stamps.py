import pytest
from support.tables import problem

from barrier_ros.findings.codes import Code
from barrier_ros.runs.classify import classify_run

EPOCH_NS = 1_709_287_200 * 10**9  # 2024-03-01 10:00 UTC


def timed(stamps, heading="t"):
    return f"{heading};x;y\n" + "".join(f"{stamp};1;2\n" for stamp in stamps)


@pytest.mark.parametrize(
    ("heading", "stamp", "stamp_ns"),
    [
        ("t", "1709287200.123456789", EPOCH_NS + 123_456_789),
        ("t", "1709287200,1", EPOCH_NS + 100_000_000),
        ("t", "1709287200", EPOCH_NS),
        ("t", "1709287200.1234567896", EPOCH_NS + 123_456_790),
        ("t", "1.709287200123456789e+09", EPOCH_NS + 123_456_789),
        ("t", " 1709287200.000000001 ", EPOCH_NS + 1),
        ("timestamp", "1709287200123", EPOCH_NS + 123_000_000),
        ("timestamp", "1709287200123456.789", EPOCH_NS + 123_456_789),
        ("timestamp", "1709287200123456789", EPOCH_NS + 123_456_789),
        ("t", "-0.5", -500_000_000),
        ("time_ms", "5", 5_000_000),
        ("TimeUS", "5", 5_000),
        ("time_boot_ms", "5", 5_000_000),
        ("Time (µs)", "5", 5_000),
        ("#timestamp [ns]", "5", 5),
        ("th;Time (UTC)", "1;2024-03-01 10:00:00", EPOCH_NS),
        ("millis", "5", 5_000_000),
        ("Time [min]", "0.5", 30 * 10**9),
        ("time", "2024-03-01T10:00:00.123456789Z", EPOCH_NS + 123_456_789),
        ("time", "2024-03-01 11:30:00+01:30", EPOCH_NS),
        ("time", "2024-03-01T05:00:00-0500", EPOCH_NS),
        ("time", "01.03.2024 10:00:00,5", EPOCH_NS + 500_000_000),
        ("time", "2024/03/01 10:00:00", EPOCH_NS),
        ("time", "1 Mar 2024 10:00:00", EPOCH_NS),
        ("time", "March 1, 2024 10:00:00 AM", EPOCH_NS),
        ("time", "2/29/2024 10:00:00 PM", EPOCH_NS - 12 * 3600 * 10**9),
        ("time", "29/02/2024 10:00:00", EPOCH_NS - 24 * 3600 * 10**9),
        ("time", "0 days 00:00:01.500000", 1_500_000_000),
        ("time", "01:01.5", 61_500_000_000),
        ("", "2024-03-01 10:00:00.100", EPOCH_NS + 100_000_000),
        ("Date;Time", "2024-03-01;10:00:00", EPOCH_NS),
        ("header.stamp.sec;header.stamp.nanosec", "1709287200;5", EPOCH_NS + 5),
        ("sec;nanosec", "1709287200;5", EPOCH_NS + 5),
    ],
)
def test_stamps_are_exact(tables, heading, stamp, stamp_ns):
    assert tables.run(timed([stamp], heading)).stamps_ns.tolist() == [stamp_ns]


def test_epoch_stamps_of_uneven_length_are_exact(tables, monkeypatch):
    monkeypatch.setattr("barrier_ros.logs.tables.reader.stamps._BLOCK_ROWS", 2)
    stamps = ["999999999.95", "1000000000", "1000000000.05", "1000000000.100000001"]
    elapsed_ns = tables.run(timed(stamps)).stamps_ns - 10**18
    assert elapsed_ns.tolist() == [-50_000_000, 0, 50_000_000, 100_000_001]


@pytest.mark.parametrize(("unit", "scale"), [("ms", 10**6), ("us", 10**3), ("ns", 1)])
@pytest.mark.parametrize("start_ns", [0, 1_700 * 10**9])
def test_a_unit_is_inferred_where_steps_and_length_agree(tables, unit, scale, start_ns):
    stamps_ns = [start_ns + i * 50_000_000 for i in range(10)]
    run = tables.run(timed(stamp // scale for stamp in stamps_ns))
    assert run.stamps_ns.tolist() == stamps_ns
    assert f"read in {unit}" in run.notes[0]


@pytest.mark.parametrize(
    "stamps", [range(8), [0, 100], [0, 0.1, 100, 200], range(1_709_287_200, 1_709_287_210)]
)
def test_seconds_with_gaps_stay_seconds(tables, stamps):
    run = tables.run(timed(stamps), on_end="stop")
    assert run.stamps_ns.tolist() == [round(stamp * 10) * 10**8 for stamp in stamps]
    assert classify_run(problem(), run).finding.code is Code.GAP


def test_a_short_run_stays_short(tables):
    run = tables.run(timed(i / 1000 for i in range(20)))
    assert run.notes == ()
    finding = classify_run(problem(), run).finding
    assert (finding.code, finding.details["seconds"]) == (Code.ENDS_EARLY, pytest.approx(0.019))


def test_an_unclear_unit_is_left_to_the_setting(tables):
    content = timed(range(0, 1000, 100))
    assert "may be ms; set table.time_unit" in tables.refusal(content, horizon=5)
    assert tables.run(content, horizon=5, table={"time_unit": "ms"}).times[-1] == 0.9
    assert tables.run(content, table={"time_unit": "s"}).times[-1] == 900
    assert "heading says s, but" in tables.refusal(timed([1], "t [s]"), table={"time_unit": "ms"})


def test_an_unclear_date_is_left_to_the_setting(tables):
    content = timed(["01/03/2024 10:00:00"])
    assert "table.date_order to dmy or mdy" in tables.refusal(content)
    assert tables.run(content, table={"date_order": "dmy"}).stamps_ns[0] == EPOCH_NS


@pytest.mark.parametrize(
    ("stamps", "words"),
    [
        (["45352.4166667", "45352.4166678"], "spreadsheet's day numbers"),
        (["1709287200", "1e-" + "9" * 30], "the time goes back"),
        (["1e300"], "too large"),
        (["1.70929E+18"] * 5, "line 3: the time does not advance in most rows"),
        ([0.3, 0.25, 0.2, 0.17], "sort the rows"),
        ([0, 0.1, 0.2, 0, 0.1], "line 5: the time goes back by 0.2 s"),
        (["23:59:59.9", "00:00:00.0"], "line 3: the time goes back"),
        (["10:00", "10:01"], "hours or minutes"),
        (["2024-02-30 10:00:00"], "not a date"),
        (["2024-03-01 10:00:00Z", "2024-03-01 10:00:01"], "time zone"),
        (["2024-03-01 10:00:00", "later"], "line 3, column 't': 'later' is not a time"),
    ],
)
def test_stamps_that_cannot_be_right_are_refused(tables, stamps, words):
    assert words in tables.refusal(timed(stamps))
