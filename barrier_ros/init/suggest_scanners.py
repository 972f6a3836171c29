"""Suggests the keys of a laser scanner under `obstacles`, from its recorded scans."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from barrier_ros.arrays import NS_PER_S, Floats
from barrier_ros.init.drive import on_stamp_clock, pieces
from barrier_ros.init.recordings import Recording
from barrier_ros.init.suggest_limits import two_digits
from barrier_ros.problem.footprint import Footprint
from barrier_ros.state.sources.tf.poses import Pose, compose

ASSUMED_BIAS = 0.03  # metres
_NOISE_SIGMAS = 4
_NEAR_RANGE = 2.0  # metres; noise beyond this range does not decide a stop
_COMMON_FRACTION = 0.005  # of the rays; a rarer kind of reading says nothing about the driver
_BODY_FRACTION = 0.2  # of the scans; a ray that ends so often in the footprint hits the robot
_NEAR_BODY = 0.15  # metres
_MAX_TILT = math.radians(10)


@dataclass
class Scanner:
    """The drafted keys of one laser, a comment for some of them, and what the user should check."""

    keys: dict[str, Any]
    comments: dict[str, str] = field(default_factory=dict)
    checks: list[str] = field(default_factory=list)
    is_level: bool = True  # a tilted scanner sees the floor or the ceiling, so it is not used
    sees_behind: bool = False


def suggest_scanner(
    recordings: Sequence[Recording], topic: str, odometry: str, footprint: Footprint, latency: float
) -> Scanner:
    """Return the keys for the scans on `topic` in `recordings`, of which one at least has some.

    The `odometry` gives the clock and the base's frame, and `latency` is the problem's.
    """
    having = [each for each in recordings if topic in each.scans]
    scans = [scan for each in having for scan in each.scans[topic]]
    scanner = Scanner({"scan": topic})
    _add_max_gap(scanner, having, topic, odometry, latency)
    readings = [_returns(scan) for scan in scans]
    sigma = _noise_sigma(readings)
    scanner.keys["error"] = two_digits(_NOISE_SIGMAS * sigma + ASSUMED_BIAS)
    scanner.comments["error"] = (
        f"{_NOISE_SIGMAS} times the noise of {sigma:.2g} m, plus an unmeasured {ASSUMED_BIAS} m"
    )
    scanner.checks.append(
        f"error: the bags cannot show whether the ranges on {topic} are all too long, so the draft "
        f"assumes up to {ASSUMED_BIAS} m. Take it from the data sheet, or measure it at a wall."
    )
    _add_no_return(scanner, scans, readings)
    frame, base_frame = scans[0].header.frame_id.lstrip("/"), having[0].base_frame
    mounts = (each.mounts.look_up(base_frame, frame, 0) for each in having)
    if mount := next((each for each in mounts if not isinstance(each, str)), None):
        alike = np.array([each for each in readings if len(each) == len(readings[0])])
        _add_ignore(scanner, scans[0], alike, mount, footprint)
    else:
        scanner.checks.append(
            f"obstacles: the bags have no static transform from {base_frame or 'the base'} to "
            f"{frame}, so the place of {topic} on the robot is unknown. Record /tf_static."
        )
    return scanner


def _add_max_gap(
    scanner: Scanner, recordings: Sequence[Recording], topic: str, odometry: str, latency: float
) -> None:
    steps, age_s = [np.zeros(0)], 0.0
    for recording in recordings:
        if scans := recording.series.get(topic):
            steps += [np.diff(each.stamps_ns) / NS_PER_S for each in pieces(scans)]
            if len(clocks := pieces(recording.series[odometry])) == 1:
                stamps_s = (scans.stamps_ns - clocks[0].stamps_ns[0]) / NS_PER_S
                ages_s = on_stamp_clock(clocks[0], scans.receive_ns) - stamps_s
                age_s = max(age_s, float(np.quantile(ages_s, 0.99)))
    steps_s = np.concatenate(steps)
    step_s = float(np.median(steps_s)) if len(steps_s) else 1.0
    # A dropout of several scans is a fault, which should stop the robot.
    longest_s = float(steps_s[steps_s < 3.5 * step_s].max(initial=step_s))
    comment = f"pilot runs: {step_s:.3g} s typically, {steps_s.max(initial=0):.3g} s at most"
    # The filter already allows for `latency` and for the time of one sweep.
    scan = recordings[0].scans[topic][0]
    extra_s = max(0.0, age_s - latency / 2 - abs(scan.time_increment) * len(scan.ranges))
    if age_s > 1 + step_s:
        extra_s = 0.0
        scanner.checks.append(
            f"obstacles: the stamps on {topic} are {age_s:.2g} s behind those on {odometry}, so "
            "every scan would be stale. Synchronise the two clocks."
        )
    scanner.keys["max_gap"] = two_digits(max(1.5 * step_s, 1.2 * longest_s) + extra_s)
    scanner.comments["max_gap"] = comment + (f", and {age_s:.2g} s old" if extra_s else "")


def _returns(scan: Any) -> Floats:
    """Return the ranges of `scan`, with NaN for each ray that hit nothing or failed."""
    with np.errstate(invalid="ignore"):
        ranges = np.asarray(scan.ranges, np.float64)
    valid = (ranges > 0) & (ranges >= scan.range_min) & (ranges <= scan.range_max)
    return np.where(valid & np.isfinite(ranges), ranges, np.nan)


def _noise_sigma(readings: Sequence[Floats]) -> float:
    """Return the noise of near ranges, from how neighbouring rays depart from a smooth surface."""
    ranges = np.concatenate(readings)
    bends = abs(np.diff(ranges, 2))
    for usable in (bends[(ranges[1:-1] < _NEAR_RANGE) & (bends >= 0)], bends[bends >= 0]):
        if len(usable) > 100:
            return float(np.median(usable)) / 1.65
    return 0.0


def _add_no_return(scanner: Scanner, scans: Sequence[Any], readings: Sequence[Floats]) -> None:
    topic = scanner.keys["scan"]
    raw = np.concatenate([np.asarray(scan.ranges, np.float64) for scan in scans])
    limits = np.concatenate([np.full(len(scan.ranges), scan.range_max) for scan in scans])
    if not len(raw):
        return
    beyond, ranges = (raw > limits) | (raw == np.inf), np.concatenate(readings)
    # A single ray without a return, in the middle of a near wall, has failed.
    in_wall = (abs(ranges[2:] - ranges[:-2]) < 0.1) & (ranges[2:] < limits[2:] / 2)
    if np.mean(beyond[1:-1] & in_wall) > _COMMON_FRACTION / 5:
        scanner.keys["no_return"] = "none"
        scanner.checks.append(
            f"no_return: {topic} sends inf in the middle of near walls, so inf may be a failed "
            "reading, and is taken as unknown. That also slows the robot towards open space."
        )
    elif not (raw == np.inf).any() and beyond.mean() < _COMMON_FRACTION:
        is_short = (raw >= 0) & (raw <= limits) & np.isnan(ranges)
        kinds = {0: np.mean(raw == 0), "nan": np.mean(np.isnan(raw))}
        if np.mean(is_short) > 2 * kinds[0]:
            kinds["short"] = np.mean(is_short)
        kind = max(kinds, key=kinds.__getitem__)
        if kinds[kind] > _COMMON_FRACTION:
            scanner.keys["no_return"] = kind
            scanner.checks.append(
                f"no_return: {topic} never sends inf, and {kinds[kind]:.1%} of its readings are "
                f"{kind}, so those are taken as free space. Remove this key if the driver also "
                f"sends them for an obstacle that is dark or too near."
            )
    failed = np.mean(np.isnan(ranges) & ~beyond)
    if "no_return" not in scanner.keys and failed > 10 * _COMMON_FRACTION:
        scanner.checks.append(
            f"no_return: {failed:.0%} of the readings on {topic} are unusable, and the filter "
            "slows the robot towards them. Set this key if the driver sends them for open space."
        )


def _add_ignore(
    scanner: Scanner, scan: Any, readings: Floats, mount: Pose, footprint: Footprint
) -> None:
    """Look for the robot's own body in `readings`, which has one row for each scan."""
    topic = scanner.keys["scan"]
    turn = (0.0, 0.0, 0.0, *mount[3:])
    axes = np.array([compose(turn, (*axis, 0, 0, 0, 1))[:3] for axis in np.eye(3).tolist()])
    if abs(axes[2, 2]) < math.cos(_MAX_TILT):
        scanner.is_level = False
        scanner.checks[:] = [f"obstacles: {topic} is left out, because its scanner is not level."]
        return
    angles = scan.angle_min + scan.angle_increment * np.arange(readings.shape[1])
    rays = np.column_stack([np.cos(angles), np.sin(angles)]) @ axes[:2, :2]
    scanner.sees_behind = bool((rays[:, 0] < -0.99).any())
    points = np.array(mount[:2]) + np.nan_to_num(readings, nan=1e6)[..., None] * rays
    near = np.hypot(points[..., 0], points[..., 1]) < footprint.reach + _NEAR_BODY
    gaps = np.full(readings.shape, np.inf)
    gaps[near] = footprint.distance(points[near])[0]
    if body := np.count_nonzero((gaps <= 0).mean(axis=0) > _BODY_FRACTION):
        scanner.keys["ignore"] = True
        scanner.comments["ignore"] = f"{body} of the rays hit the robot's own body"
    if beside := np.count_nonzero(((gaps > 0) & (gaps < _NEAR_BODY)).mean(axis=0) > 0.8):
        scanner.checks.append(
            f"footprint: {beside} of the rays on {topic} nearly always end just outside it. If "
            "they hit the robot itself, enlarge the footprint and run init again."
        )
