"""Checks that each sensor's scans are fresh and usable, and that none shows a contact."""

from collections import deque
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from barrier_ros.arrays import NS_PER_S, Floats, to_ns
from barrier_ros.findings.codes import Code
from barrier_ros.findings.finding import Finding
from barrier_ros.problem.filter_settings import PLANAR_PARTS
from barrier_ros.problem.model import STAMP_TOLERANCE_NS, Problem
from barrier_ros.state.scan import Scan

# A recorder may need this long to discover a sensor. It is excused only while the robot is at rest.
_DISCOVERY_NS = 3 * NS_PER_S
# Scans that stay ahead of the samples for this long are on another clock, and not just read sooner.
_MAX_AHEAD_NS = NS_PER_S
_KEPT = 256  # scans of one sensor, or touches
_KEPT_SAMPLES = 2048


class _Seen(NamedTuple):
    stamp_ns: int
    sweep_ns: int
    is_blind: bool


class _Touch(NamedTuple):
    """The returns of one scan that lie on the footprint."""

    sensor: str
    first_ns: int  # they were measured between these two stamps
    last_ns: int
    points: Floats
    normals: Floats
    excused_speed: float


class ScanCheck:
    """Takes the scans and the samples of a `problem` with `obstacles`, in the order of arrival."""

    def __init__(self, problem: Problem) -> None:
        assert problem.filter and problem.filter.footprint
        self._problem, self._settings = problem, problem.filter
        self._footprint = problem.filter.footprint
        self._axes = [problem.filter.axes.get(part) for part in PLANAR_PARTS]
        self._errors = np.array([0.0 if a is None else problem.errors[a] for a in self._axes])
        self._seen = {name: deque[_Seen](maxlen=_KEPT) for name in self._settings.obstacles}
        self._touches: deque[_Touch] = deque(maxlen=_KEPT)
        self._speeds: deque[tuple[int, list[float]]] = deque(maxlen=_KEPT_SAMPLES)
        self._recording_ns: int | None = None
        self._ahead_since: dict[str, int] = {}  # by sensor, while its scans are stamped ahead

    def start_recording(self, stamp_ns: int) -> None:
        """Note that a recording starts at `stamp_ns`, so that the scans before it are not known."""
        self._recording_ns = stamp_ns
        self._ahead_since.clear()

    def add_scan(self, name: str, scan: Scan, *, close_approach: bool) -> None:
        """Take a `scan` of the sensor `name`. In a `close_approach` the robot may touch a dock."""
        approach = self._settings.close_approach if close_approach else None
        self._seen[name].append(_Seen(scan.stamp_ns, scan.sweep_ns, scan.is_blind and not approach))
        points = scan.points[scan.is_return]
        points = points[np.hypot(*points.T) <= self._footprint.reach]
        if not len(points):
            return
        distances, normals = self._footprint.distance(points)
        if (touches := distances <= 0).any():
            times_ns = scan.stamp_ns - scan.sweep_ns, scan.stamp_ns + scan.sweep_ns
            excused = max(self._settings.contact_speed, approach.speed if approach else 0.0)
            self._touches.append(
                _Touch(name, *times_ns, points[touches], normals[touches], excused)
            )

    def add_sample(self, stamp_ns: int, state: Sequence[float]) -> Finding | None:
        """Take the next sample. Return a contact in a scan whose sweep has ended, or None."""
        if self._speeds and stamp_ns < self._speeds[-1][0]:
            self._speeds.clear()
            self._touches.clear()
            self._ahead_since.clear()
        self._speeds.append((stamp_ns, [0.0 if a is None else state[a] for a in self._axes]))
        finding = None
        for _ in range(len(self._touches)):
            if (touch := self._touches.popleft()).last_ns > stamp_ns:
                self._touches.append(touch)
            else:
                finding = finding or self._contact(touch)
        return finding

    def lack_of_sight(self, faults: Mapping[str, str]) -> Finding | None:
        """Return a sensor's missing or blind scan at the newest sample, or None.

        `faults` says, by sensor, why its newest message could not be used.
        """
        problem, (stamp_ns, speeds) = self._problem, self._speeds[-1]
        for name, sensor in self._settings.obstacles.items():
            seen, timeout_ns = self._seen[name], to_ns(sensor.max_gap + problem.latency)
            # A sample may wait for its other values, so a newer scan may have come before it.
            scan = next(
                (s for s in reversed(seen) if s.stamp_ns <= stamp_ns + problem.timeout_ns), None
            )
            if self._stays_ahead(name, stamp_ns):
                scan = None  # An earlier scan has a fitting stamp, but is not from that time.
            timeout_ns += STAMP_TOLERANCE_NS + (scan.sweep_ns if scan else 0)
            details = {"name": name, "topic": sensor.topic}
            if scan and stamp_ns - scan.stamp_ns <= timeout_ns:
                if scan.is_blind:
                    return Finding.of(Code.SCAN_BLIND, **details)
                continue
            start_ns = self._recording_ns
            if start_ns is not None and not (scan and scan.stamp_ns >= start_ns):
                at_rest = (np.abs(speeds) <= self._errors).all()
                if stamp_ns - start_ns <= max(timeout_ns, _DISCOVERY_NS if at_rest else 0):
                    continue
            if cause := faults.get(name):
                return Finding.of(Code.SCAN_UNUSABLE, **details, cause=cause)
            if seen and seen[-1] is not scan:
                ahead_s = (seen[-1].stamp_ns - stamp_ns) / NS_PER_S
                cause = f"it is stamped {ahead_s:.3g} s ahead of {problem.names[0]}"
                return Finding.of(Code.SCAN_UNUSABLE, **details, cause=cause)
            return Finding.of(Code.SCAN_MISSING, **details, seconds=timeout_ns / NS_PER_S)
        return None

    def _stays_ahead(self, name: str, stamp_ns: int) -> bool:
        """Return whether a sensor's scans have long been stamped ahead of the samples."""
        seen = self._seen[name]
        if not seen or seen[-1].stamp_ns <= stamp_ns + self._problem.timeout_ns:
            self._ahead_since.pop(name, None)
            return False
        return stamp_ns - self._ahead_since.setdefault(name, stamp_ns) > _MAX_AHEAD_NS

    def _contact(self, touch: _Touch) -> Finding | None:
        """Return a finding if the robot was too fast for `touch` throughout the scan's sweep."""
        around: list[list[float]] = []
        for stamp_ns, speeds in reversed(self._speeds):
            around = [speeds] if stamp_ns >= touch.last_ns else [*around, speeds]
            if stamp_ns <= touch.first_ns:
                break
        measured = np.array(around)
        least = (np.abs(measured) - self._errors).clip(min=0)
        speed = float(self._footprint.top_speed(*least.T).min())
        if not speed > touch.excused_speed:
            return None
        if speed <= self._settings.escape_speed:
            # The filter lets the robot creep away from something that it touches.
            (x, y), (nx, ny) = touch.points.T, touch.normals.T
            effects = np.stack([nx, ny, x * ny - y * nx])
            approach = measured @ effects - self._errors @ np.abs(effects)
            if not (approach.min(axis=0) > 0).any():
                return None
        x, y = (touch.points[0].round(3) + 0.0).tolist()
        return Finding.of(Code.CONTACT, name=touch.sensor, x=x, y=y, speed=speed)
