"""What is wrong with tf is named, spoils a run, and is never an OK. Nothing else is."""

import math
import tracemalloc

import numpy as np
import pytest
from support.bags import EPOCH_NS, mark, point, write_bag, write_mcap
from support.certificates import cart_certificate
from support.transforms import CHAIN, each_step, link, merged, robot, sent, tf_problem

from barrier_ros import InputError, certify, parse_problem, read_runs
from barrier_ros.arrays import to_ns
from barrier_ros.monitoring.live import LiveMonitor
from barrier_ros.state.pipeline import StatePipeline

FOOT = "base_footprint"


def odom(now, off=0.0, **more):
    return link(now, "odom", FOOT, -0.05 + 0.1 * now + off, **more)


def static(now, *links):
    return [sent(now, *links, topic="/tf_static")]


def plus(*streams):
    return merged(robot(), *streams)


def localiser(make_link):
    """One that behaves until second 2."""
    return merged(robot(until=1.95), each_step(make_link, step=0.1))


FAULTS = {
    "stops": (merged(robot(ahead=0, until=2)), "no more of the link map → odom"),
    "stops, dated ahead": (merged(robot(until=2)), "no more of the link map → odom"),
    "stops, dated far ahead": (
        merged(robot(-9, ahead=8, until=1)),
        "no more of the link map → odom",
    ),
    "one stamp far ahead": (
        merged(robot(until=2), [sent(2.05, link(999, "map", "odom", 0.03))]),
        "map → odom dated over 10 s ahead",
    ),
    "repeats its stamp": (
        localiser(lambda now: link(3, "map", "odom", 0.03)),
        "no more of the link map → odom",
    ),
    "falls behind": (
        localiser(lambda now: link(max(now - 0.6, 3), "map", "odom", 0.03)),
        "link map → odom",
    ),
    "goes back alone": (
        localiser(lambda now: link(now + 0.2, "map", "odom", 0.03)),
        "go back on the link map → odom",
    ),
    "loop": (plus(each_step(lambda now: link(now, "base_link", "map"))), "a loop of frames"),
    "own parent": (plus(static(2, link(0, "odom", "odom"))), "two parents of the frame odom"),
    "two parents": (
        plus(each_step(lambda now: link(now, "odom", "base_link"))),
        "two parents of the frame base_link: base_footprint and odom",
    ),
    "a static second parent": (
        plus(static(2, link(0, "world", "odom"))),
        "two parents of the frame odom: map and world",
    ),
    "two sources, one stamp": (
        plus(each_step(lambda now: odom(now, 0.05))),
        f"two sources of the link odom → {FOOT} that disagree",
    ),
    "two sources in turn": (
        plus(each_step(lambda now: odom(now, 0.5), 2.02, step=0.2)),
        f"odom → {FOOT} leaping to and fro",
    ),
    "two sources, one late": (
        plus(each_step(lambda now: odom(now - 0.07, 0.5))),
        f"odom → {FOOT} leaping to and fro",
    ),
    "two localisers, one stamp": (
        plus(each_step(lambda now: link(now + 1, "map", "odom", 0.2), step=0.1)),
        "two sources of the link map → odom that disagree",
    ),
    "two localisers in turn": (
        plus(each_step(lambda now: link(now + 1, "map", "odom", 1), 2.05, step=0.1)),
        "map → odom leaping to and fro",
    ),
    "static and moving": (
        plus(static(2, link(0, "map", "odom", 1))),
        "map → odom, one of them static",
    ),
    "static changes": (
        plus(static(2, link(0, FOOT, "base_link", 0.3))),
        f"static link {FOOT} → base_link that changes",
    ),
    "zeros": (plus(each_step(lambda now: odom(now, q=(0, 0, 0, 0)))), "a quaternion of zeros"),
    "not normalised": (
        localiser(lambda now: link(now + 1, "map", "odom", q=(0, 0, 0, 1.1))),
        "map → odom (a quaternion that is not normalised)",
    ),
    "nan": (plus(each_step(lambda now: odom(now, math.nan), step=1)), "not finite"),
    "static nan": (plus(static(2, link(0, FOOT, "base_link", math.inf))), "not finite"),
}
HARMLESS = {
    "nothing": plus(),
    "not dated ahead": merged(robot(ahead=0)),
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


def run_of(folder, messages, problem=None):
    (run,) = read_runs(problem or tf_problem(), [write_mcap(folder / "log.mcap", messages)])
    return run


class Watch:
    """The live monitor on the clock of the messages. It is reset again and again."""

    def __init__(self, messages, reset_from=math.inf):
        sources = {n: {"tf": CHAIN, "topic": "/tf", "field": n} for n in ("x", "y", "yaw")}
        sources = {name: {**entry, "error": 0.01} for name, entry in sources.items()}
        self.now_ns, self.alerts, self.said = 0, [], set()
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
            self.said |= {live.monitor.trouble, *live.pipeline.notes()}


@pytest.mark.parametrize("name", FAULTS)
def test_a_fault_spoils_the_run_and_is_named(tmp_path, name):
    messages, words = FAULTS[name]
    run = run_of(tmp_path, messages)
    assert any(words in flaw.text for flaw in run.flaws), run.flaws
    # A new static link that is heard so early holds from the start.
    early = name in ("own parent", "a static second parent", "static and moving")
    assert early or run.stamps_ns[run.flaws[0].index] >= EPOCH_NS + to_ns(1.9)


@pytest.mark.parametrize("name", FAULTS)
def test_no_reset_makes_a_fault_fresh(name):
    messages, words = FAULTS[name]
    watch = Watch([each for each in messages if each[1] < EPOCH_NS + to_ns(5.9)], reset_from=3.5)
    assert all(fresh for seconds, fresh in watch.fresh if 0 <= seconds < 1.9)
    last = 4 if name == "goes back alone" else 6
    assert not any(fresh for seconds, fresh in watch.fresh if 3.5 <= seconds < last)
    assert any(words in text for text in watch.said), watch.said


@pytest.mark.parametrize("name", HARMLESS)
def test_what_is_no_fault(tmp_path, name):
    run = run_of(tmp_path, HARMLESS[name])
    assert not run.flaws and np.diff(run.stamps_ns).max() == to_ns(0.05)
    assert run.stamps_ns[-1] == EPOCH_NS + to_ns(6)
    assert all(fresh for seconds, fresh in Watch(HARMLESS[name]).fresh if seconds >= 0)


def test_a_run_begins_where_the_chain_does(tmp_path):
    run = run_of(tmp_path, robot())
    assert run.stamps_ns[0] == EPOCH_NS - to_ns(0.5) and run.frames == {"/tf": "map"}
    np.testing.assert_allclose(run.states[-1], [0.6, 0, 0], atol=1e-12)


def test_the_wait_for_a_slower_link_counts_against_freshness(tmp_path):
    slow = merged(robot(until=-9), each_step(lambda t: link(t, "map", "odom"), -1, 6.1, 0.5))
    assert "waits for the link map → odom" in run_of(tmp_path, slow).flaws[0].reason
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
            f"does not connect map to base_link: base_link hangs from {FOOT}",
        ),
        ({"parent": FOOT}, robot(), "only static links"),
        ({}, robot(ahead=500), "map → odom only from 492 s ahead"),
        ({}, [("/tf", EPOCH_NS, point(EPOCH_NS, 0))], "no tf2_msgs/msg/TFMessage"),
    ],
)
def test_a_chain_that_never_gives_a_pose_is_refused(tmp_path, chain, messages, words):
    with pytest.raises(InputError, match=words):
        run_of(tmp_path, messages, tf_problem({**CHAIN, **chain}))


def test_invalid_transforms_may_be_skipped(tmp_path):
    messages = plus([sent(2.01, odom(2.01, math.nan))])
    run = run_of(tmp_path, messages, tf_problem(invalid="skip"))
    assert not run.flaws and any("was skipped" in note for note in run.notes)


def test_a_fault_that_has_ceased_is_forgotten():
    stray = each_step(lambda now: link(now, "base_link", "map"), 2, 3)
    watch = Watch(merged(robot(end=17), stray))
    assert {fresh for seconds, fresh in watch.fresh if 2.1 < seconds < 12} == {False}
    assert {fresh for seconds, fresh in watch.fresh if seconds > 16} == {True}


@pytest.mark.parametrize("straggler", [False, True])
@pytest.mark.parametrize("start", [-1.5, -1.45])  # which link is the first to go back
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
    assert any("on different clocks" in text for text in watch.said)


def test_links_outlast_the_marks_of_runs(tmp_path):
    marks = [("/go", EPOCH_NS + to_ns(t + 0.01), mark(t % 2 == 0)) for t in range(6)]
    bag = write_bag(tmp_path / "log", plus(marks))
    runs = read_runs(tf_problem(start={"topic": "/go"}), [bag])
    assert [(len(run.stamps_ns), run.flaws) for run in runs] == [(20, ())] * 3


def test_a_stalled_link_is_told_of_without_a_flush():
    """The end of a mission flushes nothing."""
    pipeline = StatePipeline(tf_problem())
    fed = (pipeline.feed(topic, message, ns) for topic, ns, message in robot(end=3.3, until=2))
    assert "map → odom" in [sample for samples in fed for sample in samples][-1].flaw.text


def test_the_alert_names_the_link_that_stopped():
    assert "map → odom" in Watch(FAULTS["stops, dated ahead"][0]).live.monitor.verdict[1]


def test_a_refusal_for_speed_names_two_sources(tmp_path):
    run = run_of(tmp_path, FAULTS["two sources in turn"][0])
    with pytest.raises(InputError, match=r"to and fro.*only one node"):
        certify(tf_problem(), [run])


def test_static_links_that_a_recorder_heard_late_hold_from_the_start(tmp_path):
    (_, _, message), *moving = robot()
    late = merged(moving, [("/tf_static", EPOCH_NS + to_ns(1), message)])
    assert run_of(tmp_path, late).content_hash == run_of(tmp_path, robot()).content_hash


def test_a_new_assembler_inherits_the_static_links():
    old, new = StatePipeline(tf_problem()), StatePipeline(tf_problem())
    (topic, ns, message), *moving = robot()
    old.feed(topic, message, ns)
    new.inherit(old)
    assert sum(len(new.feed(topic, message, ns)) for topic, ns, message in moving) == 131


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


@pytest.mark.parametrize("until", [math.inf, 0], ids=["sound", "stopped"])
def test_what_is_kept_does_not_grow(until):
    pipeline, sizes = StatePipeline(tf_problem()), {}
    tracemalloc.start()
    for index, (topic, ns, message) in enumerate(robot(end=100, until=until)):
        message.transforms.append(link(0, "odom", f"passer_by{index}"))
        pipeline.feed(topic, message, ns)
        sizes[(ns - EPOCH_NS) // to_ns(25)] = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert sizes[3] < 1.2 * sizes[1]
