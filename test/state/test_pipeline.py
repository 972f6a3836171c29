import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.bags import MS, document, joints, make, point, problem, state_problem

from barrier_ros.errors import InputError
from barrier_ros.findings.codes import Code
from barrier_ros.state.pipeline import StatePipeline

ONE_TOPIC = problem()
TWO_TOPICS = problem({"topic": "/b"})


def feed_all(pipeline, messages):
    """Feed (topic, message) pairs that arrive 10 ms apart from 5 s on."""
    samples = []
    for index, (topic, message) in enumerate(messages):
        samples += pipeline.feed(topic, message, (5000 + 10 * index) * MS)
    return samples + pipeline.flush()


def a(ms, x=0.0, **details):
    return "/a", point(ms * MS, x, **details)


def b(ms, y=0.0):
    return "/b", point(ms * MS, 0, y)


def kept_ms(samples):
    return [sample.stamp_ns // MS for sample in samples if not sample.dropped]


def codes(samples):
    return [sample.flaw.code if sample.flaw else None for sample in samples]


def joint_problem(held):
    state = document()["state"]
    state["x"]["field"] = "position[x]"
    state["y"].update(field="position[y]", held=held)
    return problem(state=state)


@pytest.mark.parametrize(
    ("time", "stamps"), [(None, [7, 8]), ("header", [7, 8]), ("receive", [5000, 5010])]
)
def test_time_comes_from_the_header_unless_the_problem_says_otherwise(time, stamps):
    chosen = problem(time=time) if time else ONE_TOPIC
    assert kept_ms(feed_all(StatePipeline(chosen), [a(7), a(8)])) == stamps


def test_a_message_without_a_header_is_timed_by_arrival():
    message = make("std_msgs/Float64", data=2.0)
    plain = state_problem(x=("/a", "data"))
    assert kept_ms(feed_all(StatePipeline(plain), [("/a", message)])) == [5000]
    by_header = problem(**{**plain.document, "time": "header"})
    with pytest.raises(InputError, match="no header; set time: receive"):
        StatePipeline(by_header).feed("/a", message, 1)


def test_simulated_time_may_start_at_zero():
    samples = feed_all(StatePipeline(ONE_TOPIC), [a(0), a(100), a(400), a(0), a(100)])
    assert kept_ms(samples) == [0, 100, 400, 0, 100]
    assert [sample.after_jump for sample in samples] == [False, False, False, True, False]


def test_a_publisher_that_sets_no_stamps_is_timed_by_arrival():
    pipeline = StatePipeline(ONE_TOPIC)
    assert kept_ms(feed_all(pipeline, [a(0), a(0), a(0)])) == [5000, 5010, 5020]
    assert pipeline.notes() == ["/a has zero stamps, so it is timed by arrival"]


def test_zero_stamps_under_time_header_are_a_flaw():
    samples = feed_all(StatePipeline(problem(time="header")), [a(0), a(0), a(0)])
    assert kept_ms(samples) == [0]
    assert (samples[0].flaw.code, samples[0].flaw.details) == (Code.ZERO_STAMPS, {"topic": "/a"})


def test_a_stray_zero_stamp_is_no_clock_jump():
    samples = feed_all(StatePipeline(ONE_TOPIC), [a(900), a(0), a(1000)])
    assert [sample.dropped for sample in samples] == ["", "zero-stamped readings of /a", ""]
    assert not any(sample.after_jump or sample.flaw for sample in samples)


def test_late_and_repeated_messages_are_dropped_and_renew_no_variable():
    pipeline = StatePipeline(ONE_TOPIC)
    pipeline.feed(*a(500), 0)
    assert pipeline.renewed == (0, 1)
    for ms, kind in [(500, "repeated"), (400, "late")]:
        (sample,) = pipeline.feed(*a(ms), 0)
        assert (sample.dropped, sample.flaw) == (f"{kind} readings of /a", None)
        assert pipeline.renewed == ()


@pytest.mark.parametrize("ms", [500, 400, 0])
@pytest.mark.parametrize(
    ("x", "code", "name"),
    [
        (9, Code.UNSAFE_MESSAGE, "wall"),
        (math.nan, Code.NOT_FINITE, "x"),
        (-5, Code.LEAVES_DOMAIN, None),
    ],
)
def test_dropping_hides_no_violation(ms, x, code, name):
    samples = feed_all(StatePipeline(ONE_TOPIC), [a(500), a(ms, x), a(600)])
    assert samples[1].dropped
    assert (samples[1].flaw.code, samples[1].flaw.details.get("name")) == (code, name)


@pytest.mark.parametrize(("y", "code"), [(9, Code.UNSAFE_MESSAGE), (math.nan, Code.NOT_FINITE)])
def test_a_faster_topic_hides_no_violation_between_samples(y, code):
    samples = feed_all(StatePipeline(TWO_TOPICS), [b(90), a(100), b(120, y), b(180), a(200)])
    assert codes(samples) == [None, None, code]


def test_a_change_of_frame_is_a_flaw():
    messages = [a(1, frame="/map"), a(2, frame="map"), a(3, frame="odom")]
    pipeline = StatePipeline(ONE_TOPIC)
    samples = feed_all(pipeline, messages)
    assert codes(samples) == [None, None, Code.OTHER_FRAME]
    assert samples[2].flaw.details == {"key": "/a", "found": "odom", "expected": "map"}
    assert pipeline.frames == {"/a": "map"}
    assert feed_all(StatePipeline(ONE_TOPIC, {"/a": "odom"}), messages)[0].flaw


def test_the_first_variable_sets_the_times_and_others_are_held():
    messages = [b(90, 1), a(100, 1), b(130, 2), b(210, 3), a(200, 2), a(300, 3)]
    samples = feed_all(StatePipeline(TWO_TOPICS), messages)
    assert [sample.state for sample in samples] == [(1, 1), (2, 2), (3, 3)]
    assert not any(sample.flaw for sample in samples)


def test_a_value_is_held_no_longer_than_max_gap():
    samples = feed_all(StatePipeline(TWO_TOPICS), [b(100), a(100), a(250), a(300), b(350), a(400)])
    assert [sample.missing for sample in samples] == [(), (), (1,), ()]
    assert (samples[2].flaw.code, samples[2].flaw.details["topic"]) == (Code.MISSING_VALUE, "/b")


def test_a_gap_on_another_topic_counts_though_no_sample_falls_in_it():
    samples = feed_all(StatePipeline(TWO_TOPICS), [b(100), a(100), a(200), b(290), a(300)])
    assert codes(samples) == [None, None, Code.GAP_ON_TOPIC]
    assert samples[2].flaw.details == {"seconds": 0.19, "topic": "/b"}


def test_a_sample_does_not_wait_for_ever():
    pipeline = StatePipeline(TWO_TOPICS)
    given_up = [kept_ms(pipeline.feed(*a(ms), 0)) for ms in (100, 200, 300, 400)]
    assert given_up == [[], [], [100], [200]]


@pytest.mark.parametrize("other_first", [False, True])
def test_no_value_crosses_a_clock_jump(other_first):
    before = [b(100, 5), a(100), a(250), b(250, 5), a(400), b(400, 5)]
    after = [b(100, 1), a(100)] if other_first else [a(100), b(100, 1)]
    last = feed_all(StatePipeline(TWO_TOPICS), before + after)[-1]
    assert (last.after_jump, last.state, last.flaw) == (True, (0, 1), None)


def test_joints_split_over_publishers_join_on_the_same_stamp():
    parts = [joints(10, x=1), joints(10, "base", y=2), joints(20, y=4), joints(20, other=0, x=3)]
    samples = feed_all(StatePipeline(joint_problem(held=False)), [("/a", part) for part in parts])
    assert [(s.state, s.flaw) for s in samples] == [((1, 2), None), ((3, 4), None)]


def test_joints_with_stamps_of_their_own_must_be_held():
    parts = [("/a", part) for part in (joints(10, y=2), joints(11, x=1))]
    (sample,) = feed_all(StatePipeline(joint_problem(held=False)), parts)
    assert (sample.flaw.code, sample.flaw.details["name"]) == (Code.STAMP_MISMATCH, "y")
    (sample,) = feed_all(StatePipeline(joint_problem(held=True)), parts)
    assert (sample.state, sample.flaw) == ((1, 2), None)


def test_a_joint_that_never_comes_lists_those_that_do():
    pipeline = StatePipeline(joint_problem(held=True))
    feed_all(pipeline, [("/a", joints(1, x=0)), ("/a", joints(1, yy=0))])
    assert "has position[y]; they have position[x], position[yy]" in pipeline.never_found()


def test_a_variable_without_a_topic_is_named():
    state = {"x": {"range": [0, 10], "max_rate": 1}, "y": {"range": [0, 10], "max_rate": 1}}
    with pytest.raises(InputError, match=r"state\.x: needs a topic"):
        StatePipeline(problem(state=state))


@settings(max_examples=300, derandomize=True, deadline=None, database=None)
@given(st.lists(st.tuples(st.booleans(), st.integers(0, 12), st.booleans()), max_size=25))
def test_any_stream_gives_consistent_samples_and_loses_nothing(events):
    """Each value encodes the time of its measurement, and some values are unsafe."""
    messages = [
        (a if is_primary else b)(50 * tick, tick / 100 + 8.5 * unsafe)
        for is_primary, tick, unsafe in events
    ]
    pipeline = StatePipeline(problem({"topic": "/b"}, time="header"))
    samples = feed_all(pipeline, messages)
    kept = [sample for sample in samples if not sample.dropped]
    from_primary = len(kept) + sum(sample.dropped.endswith("/a") for sample in samples)
    assert from_primary == sum(is_primary for is_primary, _, _ in events)
    for earlier, later in zip(kept, kept[1:], strict=False):  # noqa: RUF007
        assert later.after_jump == (later.stamp_ns <= earlier.stamp_ns)
    for sample in kept:
        if not sample.missing:
            age_ms = sample.stamp_ns / MS - round(sample.state[1] % 8.5 * 100) * 50
            assert 0 <= age_ms <= 150
    if any(unsafe for _, _, unsafe in events):
        assert any(s.flaw or (not s.dropped and max(s.state) > 8) for s in samples)


def test_a_topic_whose_clock_runs_ahead_flaws_every_sample():
    messages = [message for ms in range(100, 3000, 100) for message in (b(ms + 1000), a(ms))]
    samples = feed_all(StatePipeline(TWO_TOPICS), messages)
    assert all(sample.flaw for sample in samples)
    assert samples[-1].flaw.code is Code.STAMP_AHEAD
    assert samples[-1].flaw.details == {"name": "y", "topic": "/b", "seconds": 1, "first": "x"}
