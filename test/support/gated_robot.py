"""A robot with a laser that is driven through a Supervisor's gate, on clocks that it turns."""

import numpy as np
from support.bags import header
from support.filter_bags import RAYS, filter_document, laser_scan, odometry
from support.planar_robot import ranges_to, wall
from support.supervised import Supervised

from barrier_ros import parse_problem
from barrier_ros.monitoring.lag import Arrival
from barrier_ros.monitoring.supervisor_interfaces import Received

MS = 1_000_000
EPOCH_NS = 1_700_000_000 * 10**9
RADIUS, WALL_X = 0.2, 1.5
_ANGLES = np.arange(RAYS) * 2 * np.pi / RAYS
_WALL = wall((WALL_X + 0.05, -3), (WALL_X + 0.05, 3))


def gated_document(**settings):
    document = filter_document(**{"horizon": 600} | settings)
    for name in ("v", "w"):
        document["state"][name] |= {"max_rate": 2}
    return document


def ranges_at(x):
    """What the laser reads at `x`, on its way to the wall."""
    return ranges_to(_WALL, np.array([x, 0.0]), _ANGLES)


class GatedRobot(Supervised):
    """It drives along x in steps of 10 ms, obeys 50 ms late, and never times out."""

    def __init__(self, keys=None, certificate=None, **settings):
        basis = certificate or parse_problem(gated_document(**keys or {}))
        super().__init__(basis, **{"has_gate": True} | settings)
        self.x = self.v = self.farthest = 0.0
        self.braking, self.silent, self.steps = 1.2, set(), 0

    def run(self, seconds, speed=None):
        """Let time pass, and request `speed` at 20 Hz unless it is None."""
        for _ in range(round(seconds * 100)):
            self.wait(0.01)
            obeyed = (c[0] for ns, c in reversed(self.sent) if ns <= self.now_ns - 50 * MS)
            change = next(obeyed, 0.0) - self.v
            step = 0.01 * (self.braking if change * self.v < 0 else 1.5)
            self.v += np.clip(change, -step, step)
            self.x += 0.01 * self.v
            self.farthest = max(self.farthest, self.x)
            if self.steps % 10 == 0:
                self.publish("/scan", laser_scan(0, ranges_at(self.x), "base_link"))
            if self.steps % 4 == 0:
                message = odometry(0, self.v)
                message.pose.pose.position.x = self.x
                self.publish("/odom", message)
            if self.steps % 5 == 0 and speed is not None:
                self.request(speed)
            self.steps += 1
        return self

    def publish(self, topic, message, waited_ns=0):
        if topic in self.silent:
            return
        sent_ns = self.now_ns - waited_ns
        if hasattr(message, "header"):
            stamp_ns = EPOCH_NS + sent_ns + self.stamp_offset_ns
            message.header = header(stamp_ns, message.header.frame_id)
        receive_ns = EPOCH_NS + self.now_ns + self.ros_offset_ns
        self.queue.append(Received(topic, message, receive_ns, Arrival(sent_ns, self.now_ns)))
        self.supervisor.process_messages()

    def request(self, speed, sideways=0.0):
        command = (speed, sideways, 0.0, 0.0, 0.0, 0.0)
        self.supervisor.pass_command(command, Arrival(self.now_ns, self.now_ns))

    @property
    def gap(self):
        """The least distance to the wall so far."""
        return WALL_X - RADIUS - self.farthest

    @property
    def command(self):
        return self.sent[-1][1][0]

    def speeds_since(self, since_ns):
        return [(ns - since_ns, command[0]) for ns, command in self.sent if ns > since_ns]
