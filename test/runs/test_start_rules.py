import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.bags import MS, problem

from barrier_ros.errors import NoRun
from barrier_ros.findings.codes import Code
from barrier_ros.findings.finding import Finding
from barrier_ros.runs.classify import classify_run
from barrier_ros.runs.run import Run
from barrier_ros.runs.run_builder import RunBuilder, split_at_starts
from barrier_ros.runs.run_tracker import RunListener, RunTracker
from barrier_ros.runs.tracking_options import FOR_MONITOR
from barrier_ros.state.sample import Sample

FIRST = problem(on_end="stop")
BY_SET = problem(start="initial_set")
BY_TOPIC = problem(start={"topic": "/go"})
FLAW = Finding.of(Code.OTHER, text="has a flaw")
# One letter a sample, 0.1 s apart, so that the eleventh reaches the horizon.
POSITIONS = {"i": 0.5, "o": 4.0, "U": 9.0, "B": -5.0, "?": math.nan}
LETTERS = {repr(position): letter for letter, position in POSITIONS.items()}
seeded = settings(max_examples=200, derandomize=True, deadline=None, database=None)


def events(story):
    """`[` starts a run, `]` stops it, `<` restarts the clock, and `_` is a missing sample."""
    tick, jumped = 1, False
    for letter in story:
        if letter in "[]":
            yield letter == "["
        elif letter == "<":
            tick, jumped = 1, True
        else:
            if letter != "_":
                yield Sample(tick * 100 * MS, (POSITIONS[letter], 0.5), after_jump=jumped)
                jumped = False
            tick += 1


def collect(chosen, items, **options):
    builder = RunBuilder(chosen, **options)
    for item in items:
        builder.set_active(item) if isinstance(item, bool) else builder.add([item])
    return builder.runs("log", "log.mcap")


def cut(chosen, story, **options):
    return collect(chosen, events(story), **options)


def letters_of(runs):
    return ["".join(LETTERS[repr(x)] for x in run.states[:, 0].tolist()) for run in runs]


def run_classes(chosen, runs):
    return [classify_run(chosen, run).run_class for run in runs]


def test_first_sample_keeps_the_whole_log_under_its_name():
    (run,) = cut(FIRST, "oioooooooooooooi")
    assert (run.name, len(run.stamps_ns), run.closed) == ("log", 16, False)


def test_a_looping_log_gives_a_run_for_each_loop():
    runs = cut(FIRST, "iooo<iooo")
    assert [run.name for run in runs] == ["log-1", "log-2"]
    assert run_classes(FIRST, runs) == ["usable", "usable"]


def test_a_clock_jump_cannot_split_a_crash_off_its_run():
    runs = cut(FIRST, "iooo<oU")
    assert run_classes(FIRST, runs) == ["violation", "left_out"]
    assert runs[0].flaws == (Finding.of(Code.CLOCK_JUMP).at(3),)


@pytest.mark.parametrize(
    ("story", "expected"),
    [
        ("ooiiooooooooo", ["iiooooooooo"]),
        ("iooiiooooooo", ["iooiiooooooo"]),  # passes through the set
        ("iooooooooooooiio", ["ioooooooooooo", "iio"]),
        ("i" * 40 + "ooU", ["iooU"]),  # parked for four horizons
        ("iooooiiiiiiiiiii", ["iooooiiiiii"]),  # back home, and stays there
        ("iooooiiiiiiiiiiioU", ["iooooiiiiii", "ioU"]),
        ("ioUoiooo", ["ioUo", "iooo"]),  # put back after a crash
        ("ioooooooooooii", ["iooooooooooo", "ii"]),  # the recording dies
        ("i" * 20 + "?" + "i" * 30, ["i?" + "i" * 9]),
        ("i" * 20 + "__" + "i" * 30, ["i" * 9]),
        ("ioo<ooio", ["ioo", "io"]),
    ],
)
def test_runs_by_the_initial_set(story, expected):
    assert letters_of(cut(BY_SET, story)) == expected


@pytest.mark.parametrize(
    ("story", "kept", "counted"),
    [
        ("?ooU?", ["ooU?"], ["left_out"]),
        ("oo<?Uo", ["oo", "Uo"], ["left_out"] * 2),
        ("??", [""], ["violation"]),
    ],
)
def test_a_log_that_never_enters_the_initial_set_is_kept(story, kept, counted):
    runs = cut(BY_SET, story)
    assert (letters_of(runs), run_classes(BY_SET, runs)) == (kept, counted)


@pytest.mark.parametrize("story", ["oooo", "i" * 30])
def test_a_log_with_no_start_event_is_refused(story):
    (run,) = cut(BY_TOPIC, story)
    assert run.idle and isinstance(run.refusal, NoRun) and "/go is never true" in str(run.refusal)
    assert [(each.position, *letters_of([each.samples])) for each in run.outside] == [
        ("no_run", story)
    ]


def test_start_and_stop_events_cut_runs_whether_time_restarts_or_runs_on():
    runs = cut(BY_TOPIC, "]o[io[o]]U[]o[<ioU][io")
    assert letters_of(runs) == ["ioo", "", "ioU", "io"]
    assert [run.closed for run in runs] == [True, True, True, False]
    assert runs[-1].notes == ("samples in no run of its log: 3, 1 of them unsafe",)


@pytest.mark.parametrize("chosen", [FIRST, BY_SET, BY_TOPIC])
def test_the_recorders_events_hold_whatever_start_says(chosen):
    assert letters_of(cut(chosen, "ii[iio]i[oi]ioo", has_start_events=True)) == ["iio", "oi"]


def test_a_dropped_message_is_counted_and_its_flaw_goes_to_the_sample_at_its_stamp():
    late = Sample(950 * MS, (9.0, 0.5), FLAW, dropped="late readings of /a")
    (run,) = collect(FIRST, [*events("i" + "o" * 11), late, late._replace(flaw=None)])
    assert run.notes == ("late readings of /a left out: 2",)
    finding = classify_run(FIRST, run).finding
    assert (finding.code, finding.index) == (FLAW.code, 9)


@pytest.mark.parametrize(
    ("early", "first", "run_class"),
    [
        ("ii", "i", "usable"),
        ("oo", "o", "left_out"),
        ("io", "o", "violation"),
        ("iU", "i", "violation"),
        ("?", "i", "violation"),
        ("ii", "", "violation"),
    ],
)
def test_samples_before_all_topics_have_a_value_hide_nothing(early, first, run_class):
    samples = list(events(early + first))
    for index, sample in enumerate(samples[: len(early)]):
        samples[index] = Sample(sample.stamp_ns, (sample.state[0], math.nan), FLAW, (1,))
    (run,) = collect(FIRST, samples)
    assert classify_run(FIRST, run).run_class == run_class
    if first:
        assert run.notes == (f"incomplete samples at the start left out: {len(early)}",)


def test_a_table_is_cut_with_its_flaws():
    (whole,) = cut(FIRST, "ooioUio")
    table = Run("table", whole.stamps_ns, whole.states, flaws=(FLAW.at(6),))
    assert split_at_starts(FIRST, table) == split_at_starts(BY_TOPIC, table) == [table]
    runs = split_at_starts(BY_SET, table)
    assert letters_of(runs) == ["ioU", "io"]
    assert [run.flaws for run in runs] == [(), (FLAW.at(1),)]


def test_every_flawed_sample_keeps_its_flaw():
    samples = [sample._replace(flaw=FLAW) for sample in events("ioo")]
    assert [flaw.index for flaw in collect(FIRST, samples)[0].flaws] == [0, 1, 2]


def test_an_endless_stream_is_kept_only_to_the_horizon():
    builder = RunBuilder(FIRST, to_horizon=True)
    builder.add(list(events("i" + "o" * 30 + "<io")))
    builder.tracker.end_stream()
    assert letters_of(builder.take_ended()) == ["i" + "o" * 10, "io"]
    assert builder.take_ended() == []


def stories(letters):
    stretch = st.builds(lambda letter, n: letter * n, st.sampled_from(letters), st.integers(1, 14))
    return st.lists(stretch | st.sampled_from(letters), max_size=12).map("".join)


@seeded
@given(stories("iioU?<[]_"), st.sampled_from([FIRST, BY_SET, BY_TOPIC]))
def test_every_sample_is_in_one_run_or_counted_and_time_only_advances(story, chosen):
    story = "[io" + story
    runs = cut(chosen, story, has_start_events=True)
    notes = [note for note in runs[-1].notes if note.startswith("samples in no run")]
    outside = sum(int(note.split(": ")[1].split(",")[0]) for note in notes)
    assert sum(len(run.stamps_ns) for run in runs) + outside == sum(c in POSITIONS for c in story)
    parts = []
    for run in runs:
        parts += [each.samples for each in run.outside if each.position == "before"]
        parts += [run, *(each.samples for each in run.outside if each.position == "after")]
    assert "".join(letters_of(parts)) == "".join(c for c in story if c in POSITIONS)
    assert all((np.diff(part.stamps_ns) > 0).all() for part in parts)


@seeded
@given(stories("iiooUB?_"))
def test_runs_by_the_initial_set_start_inside_and_keep_every_crash(story):
    story = "io" + story
    runs = cut(BY_SET, story)
    assert all(text[0] == "i" for text in letters_of(runs))
    assert "".join(letters_of(runs)).count("U") == story.count("U")
    for run, following in zip(runs, runs[1:], strict=False):  # noqa: RUF007
        assert run.stamps_ns[-1] < following.stamps_ns[0]
        assert run.times[-1] > 0.99 or classify_run(BY_SET, run).run_class == "violation"
    # No good run is a mere stay in the set.
    for run, text in zip(runs, letters_of(runs), strict=True):
        assert set(text) != {"i"} or classify_run(BY_SET, run).run_class == "violation"


class StartRecorder(RunListener):
    """Keeps the first stamp of each run that a tracker reports and does not discard."""

    def __init__(self):
        self.starts = []

    def on_run_end(self, run):
        if not run.discarded:
            self.starts.append(run.start_ns)


@seeded
@given(stories("iiooUB?_<"))
def test_the_monitor_starts_the_runs_that_a_log_gives(story):
    story = "io" + story
    listener = StartRecorder()
    tracker = RunTracker(BY_SET, listener, FOR_MONITOR)
    for sample in events(story):
        tracker.add_samples([sample])
    tracker.end_stream()
    assert [run.stamps_ns[0] for run in cut(BY_SET, story)] == listener.starts


@seeded
@given(stories("iiooUB?_<[]"), st.sampled_from([FIRST, BY_SET, BY_TOPIC]))
def test_the_batch_size_changes_no_run(story, chosen):
    story = "io" + story + "[io"
    single = RunBuilder(chosen)
    for item in events(story):
        if isinstance(item, bool):
            single.set_active(item)
        else:
            single.tracker.add_samples([item])
    single_runs, batched_runs = (
        [(run.content_hash, run.flaws, run.closed, run.notes) for run in runs]
        for runs in (single.runs("log", "log.mcap"), cut(chosen, story))
    )
    assert single_runs == batched_runs
