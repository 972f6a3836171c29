"""Chooses the base's odometry, and the topic of the commands that it obeys."""

import re
from collections.abc import Sequence

import numpy as np

from barrier_ros.errors import InputError
from barrier_ros.init.drive import Drive
from barrier_ros.init.recordings import Recording
from barrier_ros.inspect.summary import LogSummary, Stream
from barrier_ros.text import choices

_TWISTS = ("/Twist", "/TwistStamped")
# A measured twist follows the odometry best of all, and so does a controller's echo of its limits.
_COMMAND_NAME = re.compile(r"(?i)(?!.*cmd_vel_out$).*(cmd|command|reference|setpoint)")
_TRUTH_NAME = re.compile(r"(?i)truth|(^|[/_])gt($|[/_])")
_MIN_CORRELATION = 0.5
_TIE_RATIO = 1.1  # topics whose prediction errors are within this ratio are followed equally well


def streams_of(summary: LogSummary, *types: str) -> list[Stream]:
    """Return the topics in `summary` that hold messages of a type that ends in one of `types`."""
    return [each for each in summary.streams if each.count and each.type.endswith(types)]


def named_stream(summary: LogSummary, option: str, topic: str, *types: str) -> Stream:
    """Return the stream `topic`, which the user gave as `option`, and which has one of `types`."""
    streams = streams_of(summary, *types)
    for stream in streams:
        if stream.name.lstrip("/") == topic.lstrip("/"):
            return stream
    wanted = " or ".join(name.lstrip("/") for name in types)
    listed = choices(topic, (stream.name for stream in streams))
    raise InputError(f"{option}: {summary.path} has no {wanted} on {topic}; it has {listed}")


def command_streams(summary: LogSummary, topic: str | None = None) -> list[Stream]:
    """Return the topics in `summary` that may hold commands, or only the user's `topic`."""
    if topic:
        return [named_stream(summary, "--commands", topic, *_TWISTS)]
    return streams_of(summary, *_TWISTS)


def choose_odometry(summary: LogSummary, topic: str | None, truth: str | None) -> Stream:
    """Return the user's `topic`, or the likeliest odometry in `summary` that is not `truth`."""
    if topic:
        return named_stream(summary, "--topic", topic, "/Odometry")
    streams = [
        stream
        for stream in streams_of(summary, "/Odometry")
        if stream.name != truth and any(f.span for f in stream.fields if "twist" in f.name)
    ]
    if not streams:
        raise InputError(
            f"{summary.path}: has no nav_msgs/Odometry whose twist changes, which the safety "
            "filter needs"
        )

    def rank(stream: Stream) -> tuple[int, ...]:
        name = stream.name
        return not _TRUTH_NAME.search(name), name.endswith("/odom"), "odom" in name, stream.count

    return max(streams, key=rank)


def choose_commands(
    recordings: Sequence[Recording], odometry: str, topics: Sequence[str]
) -> tuple[list[str], Drive, float]:
    """Return the `topics` that the `odometry` follows, and the first's drive and usual delay.

    The first is the one that it follows best. Of several that repeat one another, as along Nav2's
    chain of velocity filters, it is the last in that chain.
    """
    drives, delays, errors = {}, {}, {}
    for topic in topics:
        drive = Drive.of(recordings, odometry, topic)
        delay_s, error = drive.usual_delay()
        # A base that accelerates slowly lags behind its commands by more than its delay.
        lagging = [drive.correlations(delay_s + lag_s) for lag_s in (0.0, 0.5, 1.0)]
        correlations = np.max(lagging, axis=0)[drive.moves]
        if len(correlations) and correlations.min() > _MIN_CORRELATION:
            drives[topic], delays[topic], errors[topic] = drive, delay_s, error
    if not drives:
        raise InputError(
            f"{recordings[0].source}: the speeds on {odometry} do not follow the commands on "
            f"{' or '.join(topics)}; record the topic that the base obeys while the robot drives, "
            "and check that the odometry's twist is in the base's frame"
        )
    named = [topic for topic in drives if _COMMAND_NAME.match(topic)] or list(drives)
    best = min(named, key=errors.__getitem__)
    tied = [topic for topic in named if errors[topic] <= _TIE_RATIO * errors[best]]
    chosen = max(tied, key=lambda topic: (_lateness(drives[topic], drives[best]), topic == best))
    return [chosen, *(topic for topic in drives if topic != chosen)], drives[chosen], delays[chosen]


def _lateness(drive: Drive, other: Drive) -> float:
    """Return how much later a command usually first appears in `drive` than in `other`."""
    mine, theirs = (
        dict(zip(map(tuple, each.commands[::-1].tolist()), each.command_times[::-1], strict=True))
        for each in (drive, other)
    )
    return float(np.median([mine[command] - theirs[command] for command in mine.keys() & theirs]))
