"""What a recorder makes of a `Shift`, with or without losses. Nothing here uses barrier_ros."""

from itertools import pairwise

import numpy as np
from support.bags import EPOCH_NS, header, make, mark, point, write_mcap
from support.history import CANCELING, DONE, STATUS

POSE = "/pose"
PERIOD = 0.1
# Each gives the stamp and the receive time of a true time, in seconds from the shift's date. None
# stands for simulated time, which does not count from a date.
CLOCKS = {
    "synchronized": (lambda t: t, lambda t: t),
    "behind": (lambda t: t - 7, lambda t: t),
    "ahead": (lambda t: t + 7, lambda t: t),
    "state_behind": (lambda t: t - 7, lambda t: t),  # the goals are stamped by the recorder's clock
    "played_back": (lambda t: t, lambda t: t + 5e6),
    "simulated": (None, None),
    "slow_simulation": (None, lambda t: 2.5 * t),
    "fast_simulation": (None, lambda t: t / 3),
    "paused_simulation": (None, lambda t: t + 4 * (t // 2.63)),
}
REAL_TIME = ("synchronized", "behind", "ahead", "state_behind", "played_back")


class Recording:
    """The messages of a `shift` on a `day`, as (true time of receipt, topic, content)."""

    def __init__(self, random, shift, day=0, clock="synchronized", uses_tf=False):
        self.random, self.shift, self.day, self.clock = random, shift, day, clock
        self.uses_tf = uses_tf
        self.begin = 0.0
        self.faults = []
        self.disturbed = []  # the intervals in which messages are lost or late
        self._uuids = {}
        self.has_random_uuids = random.random() < 0.7
        begin = 0.013
        if shift.kind.start == "first_sample":
            begin = self.begin = shift.runs[0].begin - 0.007 - (1 if uses_tf else 0)
        self.samples = [(t + 0.002, t) for t in np.arange(begin, shift.now, PERIOD).tolist()]
        self.events = [(t + 0.001, *rest) for t, *rest in shift.events if t >= self.begin]
        self._noise = {
            t: (random.uniform(-4e-3, 4e-3), random.uniform(-4e-3, 4e-3)) for _, t in self.samples
        }

    # Faults. Each concerns one true run.

    def lose_samples(self, begin, end):
        self.disturbed.append((begin, end))
        self.samples = [each for each in self.samples if not begin <= each[1] <= end]

    def lag(self, begin, end, seconds):
        """The samples fall behind from `begin` on, and catch up after `end`."""
        self.disturbed.append((begin, end + seconds))
        times = [begin, begin + 0.3, end, end + 1.2 * seconds]
        delays = [0, seconds, seconds, 0]
        self.samples = [(at + float(np.interp(t, times, delays)), t) for at, t in self.samples]

    def swap_samples(self, time):
        index = next(i for i, (_, t) in enumerate(self.samples) if t >= time)
        # A sample that is overtaken by more than this looks like a jump of the clock.
        if (
            index + 1 < len(self.samples)
            and self.samples[index + 1][1] - self.samples[index][1] < 1.5 * PERIOD
        ):
            self.samples[index] = self.samples[index + 1][0] + 0.001, self.samples[index][1]

    def lose_events(self, topic, begin, end):
        self.events = [e for e in self.events if e[1] != topic or not begin <= e[0] <= end]

    def delay_events(self, topic, begin, end):
        """The messages of that time come together at its end."""
        self.disturbed.append((begin, end))
        self.events = [
            (end + (at - end) * 1e-3 if each == topic and begin <= at <= end else at, each, value)
            for at, each, value in self.events
        ]

    def subscribe_late(self, topic, time):
        """Of the messages before `time`, only the last comes, because the topic is latched."""
        missed = [each for each in self.events if each[1] == topic and each[0] < time]
        self.events = [each for each in self.events if each not in missed]
        self.events += [(time, *each[1:]) for each in missed[-1:]]

    def add_a_fault(self):
        random, kind = self.random, self.shift.kind
        # A fault is worst where it may hide a failure.
        run = random.choices(self.shift.runs, [1 + 2 * r.failed for r in self.shift.runs])[0]
        faults = ["blind_in_the_middle", "swapped"] * (run.end - run.begin > 0.7)
        if kind.start != "first_sample":
            faults += ["blind_at_the_start"] * 2 * (run.end - run.begin > 0.7)
        if kind.start != "initial_set" and run.end - run.begin > 0.7:
            faults += ["blind_at_the_end"] * (not kind.option or self.clock in REAL_TIME)
        # In a simulation that is recorded by the wall clock, nothing tells a lag from a slow clock.
        if self.clock in REAL_TIME and "lag" not in self.faults and kind.start != "first_sample":
            faults += ["lag"] * (12 if run.outcome == "pit_at_the_end" else 2)
        if kind.start == "action":
            faults += ["lost_status", "lost_status", "late_status", "late_subscription"]
            faults += ["late_status"] * 6 * (run.outcome == "pit")
            faults += ["late_subscription"] * 4 * (run is self.shift.runs[0])
        if kind.goal == "topic":
            faults += ["lost_goal_flag"]
        if not faults:
            return
        self.faults.append(fault := random.choice(faults))
        if fault == "blind_at_the_start":
            self.lose_samples(run.begin - 0.05, run.begin + min(1.4, run.end - run.begin - 0.3))
        elif fault == "blind_in_the_middle":
            self.lose_samples(run.begin + 0.2, min(run.begin + 1.5, run.end - 0.3))
        elif fault == "blind_at_the_end":
            self.lose_samples(run.begin + 0.4, run.end + 0.2)
        elif fault == "swapped":
            self.swap_samples(run.begin + 0.3)
        elif fault == "lag":
            self.lag(max(run.begin - 0.4, 0.8), run.end + 0.3, random.choice([1.18, 1.18, 1.6]))
        elif fault == "lost_status":
            # Without its only sign of cancelling, a goal that then succeeds looks like any other.
            statuses = [(at, value) for at, topic, value in self.events if topic == STATUS]
            times = [
                at
                for at, goals in statuses
                if run.outcome != "cancelled_too_late" or goals[-1][2] != CANCELING
            ]
            times = [at for at in times if run.begin <= at <= run.end + 0.01][:-1] or times[:1]
            lost = random.choice(times) if times else 0
            self.lose_events(STATUS, lost, lost)
        elif fault == "late_status":
            self.delay_events(STATUS, run.begin, run.begin + min(1.35, run.end - run.begin))
        elif fault == "late_subscription":
            first = self.shift.runs[0]
            self.subscribe_late(STATUS, first.end + random.choice([-0.3, 0.1]))
        else:
            self.lose_events(DONE, run.begin + random.choice([0, 0.1]), run.end - 0.1)

    # What the recording shows.

    def shown_runs(self):
        """Return the true runs that the recording shows to have started."""
        if self.shift.kind.start != "action":
            return self.shift.runs
        statuses = [value for _, topic, value in self.events if topic == STATUS]
        listed = {number for goals in statuses for number, _, _ in goals}
        return [run for run in self.shift.runs if listed & set(run.goals)]

    def true_time(self, stamp_ns):
        return (stamp_ns - self._stamp_ns(0)) / 1e9

    # Messages and files.

    def _date_ns(self):
        return EPOCH_NS + self.day * 86_413 * 10**9

    def _stamp_ns(self, time):
        stamp, _ = CLOCKS[self.clock]
        return self._date_ns() + round(stamp(time) * 1e9) if stamp else round((50 + time) * 1e9)

    def receive_ns(self, time):
        _, receive = CLOCKS[self.clock]
        return self._date_ns() + round(receive(time) * 1e9) if receive else self._stamp_ns(time)

    def _status(self, goals):
        entries = []
        for number, accepted, status in goals:
            uuid = self.random.randbytes(16) if self.has_random_uuids else bytes([number] * 16)
            uuid = np.frombuffer(self._uuids.setdefault(number, uuid), np.uint8)
            accepted_ns = self._stamp_ns(accepted + 7 * (self.clock == "state_behind"))
            info = make(
                "action_msgs/GoalInfo",
                goal_id=make("unique_identifier_msgs/UUID", uuid=uuid),
                stamp=header(accepted_ns).stamp,
            )
            entries.append(make("action_msgs/GoalStatus", goal_info=info, status=status))
        return make("action_msgs/GoalStatusArray", status_list=entries)

    def _transform(self, time, parent, child, x=0.0, y=0.0):
        transform = make(
            "geometry_msgs/Transform",
            translation=make("geometry_msgs/Vector3", x=x, y=y, z=0.0),
            rotation=make("geometry_msgs/Quaternion", x=0.0, y=0.0, z=0.0, w=1.0),
        )
        stamped = header(self._stamp_ns(time), parent)
        entry = make(
            "geometry_msgs/TransformStamped",
            header=stamped,
            child_frame_id=child,
            transform=transform,
        )
        return make("tf2_msgs/TFMessage", transforms=[entry])

    def messages(self):
        """Return (topic, receive time, message) in the order of receipt."""
        timed = [
            (at, topic, self._status(value) if topic == STATUS else mark(value))
            for at, topic, value in self.events
        ]
        for at, time in self.samples:
            x, y = map(float, np.add(self.shift.position(time), self._noise[time]))
            if self.uses_tf:
                timed.append((at, "/tf", self._transform(time, "odom", "base_link", x, y)))
            else:
                timed.append((at, POSE, point(self._stamp_ns(time), x, y)))
        if self.uses_tf:
            # As AMCL does, the localiser stamps its transform a second ahead.
            times = np.arange(self.begin - 0.02, self.shift.now, 0.4).tolist()
            timed += [(t, "/tf", self._transform(t + 1, "map", "odom")) for t in times]
        timed.sort(key=lambda each: each[0])
        return [(topic, self.receive_ns(at), message) for at, topic, message in timed]

    def draw_cuts(self, count):
        """Return times at which a new file begins. None is between a start and its first sample."""
        lead_in = 1.5 if self.uses_tf else 0.1
        busy = [(run.begin - lead_in, run.begin + 0.7) for run in self.shift.runs]
        busy += [(begin - lead_in, end + 0.7) for begin, end in self.disturbed]
        times = [self.random.uniform(self.begin + 2, self.shift.now - 0.3) for _ in range(count)]
        return sorted(
            t for t in times if self.begin + 1.9 < t and not any(a < t < b for a, b in busy)
        )

    def write(self, folder, messages, cuts=()):
        """Write `messages` as one file, or as parts that begin at `cuts`. Return the paths."""
        if not cuts:
            return [write_mcap(folder / f"day{self.day}" / "shift.mcap", messages)]
        edges = [-np.inf, *map(self.receive_ns, cuts), np.inf]
        parts = [[m for m in messages if a <= m[1] < b] for a, b in pairwise(edges)]
        stem = f"shift_2026-03-{self.day + 1:02}-08-00-00"
        return [
            write_mcap(folder / f"day{self.day}" / f"{stem}_{number}.mcap", part)
            for number, part in enumerate(filter(None, parts))
        ]
