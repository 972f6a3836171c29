"""Drafts the keys of the safety filter from the commands, odometry and scans of pilot bags."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from barrier_ros.arrays import NS_PER_S, Floats
from barrier_ros.errors import InputError
from barrier_ros.init.choose_commands import choose_commands, command_streams, streams_of
from barrier_ros.init.choose_variables import Choice
from barrier_ros.init.drive import Drive, median_filter, pieces
from barrier_ros.init.fit_base import ASSUMED_SCALE_ERROR, SPEED_NAMES, BaseFit, SpeedFit, fit_base
from barrier_ros.init.measure_errors import scale_errors
from barrier_ros.init.recordings import Recording, Topics
from barrier_ros.init.suggest_limits import two_digits
from barrier_ros.init.suggest_scanners import Scanner, suggest_scanner
from barrier_ros.inspect.summary import LogSummary, Stream
from barrier_ros.problem.filter_settings import PLANAR_PARTS
from barrier_ros.problem.loading.filter_keys import read_footprint
from barrier_ros.problem.value_parsing import Entry

SPEEDS = [
    Choice(name, f"twist.twist.{part}", "other")
    for name, part in zip(SPEED_NAMES, PLANAR_PARTS, strict=True)
]
_UNITS = ("m/s", "m/s", "rad/s")
_MIN_LATENCY_S = 0.05
_NOTABLE_EXTRA_STOP_S = 0.15
_SLIP = 0.05  # the assumed `derivative_error` of a pose, as a fraction of the top speed
_HOW_TO_BRAKE = (
    "To record hard braking, drive the loaded robot at full speed on its smoothest floor, with "
    "room ahead, and then publish a zero straight on {topic}, past any velocity smoother. Start "
    "just as abruptly. Do this five times each for driving and for turning, and add that bag."
)


@dataclass(frozen=True)
class FilterDraft:
    """The filter's part of a drafted problem file."""

    commands: str
    footprint: Any  # as the file has it
    fit: BaseFit
    state: dict[str, dict[str, Any]]  # the keys of each speed
    comments: dict[str, dict[str, str]]  # for some of those keys
    scanners: dict[str, Scanner]
    clouds: dict[str, str]  # the topic of each point cloud, by a name for it
    latency: float
    seen_latency: float | None  # None if the stamps are not on the recorder's clock
    checks: list[str]

    def add_derivatives(self, state: dict[str, dict[str, Any]], pose: Sequence[str]) -> None:
        """Tie the variables `pose` (x, y and yaw) of `state` to the speeds."""
        yaw, sideways = pose[2], "vy" in self.state
        derivatives = (
            f"v * cos({yaw})" + (f" - vy * sin({yaw})" if sideways else ""),
            f"v * sin({yaw})" + (f" + vy * cos({yaw})" if sideways else ""),
            "w",
        )
        limits = [self.fit.speeds[a].limit if a in self.fit.speeds else 0.0 for a in range(3)]
        speed = math.hypot(*limits[:2])
        for name, derivative, top in zip(pose, derivatives, (speed, speed, limits[2]), strict=True):
            state[name]["max_rate"] = two_digits((1 + _SLIP) * top)
            state[name] |= {"derivative": derivative, "derivative_error": two_digits(_SLIP * top)}


def topics_to_read(
    summary: LogSummary, odometry: Stream, source: dict[str, Any], commands: str | None
) -> Topics:
    """Return the filter's topics in `summary`.

    `source` has the keys that say where the speeds are read on `odometry`, and `commands` is the
    user's choice of that topic, if any.
    """
    namespace = odometry.name.removesuffix(source["topic"])

    def names(streams: Sequence[Stream]) -> list[str]:
        return [stream.name.removeprefix(namespace) for stream in streams]

    if not (twists := command_streams(summary, commands)):
        raise InputError(
            f"{summary.path}: has no Twist or TwistStamped topic; the safety filter needs the "
            "commands that the base obeys, so record them too"
        )
    static = [each for each in summary.streams if each.name.endswith("tf_static")]
    return Topics(
        source["topic"],
        source.get("child_frame", ""),
        commands=names(twists),
        scans=names(streams_of(summary, "/LaserScan")),
        static_tf=next(iter(names(static)), ""),
    )


def draft_filter(
    summary: LogSummary,
    recordings: Sequence[Recording],
    topics: Topics,
    source: dict[str, Any],
    footprint: Entry,
) -> FilterDraft:
    """Return the filter's keys for the `topics` in `recordings`, and a robot of that `footprint`.

    `summary` describes the first bag, and `source` is as for `topics_to_read`.
    """
    odometry = topics.odometry
    recordings = [each for each in recordings if odometry in each.series]
    if not any(pieces(each.series[odometry]) for each in recordings):
        raise InputError(f"{summary.path}: has too few messages on {odometry} to fit the base")
    followed, drive, usual_delay_s = choose_commands(recordings, odometry, topics.commands)
    if not (drive.moves[0] and drive.moves[2]):
        raise InputError(
            f"{summary.path}: the robot never {'turns' if drive.moves[0] else 'drives forward'} "
            f"as commanded on {followed[0]}; record pilot runs in which it both drives and turns"
        )
    measured = scale_errors(recordings, odometry, topics.truth)
    scales = np.where(np.isnan(measured), ASSUMED_SCALE_ERROR, 1.5 * measured)
    fit = fit_base(drive, usual_delay_s, scales)
    latency, seen_latency = _latency(recordings, odometry)
    outline = read_footprint(footprint)
    clouds = [stream.name for stream in streams_of(summary, "/PointCloud2")]
    scans = [topic for topic in topics.scans if any(topic in each.scans for each in recordings)]
    names = _sensor_names([*scans, *clouds])
    scanners = {names[t]: suggest_scanner(recordings, t, odometry, outline, latency) for t in scans}
    checks = [
        *_base_checks(fit, drive, followed, measured),
        *_sensor_checks(list(scanners.values()), clouds, drive),
    ]
    if seen_latency is None:
        checks.append(
            f"latency: the stamps on {odometry} are not on the recorder's clock, so the bags do "
            "not show it. The filter needs all stamps on the monitor's clock."
        )
    return FilterDraft(
        followed[0],
        outline.radius or outline.vertices.tolist(),
        fit,
        {SPEED_NAMES[axis]: _speed_keys(axis, each, source) for axis, each in fit.speeds.items()},
        {SPEED_NAMES[a]: _comments(each, measured[a]) for a, each in fit.speeds.items()},
        scanners,
        {names[topic]: topic for topic in clouds},
        latency,
        seen_latency,
        checks,
    )


def _speed_keys(axis: int, fit: SpeedFit, source: dict[str, Any]) -> dict[str, Any]:
    return {
        "range": (-fit.limit, fit.limit),
        "unit": _UNITS[axis],
        **(source | {"field": SPEEDS[axis].field}),
        "max_rate": fit.max_rate,
        "error": fit.error,
        "braking": fit.braking,
        "command": PLANAR_PARTS[axis],
        "command_error": fit.command_error,
    }


def _comments(fit: SpeedFit, scale_error: float) -> dict[str, str]:
    scale = f"a measured {scale_error:.1%}"
    if np.isnan(scale_error):
        scale = f"an unmeasured {ASSUMED_SCALE_ERROR:.0%}"
    rate, braking = ("" if it else "at least " for it in (fit.shows_max_rate, fit.hard_stop_speed))
    return {
        "range": f"pilot runs: up to {fit.top:.3g}",
        "max_rate": f"pilot runs: {rate}{fit.seen_rate:.3g}",
        "error": f"noise of up to {fit.noise:.2g}, plus {scale} of the top speed",
        "braking": f"pilot runs: {braking}{fit.seen_braking:.3g}",
    }


def _latency(recordings: Sequence[Recording], odometry: str) -> tuple[float, float | None]:
    """Return the `latency` to draft, and the one that was seen if the two clocks are the same."""
    found = [each for recording in recordings for each in pieces(recording.series[odometry])]
    lags = [(each.receive_ns - each.stamps_ns) / NS_PER_S for each in found]
    same_clock = all(lag.any() and 0 <= np.median(lag) < 0.25 for lag in lags)
    if not same_clock:
        lags = [lag - median_filter(lag, 9) for lag in lags]
    seen = float(np.quantile(np.concatenate(lags), 0.999))
    return two_digits(max(1.5 * seen, _MIN_LATENCY_S)), seen if same_clock else None


def _sensor_names(topics: Sequence[str]) -> dict[str, str]:
    names: dict[str, str] = {}
    for topic in topics:
        name = re.sub(r"\W+", "_", topic, flags=re.ASCII).strip("_")
        while name in names.values() or not name[:1].isalpha():
            name = f"sensor_{name}"
        names[topic] = name
    return names


def _base_checks(
    fit: BaseFit, drive: Drive, followed: Sequence[str], scale_errors: Floats
) -> Iterator[str]:
    if fit.misfit:
        yield (
            f"state: no plausible numbers fit this base, which {fit.misfit.text}. Do not use this "
            f"file until you know why: the base may be faulty, or obey more than {followed[0]}."
        )
    elif fit.extra_stop_s > _NOTABLE_EXTRA_STOP_S:
        yield (
            f"warning_time and braking: they allow {fit.extra_stop_s:.2g} s more than the usual "
            "stop needs, because some stops are late or fade out slowly. Smoothed odometry looks "
            "the same. If you remove the cause, the filter can let the robot drive faster."
        )
    if followed[1:]:
        yield (
            f"commands: the odometry also follows {', '.join(followed[1:])}. If the base does not "
            f"read {followed[0]}, choose its topic with --commands."
        )
    doubts = []
    for axis, speed in fit.speeds.items():
        name, unit = SPEED_NAMES[axis], _UNITS[axis]
        if not speed.hard_stop_speed:
            doubts.append(
                f"braking: the bags show no hard braking of {name}. Its braking is what gentle "
                "stops show, so the filter may slow the robot more than it must."
            )
        elif speed.hard_stop_speed < 0.8 * speed.top:
            doubts.append(
                f"braking: the bags show hard braking of {name} only from "
                f"{speed.hard_stop_speed:.2g} {unit}. It may be weaker from {speed.top:.2g} {unit}."
            )
    if names := [SPEED_NAMES[a] for a, each in fit.speeds.items() if not each.shows_max_rate]:
        doubts.append(
            f"max_rate: the bags do not show how fast {' and '.join(names)} can change, so this "
            "is a guess. If it is too low, an abrupt start or stop counts as a violation."
        )
    if doubts:
        yield from (*doubts, _HOW_TO_BRAKE.format(topic=followed[0]))
    if names := [SPEED_NAMES[axis] for axis in fit.speeds if np.isnan(scale_errors[axis])]:
        yield (
            f"error: the bags do not show whether the odometry of {' and '.join(names)} is "
            f"steadily off, so the draft assumes {ASSUMED_SCALE_ERROR:.0%}. --truth measures it."
        )
    sideways = np.quantile(abs(drive.speeds[:, 1]), 0.99)
    if not drive.moves[1] and sideways > fit.speeds[0].error:
        yield (
            f"state: the odometry moves sideways at up to {sideways:.2g} m/s without a command. "
            "The filter assumes that this base never does."
        )


def _sensor_checks(
    scanners: Sequence[Scanner], clouds: Sequence[str], drive: Drive
) -> Iterator[str]:
    for scanner in scanners:
        yield from scanner.checks
    if clouds:
        yield f"obstacles: to use {', '.join(clouds)}, fill in the lines that are commented out."
    level = [scanner for scanner in scanners if scanner.is_level]
    if not level:
        yield "obstacles: the file has no sensor, so the filter sees no obstacle. Record the scans."
    elif drive.commands[:, 0].min() < 0 and not any(scanner.sees_behind for scanner in level):
        yield (
            "blind_speed: the pilot runs reverse, but no scan is known to look behind the robot. "
            "The filter does not let it reverse unless you set this key."
        )
