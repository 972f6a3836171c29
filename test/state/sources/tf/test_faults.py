"""A tf fault is named, makes a run a violation, and stops the monitor. Healthy tf does not."""

import math
import tracemalloc

import numpy as np
import pytest
from support.bags import EPOCH_NS, mark, point, write_bag, write_mcap
from support.certificates import cart_certificate
from support.transforms import CHAIN, each_step, link, merged, robot, sent, tf_problem

from barrier_ros import InputError, certify, parse_problem, read_runs
from barrier_ros.arrays import to_ns
from barrier_ros.findings.codes import Code
from barrier_ros.findings.finding import Finding
from barrier_ros.monitoring.live import LiveMonitor
from barrier_ros.state.pipeline import StatePipeline

FOOT = "base_footprint"
MAP_ODOM, ODOM_FOOT, FOOT_BASE = "map → odom", f"odom → {FOOT}", f"{FOOT} → base_link"


def odom(now, off=0.0, **more):
    return link(now, "odom", FOOT, -0.05 + 0.1 * now + off, **more)


def static(now, *links):
    return [sent(now, *links, topic="/tf_static")]


def plus(*streams):
    return merged(robot(), *streams)


def localiser(make_link):
    """Return a robot whose map → odom is healthy until 2 s, and then from `make_link`."""
    return merged(robot(until=1.95), each_step(make_link, step=0.1))


def fault(code, transform, **details):
    return Finding.of(code, transform=transform, **details)


def two_parents(child, one, other):
    return Finding.of(Code.TF_TWO_PARENTS, child=child, one=one, other=other)


def invalid(transform, cause):
    return fault(Code.TF_INVALID, transform, cause=cause)


NOT_FINITE = "a value that is not finite"
FAULTS = {
    "stops": (merged(robot(ahead=0, until=2)), fault(Code.TF_STOPS, MAP_ODOM)),
    "stops, stamped ahead": (merged(robot(until=2)), fault(Code.TF_STOPS, MAP_ODOM)),
    "stops, stamped far ahead": (
        merged(robot(-9, ahead=8, until=1)),
        fault(Code.TF_STOPS, MAP_ODOM),
    ),
    "one stamp far ahead": (
        merged(robot(until=2), [sent(2.05, link(999, "map", "odom", 0.03))]),
        fault(Code.TF_FAR_AHEAD, MAP_ODOM, seconds=10.0),
    ),
    "repeats its stamp": (
        localiser(lambda now: link(3, "map", "odom", 0.03)),
        fault(Code.TF_STOPS, MAP_ODOM),
    ),
    "falls behind": (
        localiser(lambda now: link(max(now - 0.6, 3), "map", "odom", 0.03)),
        fault(Code.TF_LAGS, MAP_ODOM),
    ),
    "goes back alone": (
        localiser(lambda now: link(now + 0.2, "map", "odom", 0.03)),
        fault(Code.TF_GOES_BACK, MAP_ODOM),
    ),
    "loop": (
        plus(each_step(lambda now: link(now, "base_link", "map"))),
        Finding.of(Code.TF_LOOP, frames=f"map → odom → {FOOT} → base_link → map"),
    ),
    "own parent": (plus(static(2, link(0, "odom", "odom"))), two_parents("odom", "map", "odom")),
    "two parents": (
        plus(each_step(lambda now: link(now, "odom", "base_link"))),
        two_parents("base_link", FOOT, "odom"),
    ),
    "a static second parent": (
        plus(static(2, link(0, "world", "odom"))),
        two_parents("odom", "map", "world"),
    ),
    "two sources, one stamp": (
        plus(each_step(lambda now: odom(now, 0.05))),
        fault(Code.TF_TWO_SOURCES, ODOM_FOOT),
    ),
    "two sources in turn": (
        plus(each_step(lambda now: odom(now, 0.5), 2.02, step=0.2)),
        fault(Code.TF_OSCILLATES, ODOM_FOOT),
    ),
    "two sources, one late": (
        plus(each_step(lambda now: odom(now - 0.07, 0.5))),
        fault(Code.TF_OSCILLATES, ODOM_FOOT),
    ),
    "two localisers, one stamp": (
        plus(each_step(lambda now: link(now + 1, "map", "odom", 0.2), step=0.1)),
        fault(Code.TF_TWO_SOURCES, MAP_ODOM),
    ),
    "two localisers in turn": (
        plus(each_step(lambda now: link(now + 1, "map", "odom", 1), 2.05, step=0.1)),
        fault(Code.TF_OSCILLATES, MAP_ODOM),
    ),
    "static and dynamic": (
        plus(static(2, link(0, "map", "odom", 1))),
        fault(Code.TF_STATIC_CONFLICT, MAP_ODOM),
    ),
    "static changes": (
        plus(static(2, link(0, FOOT, "base_link", 0.3))),
        fault(Code.TF_STATIC_CHANGES, FOOT_BASE),
    ),
    "zeros": (
        plus(each_step(lambda now: odom(now, q=(0, 0, 0, 0)))),
        invalid(ODOM_FOOT, "a quaternion of zeros"),
    ),
    "not normalised": (
        localiser(lambda now: link(now + 1, "map", "odom", q=(0, 0, 0, 1.1))),
        invalid(MAP_ODOM, "a quaternion that is not normalised"),
    ),
    "nan": (
        plus(each_step(lambda now: odom(now, math.nan), step=1)),
        invalid(ODOM_FOOT, NOT_FINITE),
    ),
    "static nan": (
        plus(static(2, link(0, FOOT, "base_link", math.inf))),
        invalid(FOOT_BASE, NOT_FINITE),
    ),
}
HARMLESS = {
    "nothing": plus(),
    "not stamped ahead": merged(robot(ahead=0)),
    "unrelated faults": plus(
        each_step(lambda now: link(now, "base_link", "wheel", math.nan)),
        each_step(lambda now: link(-now, "odom", "wheel", q=(0, 0, 0, 0))),
        static(2, link(0, "a", "b"), link(0, "b", "a"), link(0, "", ""), link(0, "a", "map")),
        static(3, link(0, "a", "b", 1), link(0, "earth", "map")),
    ),
    "two sources that agree": plus(each_step(lambda now: odom(now, 0.002))),
    "static again": plus(static(2, link(2, FOOT, "base_link", 0.02))),
    "slam_toolbox corrects a stamp": merged(
        robot(until=1.95),
        each_step(
            lambda now: link(
                3 + (now - 1.999) // 0.5 / 2, "map", "odom", 0.03 + (now - 1.749) // 0.5 / 50
            )
        ),
    ),
}


def matches(flaw, expected):
    return flaw.code is expected.code and expected.details.items() <= flaw.details.items()


def run_of(folder, messages, problem=None):
    (run,) = read_runs(problem or tf_problem(), [write_mcap(folder / "log.mcap", messages)])
    return run


class Watch:
    """Feeds a live monitor on the messages' clock, with a reset at each from `reset_from` on."""

    def __init__(self, messages, reset_from=math.inf):
        sources = {n: {"tf": CHAIN, "topic": "/tf", "field": n} for n in ("x", "y", "yaw")}
        sources = {name: {**entry, "error": 0.01} for name, entry in sources.items()}
        self.now_ns, self.alerts, self.reports = 0, [], set()
        clock = lambda: self.now_ns  # noqa: E731
        self.live = live = LiveMonitor(
            cart_certificate(sources=sources),
            lambda value: None,
            self.alerts.append,
            ros_clock=clock,
            steady_clock=clock,
        )
        self.fresh = []
        for topic, self.now_ns, message in messages:
            seconds = (self.now_ns - EPOCH_NS) / 1e9
            if seconds >= reset_from:
                live.reset()
            live.feed(topic, message, self.now_ns)
            live.settle()
            self.fresh.append((seconds, live.fresh))
            self.reports |= {live.monitor.trouble, *live.pipeline.notes()}


@pytest.mark.parametrize("name", FAULTS)
def test_a_fault_makes_the_run_a_violation_and_is_named(tmp_path, name):
    messages, expected = FAULTS[name]
    run = run_of(tmp_path, messages)
    assert any(matches(flaw, expected) for flaw in run.flaws), run.flaws
    # A new static transform that is received so early applies from the start.
    early = name in ("own parent", "a static second parent", "static and dynamic")
    assert early or run.stamps_ns[run.flaws[0].index] >= EPOCH_NS + to_ns(1.9)


@pytest.mark.parametrize("name", FAULTS)
def test_no_reset_makes_a_fault_fresh(name):
    messages, expected = FAULTS[name]
    watch = Watch([each for each in messages if each[1] < EPOCH_NS + to_ns(5.9)], reset_from=3.5)
    assert all(fresh for seconds, fresh in watch.fresh if 0 <= seconds < 1.9)
    last = 4 if name == "goes back alone" else 6
    assert not any(fresh for seconds, fresh in watch.fresh if 3.5 <= seconds < last)
    assert any(expected.text in text for text in watch.reports), watch.reports


@pytest.mark.parametrize("name", HARMLESS)
def test_a_harmless_pattern_is_not_a_fault(tmp_path, name):
    run = run_of(tmp_path, HARMLESS[name])
    assert not run.flaws and np.diff(run.stamps_ns).max() == to_ns(0.05)
    assert run.stamps_ns[-1] == EPOCH_NS + to_ns(6)
    assert all(fresh for seconds, fresh in Watch(HARMLESS[name]).fresh if seconds >= 0)


def test_a_run_begins_where_the_chain_does(tmp_path):
    run = run_of(tmp_path, robot())
    assert run.stamps_ns[0] == EPOCH_NS - to_ns(0.5) and run.frames == {"/tf": "map"}
    np.testing.assert_allclose(run.states[-1], [0.6, 0, 0], atol=1e-12)


def test_the_wait_for_a_slower_transform_counts_against_freshness(tmp_path):
    slow = merged(robot(until=-9), each_step(lambda t: link(t, "map", "odom"), -1, 6.1, 0.5))
    assert matches(run_of(tmp_path, slow).flaws[0], fault(Code.TF_LAGS, MAP_ODOM))
    assert not run_of(tmp_path, slow, tf_problem(latency=0.5)).flaws
    watch = Watch(slow)
    assert not any(fresh for seconds, fresh in watch.fresh if seconds % 0.5 > 0.25)
    assert "map → odom" in Watch(slow[:-9]).live.pipeline.waiting_for()


@pytest.mark.parametrize(
    ("chain", "messages", "words"),
    [
        ({"child": "base_lnk"}, robot(), r"no frame base_lnk; .*did you mean base_link"),
        ({}, robot(until=-9), "has no frame map"),
        (
            {},
            plus()[:1] + each_step(lambda now: link(now, "map", "odom")),
            f"does not connect map to base_link: base_link is below {FOOT}",
        ),
        ({"parent": FOOT}, robot(), "only static transforms"),
        ({}, robot(ahead=500), "first stamp of map → odom 492 s ahead"),
        ({}, [("/tf", EPOCH_NS, point(EPOCH_NS, 0))], "not tf2_msgs/msg/TFMessage"),
    ],
)
def test_a_chain_that_never_gives_a_pose_is_refused(tmp_path, chain, messages, words):
    with pytest.raises(InputError, match=words):
        run_of(tmp_path, messages, tf_problem({**CHAIN, **chain}))


def test_invalid_transforms_may_be_skipped(tmp_path):
    messages = plus([sent(2.01, odom(2.01, math.nan))])
    run = run_of(tmp_path, messages, tf_problem(invalid="skip"))
    skipped = invalid(ODOM_FOOT, NOT_FINITE).with_context("skipped")
    assert not run.flaws and any(skipped.text in note for note in run.notes)


def test_a_fault_that_has_ceased_is_forgotten():
    stray = each_step(lambda now: link(now, "base_link", "map"), 2, 3)
    watch = Watch(merged(robot(end=17), stray))
    assert {fresh for seconds, fresh in watch.fresh if 2.1 < seconds < 12} == {False}
    assert {fresh for seconds, fresh in watch.fresh if seconds > 16} == {True}


@pytest.mark.parametrize("straggler", [False, True])
@pytest.mark.parametrize("start", [-1.5, -1.45])  # which transform is the first to go back
def test_no_pose_is_carried_across_a_jump_of_the_clock(tmp_path, start, straggler):
    again = list(robot(start))[1:]
    if straggler:
        again.insert(2, sent(0, link(7.1, "map", "odom", 0.03)))
    for _, _, message in again:
        message.transforms[0].transform.translation.y = 0.25
    later = [(topic, EPOCH_NS + to_ns(7) + i, each) for i, (topic, _, each) in enumerate(again)]
    runs = read_runs(tf_problem(), [write_mcap(tmp_path / "log.mcap", [*robot(), *later])])
    assert [set(run.states[:, 1]) for run in runs] == [{0}, {0.5}]
    assert not any(run.flaws for run in runs)


def test_sources_on_two_clocks_are_named(tmp_path):
    messages = plus(each_step(lambda now: odom(now - 500)))
    watch = Watch(messages[:-4], reset_from=2.2)
    assert not any(fresh for seconds, fresh in watch.fresh if seconds > 2.2)
    assert any(fault(Code.TF_TWO_CLOCKS, ODOM_FOOT).text in text for text in watch.reports)


def test_transforms_are_kept_from_one_run_to_the_next(tmp_path):
    marks = [("/go", EPOCH_NS + to_ns(t + 0.01), mark(t % 2 == 0)) for t in range(6)]
    bag = write_bag(tmp_path / "log", plus(marks))
    runs = read_runs(tf_problem(start={"topic": "/go"}), [bag])
    assert [(len(run.stamps_ns), run.flaws) for run in runs] == [(20, ())] * 3


def test_a_stalled_transform_is_reported_without_a_flush():
    """The end of a mission flushes nothing."""
    pipeline = StatePipeline(tf_problem())
    fed = (pipeline.feed(topic, message, ns) for topic, ns, message in robot(end=3.3, until=2))
    *_, last = (sample for samples in fed for sample in samples)
    assert matches(last.flaw, fault(Code.TF_LAGS, MAP_ODOM))


def test_the_alert_names_the_transform_that_stopped():
    assert "map → odom" in Watch(FAULTS["stops, stamped ahead"][0]).live.monitor.verdict[1]


def test_a_refusal_for_speed_names_two_sources(tmp_path):
    run = run_of(tmp_path, FAULTS["two sources in turn"][0])
    with pytest.raises(InputError, match="only one node") as refusal:
        certify(tf_problem(), [run])
    assert fault(Code.TF_OSCILLATES, ODOM_FOOT).text in str(refusal.value)


def test_static_transforms_that_a_recorder_received_late_apply_from_the_start(tmp_path):
    (_, _, message), *dynamic = robot()
    late = merged(dynamic, [("/tf_static", EPOCH_NS + to_ns(1), message)])
    assert run_of(tmp_path, late).content_hash == run_of(tmp_path, robot()).content_hash


def test_a_new_pipeline_inherits_the_static_transforms():
    old, new = StatePipeline(tf_problem()), StatePipeline(tf_problem())
    (topic, ns, message), *dynamic = robot()
    old.feed(topic, message, ns)
    new.inherit(old)
    assert sum(len(new.feed(topic, message, ns)) for topic, ns, message in dynamic) == 131


def test_two_chains_and_a_topic_make_one_state(tmp_path):
    document = tf_problem().document
    x = document["state"]["x"]
    more = {
        "wheels": {**x, "tf": {"parent": "odom", "child": FOOT}},
        "v": {"range": [-9, 9], "max_rate": 1, "topic": "/v", "field": "point.x"},
    }
    speeds = [("/v", ns, point(ns, 0.1)) for _, ns, _ in robot()]
    problem = parse_problem({**document, "state": {"x": x, **more}})
    run = run_of(tmp_path, plus(speeds), problem)
    assert not run.flaws
    np.testing.assert_allclose(run.states[-1], [0.6, 0.55, 0.1])


@pytest.mark.parametrize("until", [math.inf, 0], ids=["healthy", "stopped"])
def test_memory_does_not_grow(until):
    pipeline, sizes = StatePipeline(tf_problem()), {}
    tracemalloc.start()
    for index, (topic, ns, message) in enumerate(robot(end=100, until=until)):
        message.transforms.append(link(0, "odom", f"passer_by{index}"))
        pipeline.feed(topic, message, ns)
        sizes[(ns - EPOCH_NS) // to_ns(25)] = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert sizes[3] < 1.2 * sizes[1]
