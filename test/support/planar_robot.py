"""A planar robot that does the worst that its problem file allows, among posts and people."""

from dataclasses import dataclass, field

import numpy as np

from barrier_ros import SafetyFilter, parse_problem

MS = 1_000_000
START_NS = 50_000 * MS
BOX = [[0.3, 0.2], [-0.2, 0.2], [-0.2, -0.2], [0.3, -0.2]]
AROUND = np.linspace(-np.pi, np.pi, 360, endpoint=False)


def speed(part, top, rate, braking, error=0.01, command_error=0.02):
    bounds = {"range": [-top, top], "max_rate": rate, "braking": braking, "error": error}
    return {**bounds, "command": part, "command_error": command_error}


def document(*, laser=None, **keys):
    """Return the problem of a round robot with a differential drive and one laser."""
    return {
        "state": {"v": speed("linear.x", 1.1, 2, 1.5), "w": speed("angular.z", 2.1, 5, 4)},
        "commands": "/cmd_vel",
        "footprint": 0.25,
        "obstacles": {"laser": {"scan": "/scan", "error": 0.01, **(laser or {})}},
        **{"horizon": 60, "max_gap": 0.06, "latency": 0.02, "warning_time": 0.08},
        **keys,
    }


def wall(start, end, radius=0.05):
    """Return posts, as rows of x, y and radius, that form a wall."""
    count = int(np.linalg.norm(np.subtract(end, start)) / radius * 2) + 1
    return np.column_stack([np.linspace(start, end, count), np.full(count, radius)])


def ranges_to(posts, origin, angles):
    """Return the distance from `origin` to the first of `posts` in each direction."""
    centres = posts[:, :2] - origin
    along = np.column_stack([np.cos(angles), np.sin(angles)]) @ centres.T
    depth = along**2 + posts[:, 2] ** 2 - (centres**2).sum(axis=1)
    hits = (depth >= 0) & (along > 0)
    return np.where(hits, along - np.sqrt(depth.clip(min=0)), np.inf).min(axis=1, initial=np.inf)


def turned(points, angle):
    cosine, sine = np.cos(angle), np.sin(angle)
    return np.asarray(points) @ np.array([[cosine, sine], [-sine, cosine]])


def gap_to(footprint, posts):
    """Return the distance from a radius or a convex outline to `posts`, in the robot's frame."""
    if np.isscalar(footprint):
        return np.hypot(*posts[:, :2].T) - footprint - posts[:, 2]
    corners = np.array(footprint)
    outline = np.concatenate(np.linspace(corners, np.roll(corners, 1, axis=0), 60))
    return np.linalg.norm(posts[:, None, :2] - outline, axis=2).min(axis=1) - posts[:, 2]


@dataclass
class Robot:
    """Simulates the base in steps of 5 ms. It shares no code with the filter.

    With `worst`, inputs come as late and as seldom as allowed, each error is at its limit, and each
    speed goes to either end of what the base may do. Otherwise it is an ordinary noisy robot.
    """

    keys: dict
    posts: np.ndarray
    seed: int = 0
    worst: bool = False
    mount: tuple = (0.0, 0.0, 0.0)
    angles: np.ndarray = field(default_factory=lambda: AROUND)
    walking: np.ndarray | float = 0.0  # the velocity of each post
    pose: np.ndarray = field(default_factory=lambda: np.zeros(3))

    def __post_init__(self):
        self.problem = parse_problem(self.keys)
        self.filter = SafetyFilter(self.problem)
        self.random = np.random.default_rng(self.seed)
        self.variables = [v for v in self.problem.variables if v.braking]
        self.speeds = np.zeros(len(self.variables))
        self.now_ms, self.sent, self.results = 0, [(0, 0 * self.speeds)], []
        self.least_gap, self.contact_speed, self.distance = np.inf, None, 0.0
        self.states, self._queue, self._lean = [], [], np.ones(len(self.speeds))

    def drive(self, command, seconds):
        """Follow `command`, a mapping or a function of this robot, until a contact."""
        for _ in range(round(seconds * 200)):
            if self.contact_speed is not None:
                break
            if self._sense() or (
                self.results and self._now_ns + 5 * MS > self.results[-1].expiry_ns
            ):
                result = self.filter.limit(
                    self._now_ns, command(self) if callable(command) else command
                )
                self.results.append(result)
                self.sent.append((self.now_ms, np.array(list(result.command.values()))))
            self._move()
        return self

    @property
    def _now_ns(self):
        return START_NS + self.now_ms * MS

    def _noise(self, error, shape=None):
        if self.worst:
            return error * self.random.choice([-1, 1], shape)
        return self.random.uniform(-error, error, shape)

    def _sense(self):
        problem, slowness = self.problem, 1 if self.worst else 0.7
        due_ms = self.now_ms + int(problem.latency * 200 * slowness) * 5
        true = dict(zip(("x", "y", "yaw"), self.pose, strict=True))
        true |= {v.name: value for v, value in zip(self.variables, self.speeds, strict=True)}
        if self.now_ms % (int(problem.max_gap * 200 * slowness) * 5) == 0:
            self.states.append([true[v.name] + self._noise(v.error) for v in problem.variables])
            self._queue.append((due_ms, self.filter.observe, (self._now_ns, self.states[-1])))
        for name, sensor in problem.filter.obstacles.items():
            if self.now_ms % (int(sensor.max_gap * 200 * slowness) * 5) == 0:
                origin = self.pose[:2] + turned(self.mount[:2], self.pose[2])
                ranges = ranges_to(self.posts, origin, self.angles + self.mount[2] + self.pose[2])
                ranges += sensor.error if self.worst else self._noise(sensor.error, len(ranges))
                scan = name, self._now_ns, self.angles, ranges, 0, 10, self.mount
                self._queue.append((due_ms, self.filter.observe_scan, scan))
        due = [entry for entry in self._queue if entry[0] <= self.now_ms]
        self._queue = [entry for entry in self._queue if entry[0] > self.now_ms]
        for _, observe, arguments in due:
            observe(*arguments)
        return bool(due)

    def _move(self):
        since_ms = self.now_ms + 5 - self.problem.warning_time * 1000
        while len(self.sent) > 1 and self.sent[1][0] <= since_ms:
            self.sent.pop(0)
        commands = np.array([command for _, command in self.sent])
        if self.random.random() < 0.01:
            self._lean = self.random.choice([-1, 1, 1, 1], len(self.speeds))
        planar = dict.fromkeys(("linear.x", "linear.y", "angular.z"), 0.0)
        for index, variable in enumerate(self.variables):
            value, mine = self.speeds[index], commands[:, index]
            slack = variable.command_error * commands.any()
            low, high = min(0, *mine) - slack, max(0, *mine) + slack
            if not variable.command and commands.any():
                low, high = variable.low, variable.high
            target = mine[0]
            if self.worst:
                target = high if self._lean[index] * (mine.sum() or 1) > 0 else low
            rate = variable.max_rate
            if not low <= value <= high:
                target, rate = np.clip(value, low, high), variable.braking
            self.speeds[index] += np.clip(target - value, -rate * 0.005, rate * 0.005)
            planar[variable.command or "angular.z"] = (value + self.speeds[index]) / 2
        *velocity, turn_rate = planar.values()
        self.pose = self.pose + 0.005 * np.append(turned(velocity, self.pose[2]), turn_rate)
        self.distance += 0.005 * np.hypot(*velocity)
        self.posts[:, :2] += 0.005 * self.walking
        self.now_ms += 5
        self._check_contact(velocity, turn_rate)

    def _check_contact(self, velocity, turn_rate):
        footprint = self.keys.get("footprint", 0.0)
        local = turned(self.posts[:, :2] - self.pose[:2], -self.pose[2])
        near = np.hypot(*local.T) < 1
        gaps = gap_to(footprint, np.column_stack([local, self.posts[:, 2]])[near])
        self.least_gap = min(self.least_gap, gaps.min(initial=np.inf))
        if self.least_gap <= 0:
            corners = footprint
            if np.isscalar(footprint):
                corners = footprint * np.column_stack([np.cos(AROUND), np.sin(AROUND)])
            speeds = velocity + turn_rate * turned(corners, np.pi / 2)
            self.contact_speed = np.hypot(*speeds.T).max()
