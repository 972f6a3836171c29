"""The Supervisor's decisions and the order of its outputs, without ROS."""

import math
import random
from collections import Counter
from types import SimpleNamespace

import pytest
from support.certificates import STEPS, cart_states
from support.live import HOME
from support.supervised import IN_THE_PIT, TIMEOUT_S, FakeStateFile, Supervised, array_certificate

from barrier_ros.arrays import to_ns
from barrier_ros.errors import InputError
from barrier_ros.monitoring.stop_rules import FULL_SPEED, RULES, STOP, Decision
from barrier_ros.problem.model import STAMP_TOLERANCE_NS

OUTSIDE_THE_INITIAL_SET = (1.0, -1.0, 3.1)
FRESH_NS = to_ns(TIMEOUT_S) + STAMP_TOLERANCE_NS
NOT_FINITE = (math.nan, 0.0, 3.1)
VEERING = cart_states(20, sideways=1.0)  # It gives a WARNING, and stays clear of the margins.


def driving(**options):
    rig = Supervised(**options)
    assert rig.send() == FULL_SPEED
    return rig


def send_at_once(rig, state):
    """Return the events of one sample, without those of the time before it."""
    rig.wait(0.05)
    return rig.during(lambda: rig.send(state, after=0))


def send_unreadable(rig):
    rig.queue.append(None)
    rig.supervisor.process_messages()


# The order of the outputs.


def test_the_stop_and_the_zero_go_out_before_everything_else():
    rig = driving(file=FakeStateFile())
    expected = ["stop", "zero", "begin calls", "barrier", "save", "wait for the disk", "ALARM"]
    assert send_at_once(rig, IN_THE_PIT) == expected


def test_a_stop_for_silence_goes_out_before_the_calls_the_file_and_the_alert():
    rig = driving(file=FakeStateFile())
    rig.now_ns += to_ns(2 * TIMEOUT_S)
    expected = ["stop", "zero", "begin calls", "save", "wait for the disk", "STALE"]
    assert rig.during(rig.supervisor.decide_now) == expected


def test_an_alert_never_waits_for_the_disk_while_the_robot_moves():
    rig = driving(file=FakeStateFile(), stop_on=())
    assert send_at_once(rig, IN_THE_PIT) == ["barrier", "save", "ALARM"]


# Time.


@pytest.mark.parametrize("stop_on", [(), ("ALARM", "STALE")])
def test_it_wakes_at_the_deadline_of_the_sample_and_not_at_the_next_heartbeat(stop_on):
    rig = driving(stop_on=stop_on, heartbeat_period_s=10.0)
    assert rig.wait(TIMEOUT_S) == FULL_SPEED
    assert rig.wait(0.001) == STOP


def test_a_command_is_blocked_after_the_deadline_even_if_the_timer_is_late():
    rig = driving()
    rig.now_ns += to_ns(TIMEOUT_S + 0.001)
    assert rig.supervisor.decide_now() == STOP


def test_the_heartbeat_repeats_the_decision_in_every_state():
    rig = Supervised(start=False)
    assert rig.during(lambda: rig.wait(0.999)) == ["stop", "zero"] * 20
    rig = driving(stale_timeout_s=60.0)
    assert rig.during(lambda: rig.wait(1)) == ["go"] * 20


# Warnings.


def test_a_warning_slows_the_robot_until_its_run_ends():
    rig, states = Supervised(warning_speed=0.25), cart_states(STEPS + 1, sideways=0.4)
    assert rig.drive(states[:STEPS]) == Decision(stop=False, fraction=0.25)
    assert rig.drive(states[STEPS:]) == FULL_SPEED
    assert rig.calls == 0


def test_a_stop_for_a_warning_outlasts_the_run():
    rig = Supervised(stop_on=["WARNING"])
    assert rig.drive(cart_states(STEPS + 1, sideways=0.4)) == STOP
    assert rig.status == "UNCOVERED" and rig.supervisor.troubles()
    assert rig.supervisor.reset()[0]
    assert rig.send() == FULL_SPEED and not rig.supervisor.troubles()


def test_an_added_rule_takes_part_in_the_decision():
    wanted = [Decision(stop=False, fraction=0.5)]
    rig = Supervised(rules=[*RULES, lambda _: wanted[0]])
    assert rig.send() == wanted[0]
    wanted[0] = STOP
    assert rig.during(rig.supervisor.decide) == ["stop", "zero", "begin calls"]


# Recovery.


def recovering(**settings):
    rig = Supervised(**settings)
    rig.drive(VEERING)
    assert rig.drive([IN_THE_PIT] * 2) == STOP
    assert rig.supervisor.recover()[0]
    assert rig.supervisor.decision == FULL_SPEED
    return rig


def test_a_recovery_gives_full_speed_until_its_time_runs_out():
    rig = recovering(warning_speed=0.0)
    assert rig.drive([IN_THE_PIT] * 19) == FULL_SPEED
    assert rig.supervisor.recovery_left_s == pytest.approx(0.05)
    assert rig.send(IN_THE_PIT) == STOP
    assert (rig.status, rig.calls) == ("ALARM", 2)


def test_a_recovery_does_not_resume_after_a_silence():
    rig = recovering()
    assert rig.wait(2 * TIMEOUT_S) == STOP
    assert rig.send(IN_THE_PIT) == STOP


def test_a_new_alert_ends_a_recovery():
    assert recovering().send((4.5, 0.0, 3.1)) == STOP


IN_THE_MARGIN = (1.0, 1.6, 3.1)


@pytest.mark.parametrize("in_one_block", [False, True])
@pytest.mark.parametrize("in_a_run", [False, True])
@pytest.mark.parametrize(
    ("inside", "clear"), [(IN_THE_MARGIN, (1.0, 1.0, 3.1)), (IN_THE_PIT, IN_THE_MARGIN)]
)
def test_each_new_entry_ends_a_recovery(inside, clear, in_a_run, in_one_block):
    rig = Supervised()
    assert rig.drive([HOME] * in_a_run + [inside]) == STOP
    for _ in range(3):
        assert rig.supervisor.recover()[0]
        assert rig.drive([inside] * 2) == FULL_SPEED
        for state in (inside, clear, inside):
            rig.wait(0.02)
            rig.enqueue(state)
            if not in_one_block:
                assert rig.supervisor.decision == FULL_SPEED
                rig.supervisor.process_messages()
        assert rig.during(rig.supervisor.process_messages).count("ALARM") == in_one_block
        assert rig.supervisor.decision == STOP


def test_noise_at_the_edge_of_a_margin_does_not_repeat_the_alert_of_a_stopped_robot():
    rig = Supervised()
    rig.drive([IN_THE_MARGIN, (1.0, 1.0, 3.1)] * 5)
    assert rig.events.count("ALARM") == 1


def test_a_recovery_is_refused_unless_it_is_enabled_and_the_robot_is_stopped_and_seen():
    silent, disabled = driving(), Supervised(recover_time_s=0.0)
    silent.wait(1)
    disabled.send(IN_THE_PIT)
    for rig in (Supervised(start=False), Supervised(), driving(), silent, disabled):
        before = rig.supervisor.decision
        assert not rig.supervisor.recover()[0]
        assert rig.supervisor.decide() == before and not rig.supervisor.recovery_left_s


# Resets, and the calls at a stop.


def test_the_stop_at_start_up_makes_no_calls_unless_an_alarm_prolongs_it():
    rig = Supervised()
    assert rig.wait(10) == STOP and rig.calls == 0
    assert rig.drive([IN_THE_PIT] * 3) == STOP and rig.calls == 1


def test_each_stop_makes_the_calls_once_and_ends_them_when_it_lifts():
    rig = Supervised()
    for count in (1, 2):
        assert "end calls" in send_at_once(rig, OUTSIDE_THE_INITIAL_SET)
        rig.wait(1)
        assert rig.calls == count


def test_a_reset_of_a_moving_robot_makes_no_calls_if_a_sample_comes_in_time():
    rig = driving()
    assert rig.supervisor.reset()[0] and rig.supervisor.decision == STOP
    assert rig.drive([HOME] * 10) == FULL_SPEED and rig.calls == 0


def test_a_reset_of_a_moving_robot_makes_the_calls_when_the_last_sample_expires():
    rig = driving(heartbeat_period_s=10.0)
    rig.supervisor.reset()
    rig.wait(TIMEOUT_S - 0.001)
    assert rig.calls == 0
    rig.wait(0.002)
    assert rig.calls == 1


def test_a_deactivation_does_not_wait_for_the_calls_that_a_reset_has_put_off():
    rig = driving()
    rig.supervisor.reset()
    assert "begin calls" in rig.during(rig.supervisor.deactivate)


def test_a_reset_in_the_unsafe_set_never_lifts_the_stop_and_calls_again():
    rig = Supervised()
    rig.send(IN_THE_PIT)
    assert "clear failures" in rig.during(rig.supervisor.reset)
    rig.send(IN_THE_PIT)
    assert "go" not in rig.events and rig.calls == 2


def test_messages_that_are_waiting_are_judged_before_a_reset():
    rig = driving()
    rig.wait(0.05)
    rig.enqueue(IN_THE_PIT)
    rig.supervisor.reset()
    assert [alert.status for alert in rig.alerts[-2:]] == ["ALARM", "STALE"]
    assert rig.send() == FULL_SPEED


# The lifecycle and errors.


def test_it_says_stop_and_refuses_a_reset_unless_it_is_active():
    rig = Supervised(start=False, stop_on=())
    supervisor = rig.supervisor
    for step in (supervisor.unconfigure, lambda: supervisor.configure(rig.certificate)):
        step()
        assert rig.send() == STOP and rig.status == "STALE" and not supervisor.reset()[0]
    rig.queue.clear()
    rig.activate()
    assert rig.send() == FULL_SPEED
    for step in (supervisor.deactivate, supervisor.unconfigure, supervisor.shut_down):
        step()
        assert rig.send() == STOP and rig.status == "STALE" and not supervisor.reset()[0]
    assert rig.calls == 1


@pytest.mark.parametrize(("file", "decision"), [(None, FULL_SPEED), (FakeStateFile(), STOP)])
def test_a_latch_outlasts_a_deactivation_and_with_a_state_file_a_cleanup(file, decision):
    rig = Supervised(file=file)
    rig.send(IN_THE_PIT)
    rig.supervisor.deactivate()
    rig.activate()
    assert rig.send() == STOP
    rig.supervisor.unconfigure()
    rig.supervisor.configure(rig.certificate)
    rig.activate()
    assert rig.send() == decision


def test_a_failed_transition_stops_the_robot_and_says_why():
    for rig in (Supervised(start=False), driving(stop_on=())):
        rig.supervisor.fail_transition(InputError("the file is missing"))
        assert rig.send() == STOP and rig.alerts[-1].cause == "the file is missing"


def test_an_internal_error_stops_the_robot_until_a_reset():
    rig = driving(stop_on=())
    send_unreadable(rig)
    assert rig.drive([HOME] * 3) == STOP and not rig.supervisor.recover()[0]
    assert "TypeError" in rig.alerts[-1].cause and "Traceback" in rig.errors[0]
    rig.supervisor.reset()
    assert rig.send() == FULL_SPEED


# Routing.


def test_messages_on_the_start_topic_start_and_end_runs():
    rig = Supervised(array_certificate(start={"topic": "running"}))
    for running, status in ((False, "UNCOVERED"), (True, "OK"), (False, "UNCOVERED")):
        rig.queue.append(("running", SimpleNamespace(data=running), 0))
        rig.send()
        assert rig.status == status
    assert rig.counts[0] == 1


def test_two_frames_that_are_renamed_to_one_stop_the_robot():
    rig = Supervised(stop_on=())
    rig.activate(remap={"wheels": "odom"})
    assert rig.send(frame="wheels") == FULL_SPEED
    assert rig.send(frame="odom") == STOP and not rig.errors


# Faults of the state file.


def test_a_damaged_state_file_holds_the_stop_until_a_reset():
    rig = Supervised(file=FakeStateFile(damage="it is damaged"), stop_on=())
    assert rig.drive([HOME] * 5) == STOP
    assert (rig.calls, rig.errors) == (1, ["it is damaged"])
    assert rig.supervisor.reset()[0]
    assert rig.drive([HOME] * 5) == FULL_SPEED


def test_a_failed_write_holds_the_stop_and_allows_a_recovery_but_no_reset():
    rig = driving(file=(file := FakeStateFile()), stop_on=())
    file.trouble = "the disk is full"
    assert rig.send() == STOP and not rig.supervisor.reset()[0]
    assert "wait for the disk" not in rig.events
    assert rig.supervisor.recover()[0] and rig.send() == FULL_SPEED
    file.trouble = ""
    assert rig.drive([HOME] * 25) == STOP
    assert rig.supervisor.reset()[0] and rig.send() == FULL_SPEED


# Random sequences.


class RandomOperation:
    """Applies random inputs, and works out from them alone when the robot must be stopped."""

    def __init__(self, seed):
        self.random = random.Random(seed)
        self.stop_on = self.random.choice([(), ("ALARM",), ("ALARM", "STALE"), ("WARNING",)])
        self.file = FakeStateFile()
        self.rig = Supervised(file=self.file, stop_on=self.stop_on, warning_speed=0.25)
        self.active = True
        self.failed = self.was_in_the_pit = False
        self.fresh_until_ns = self.recovery_until_ns = 0

    def step(self):
        weights = {self.sample: 60, self.wait: 8, self.reset: 8, self.recover: 8}
        weights |= {self.toggle_active: 2 if self.active else 20, self.reconfigure: 1}
        weights |= {self.fail: 1, self.toggle_disk: 10 if self.file.trouble else 1}
        self.random.choices(list(weights), list(weights.values()))[0]()

    def sample(self):
        states = [HOME, VEERING[2], OUTSIDE_THE_INITIAL_SET, IN_THE_PIT, NOT_FINITE]
        (state,) = self.random.choices(states, [30, 3, 1, 2, 1])
        self.rig.wait(0.05)
        if self.active:
            self.rig.send(state, after=0)
        if self.active and not self.failed:
            self.fresh_until_ns = 0 if state is NOT_FINITE else self.rig.now_ns + FRESH_NS
            self.was_in_the_pit |= state is IN_THE_PIT

    def wait(self):
        self.rig.wait(self.random.uniform(0, 2 * TIMEOUT_S))

    def reset(self):
        allowed = self.active and not self.file.trouble
        assert self.rig.supervisor.reset()[0] == allowed
        if allowed:
            self.failed = self.was_in_the_pit = False
            self.fresh_until_ns = self.recovery_until_ns = 0

    def recover(self):
        if self.rig.supervisor.recover()[0]:
            self.recovery_until_ns = self.rig.now_ns + to_ns(1.0)

    def toggle_active(self):
        (self.rig.supervisor.deactivate if self.active else self.rig.activate)()
        self.active, self.fresh_until_ns = not self.active, 0

    def reconfigure(self):
        self.rig.supervisor.deactivate()
        self.rig.supervisor.unconfigure()
        self.rig.supervisor.configure(self.rig.certificate)
        self.active = self.failed = False
        self.fresh_until_ns = self.recovery_until_ns = 0

    def fail(self):
        if self.active:
            send_unreadable(self.rig)
            self.failed, self.fresh_until_ns = True, 0

    def toggle_disk(self):
        self.file.trouble = "" if self.file.trouble else "the disk is full"


def test_the_invariants_hold_for_random_inputs():
    seen = Counter()
    for seed in range(12):
        operation = RandomOperation(seed)
        rig = operation.rig
        for _ in range(500):
            operation.step()
            decision = rig.supervisor.decide_now()
            recovery = rig.now_ns < operation.recovery_until_ns
            if rig.now_ns > operation.fresh_until_ns:
                seen["no fresh sample"] += 1
                assert decision == STOP
            elif operation.was_in_the_pit and operation.stop_on and not recovery:
                seen["latched"] += 1
                assert decision == STOP
            elif not decision.stop:
                seen["recovering" if recovery else decision.fraction] += 1
            assert operation.file.snapshot.alarm or not operation.was_in_the_pit
            assert rig.wake_ns <= rig.now_ns + to_ns(0.051)

        stopped = True
        for event, following in zip(rig.events, [*rig.events[1:], None], strict=True):
            if event in ("stop", "go"):
                stopped = event == "stop"
            assert (following == "zero") == (event == "stop")
            assert stopped or event not in ("begin calls", "wait for the disk")
        assert stopped == rig.supervisor.decision.stop
    assert seen.keys() == {"no fresh sample", "latched", "recovering", 0.25, 1.0}
