"""What robots really send, and why nothing arrives, over DDS."""

import json
import signal

import pytest
from support.certificates import STEPS, cart_certificate, cart_states
from support.ros import BEST_EFFORT
from support.watching import HOME, Watched, odometry, repeating, stamped, starting, values_of

from barrier_ros.logs.read_runs import read_runs
from barrier_ros.monitoring.replay import replay

# isort: split
from nav_msgs.msg import Odometry
from sensor_msgs.msg import JointState
from std_msgs.msg import Bool, Float64MultiArray


def test_diagnostics_say_why_nothing_arrives(ros, tmp_path):
    monitor = Watched(ros, tmp_path, reliability="reliable")
    monitor.diagnostic(f"no publisher on {monitor.namespace}/odom", status="STALE", stop="True")
    wrong = ros.start("simulator", "-r", f"/jet/state:={monitor.namespace}/odom", speed=0.1)
    monitor.diagnostic("wrong type sensor_msgs/msg/JointState")
    wrong.end()
    monitor.publisher(Odometry, "odom", BEST_EFFORT, subscribers=0)
    monitor.diagnostic("incompatible QoS")
    assert all(message.data for message in monitor.stops)


def test_a_best_effort_publisher_on_a_remapped_topic_is_received(ros, tmp_path):
    monitor = Watched(ros, tmp_path, None, "-r", "odom:=wheels/odometry")
    odom = monitor.publisher(Odometry, "wheels/odometry", BEST_EFFORT)
    with repeating(lambda: odom.publish(odometry(HOME, monitor.tick(1000)))):
        monitor.expect("OK")


def test_joints_are_found_in_any_order_and_from_several_publishers(ros, tmp_path):
    names = ("x", "y", "yaw")
    sources = {name: {"topic": "joints", "field": f"position[{name}]"} for name in names}
    monitor = Watched(ros, tmp_path, cart_certificate(sources=sources))
    first, second = (monitor.publisher(JointState, "joints") for _ in range(2))
    states = cart_states(12)

    def send(publisher, state, *order):
        joints = {**dict(zip(names, state.tolist(), strict=True)), "other": 9.0}
        message = JointState(name=order, position=[joints[name] for name in order])
        publisher.publish(stamped(message, monitor.stamp_ns, ""))

    for index, state in enumerate(states):
        monitor.tick()
        with monitor.judging(1):
            if index < 4:
                send(first, state, "yaw", "other", "x", "y")
            else:
                send(second, state, "yaw", "y")
                send(first, state, "other", "x")
    monitor.expect("OK")
    values = [message.data for message in monitor.values]
    assert values == pytest.approx(monitor.certificate.barrier(states), abs=1e-9)


def test_any_installed_type_works_even_without_a_header(ros, tmp_path):
    sources = {name: {"field": f"data[{i}]"} for i, name in enumerate(("x", "y", "yaw"))}
    monitor = Watched(ros, tmp_path, cart_certificate(sources=sources))
    publisher = monitor.publisher(Float64MultiArray, "odom")
    publisher.publish(Float64MultiArray(data=[0.0, 0.0]))
    monitor.expect("STALE", "yaw is not finite")
    publisher.publish(Float64MultiArray(data=HOME))
    monitor.expect("OK")


def test_runs_start_in_the_initial_set_and_waiting_there_is_no_run(ros, tmp_path):
    monitor = Watched(ros, tmp_path, cart_certificate(start="initial_set"))
    monitor.drive(cart_states(20, x=-0.7))
    monitor.expect("UNCOVERED", "between runs")
    monitor.drive([HOME] * 2 * STEPS)
    monitor.expect("OK")
    monitor.drive(cart_states(2 * STEPS))
    monitor.expect("UNCOVERED", "past the horizon")
    monitor.diagnostic(runs="1", violating_runs="0")


# The real monitor, kept busy from SIGUSR1 to SIGUSR2. SIGSTOP would halt the middleware too, and
# Fast DDS may then lose the backlog and send it again topic by topic.
_BUSY = """
import signal, sys
signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGUSR2])
def wait(*_):
    print("busy", flush=True)
    signal.sigwait([signal.SIGUSR2])
signal.signal(signal.SIGUSR1, wait)
from barrier_ros.nodes.monitor import main
sys.exit(main())
"""


def test_start_events_and_samples_that_wait_in_their_queues_keep_their_order(ros, tmp_path):
    certificate = cart_certificate(start={"topic": "running"})
    monitor = Watched(ros, tmp_path, certificate, start=starting(ros, _BUSY))
    odom, running = monitor.odom, monitor.publisher(Bool, "running")
    monitor.drive([HOME])
    monitor.process.send_signal(signal.SIGUSR1)
    ros.wait_for(lambda: "busy" in monitor.process.output, "the monitor to be busy")
    states = cart_states(STEPS + 1)
    with monitor.judging(2 * len(states)):
        for _ in range(2):
            running.publish(Bool(data=True))
            for state in states:
                odom.publish(odometry(state, monitor.tick()))
            running.publish(Bool(data=False))
            monitor.tick(10**10)
        monitor.process.send_signal(signal.SIGUSR2)
    monitor.diagnostic(runs="2", violating_runs="0")


def test_replay_of_a_recorded_bag_gives_the_live_verdicts(ros, tmp_path):
    certificate = cart_certificate(start={"topic": "running"})
    monitor = Watched(ros, tmp_path, certificate)
    problem = tmp_path / "problem.yaml"
    problem.write_text(json.dumps(certificate.problem.document))
    bag = tmp_path / "bag"
    recorder = ros.start(
        "recorder", "-r", f"__ns:={monitor.namespace}", problem=problem, output=bag
    )
    odom = monitor.publisher(Odometry, "odom", subscribers=2)
    running = monitor.publisher(Bool, "running", subscribers=2)

    with_nan = cart_states()
    with_nan[9, 1] = float("nan")
    healthy = list(enumerate(cart_states()))
    scripts = {
        "OK": list(enumerate(cart_states(STEPS + 3))),
        "WARNING": list(enumerate(cart_states(sideways=0.4))),
        "ALARM": list(enumerate(cart_states(sideways=1.0))),
        "ALARM too fast": list(enumerate(cart_states(speed=2.2))),
        "UNCOVERED": list(enumerate(cart_states(y=-1.0))),
        "STALE not finite": list(enumerate(with_nan)),
        "STALE gap": healthy[:10] + [(step + 2.5, state) for step, state in healthy[10:]],
        "STALE frame": [*healthy[:10], *((step, state + 1, "map") for step, state in healthy[10:])],
        "OK repeated": healthy[:10] + healthy[8:],
        "WARNING ends early": healthy[:20],
    }
    live = []
    for script in scripts.values():
        monitor.reset()
        start_ns, seen = monitor.tick(10**10), len(monitor.values)
        running.publish(Bool(data=True))
        with monitor.judging(len({step for step, *_ in script})):
            for step, state, *frame in script:
                odom.publish(odometry(state, start_ns + step * 50_000_000, *frame))
        running.publish(Bool(data=False))
        # A reset judges all that has arrived, so its own alert comes after the run's.
        assert monitor.call("reset").success
        monitor.expect("STALE", "no usable sample yet")
        live.append((monitor.alerts[1:-1], [message.data for message in monitor.values[seen:]]))
    assert recorder.end() == 0

    replays = replay(certificate, read_runs(certificate.problem, [bag]))
    assert [each.status for each in replays] == [name.split()[0] for name in scripts]
    for each, (alerts, values) in zip(replays, live, strict=True):
        reported = [(int(v["stamp_ns"]), v["status"], v["cause"]) for v in map(values_of, alerts)]
        assert [(alert.stamp_ns, alert.status, alert.cause) for alert in each.alerts] == reported
        assert values == pytest.approx(each.values, abs=1e-12, nan_ok=True)
