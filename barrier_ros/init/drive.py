"""A base's speeds and commands on one time axis, and the delay with which it follows them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from barrier_ros.arrays import NS_PER_S, Bools, Floats, Ints
from barrier_ros.init.recordings import Recording, Series

# The bags are laid end to end on the time axis, with this pause between them.
PAUSE_S = 100.0
_DELAYS_S = np.arange(0, 1.001, 0.01)
_PREDICTION_S, _PREDICTION_STEPS, _MAX_PREDICTIONS = 0.1, 8, 4000
_MAX_LATE_NS = NS_PER_S // 2  # a stamp that goes back further is a jump of the clock


def median_filter(values: Floats, width: int) -> Floats:
    """Return the running median of `values` over an odd `width` of entries."""
    padded = np.pad(values, width // 2, "edge")
    return np.asarray(np.median(np.lib.stride_tricks.sliding_window_view(padded, width), axis=1))


def pieces(series: Series) -> list[Series]:
    """Split `series` where its clock jumps back, and leave out the messages that came late."""
    jumps = np.flatnonzero(np.diff(series.stamps_ns) < -_MAX_LATE_NS) + 1
    found = []
    for rows in np.split(np.arange(len(series.stamps_ns)), jumps):
        kept = rows[np.append(True, np.diff(np.maximum.accumulate(series.stamps_ns[rows])) > 0)]
        if len(kept) > 2:
            found.append(Series(*(column[kept] for column in series)))
    return found


def on_stamp_clock(samples: Series, receive_ns: Ints) -> Floats:
    """Return the times `receive_ns` in seconds after the first stamp of `samples`, on its clock.

    The results are early by the samples' time in transit, which makes a base's delay seem longer.
    """
    stamps = (samples.stamps_ns - samples.stamps_ns[0]) / NS_PER_S
    received = (samples.receive_ns - samples.receive_ns[0]) / NS_PER_S
    # The median takes out the jitter, and keeps the pace of a simulation's clock.
    steady = np.maximum.accumulate(stamps + median_filter(received - stamps, 9))
    wanted = (receive_ns - samples.receive_ns[0]) / NS_PER_S
    beyond = wanted - wanted.clip(steady[0], steady[-1])
    return np.asarray(np.interp(wanted, steady, stamps) + beyond)


@dataclass(frozen=True, eq=False)
class Drive:
    """Speeds and commands by time in seconds. The columns are forward, sideways and turning."""

    times: Floats
    speeds: Floats
    command_times: Floats  # each bag's commands follow a zero in the pause before it
    commands: Floats
    known_s: Floats  # for each sample, the time since its bag's first command; negative before it

    @classmethod
    def of(cls, recordings: Sequence[Recording], odometry: str, topic: str) -> "Drive":
        """Return the samples on `odometry` and the commands on `topic` in all `recordings`."""
        found, start_s = [], PAUSE_S
        for recording in recordings:
            commands = recording.series.get(topic)
            for samples in pieces(recording.series[odometry]):
                times = (samples.stamps_ns - samples.stamps_ns[0]) / NS_PER_S
                sent, values = np.zeros(0), np.zeros((0, 3))
                if commands:
                    sent = on_stamp_clock(samples, commands.receive_ns)
                    kept = sent.argsort(kind="stable")
                    kept = kept[(sent[kept] > -1) & (sent[kept] <= times[-1])]
                    sent, values = sent[kept], commands.values[kept]
                known_s = times - sent.min(initial=np.inf)
                sent, values = np.append(-PAUSE_S / 2, sent), np.vstack([np.zeros(3), values])
                found.append((start_s + times, samples.values, start_s + sent, values, known_s))
                start_s += times[-1] + PAUSE_S
        return cls(*map(np.concatenate, zip(*found, strict=True)))

    @cached_property
    def step_s(self) -> float:
        """The usual time between two samples."""
        return float(np.quantile(np.diff(self.times), 0.75))

    @cached_property
    def stretches(self) -> list[slice]:
        """The samples of each bag, or of each part of one whose clock jumps."""
        starts = np.flatnonzero(np.diff(self.times) > PAUSE_S / 2) + 1
        return [slice(*ends) for ends in pairwise([0, *starts.tolist(), len(self.times)])]

    @cached_property
    def top_commands(self) -> Floats:
        """The largest size of each part of the commands."""
        return np.asarray(abs(self.commands).max(axis=0))

    @cached_property
    def moves(self) -> Bools:
        """For each speed, whether the base is commanded to move that way, and does."""
        measured = np.quantile(abs(self.speeds), 0.999, axis=0)
        return np.asarray((self.top_commands > 0.01) & (measured > 0.25 * self.top_commands))

    def commanded(self, times: Floats) -> Floats:
        """Return the command that was in force at each of `times`."""
        return np.asarray(self.commands[self.command_times.searchsorted(times, "right") - 1])

    def highest(self, axis: int, sign: int, oldest_s: float) -> Floats:
        """Return, for each sample, the most of `sign` times a command in the last `oldest_s`."""
        first = self.command_times.searchsorted(self.times - oldest_s, "right") - 1
        spans = np.column_stack([first, self.command_times.searchsorted(self.times, "right")])
        values = np.append(sign * self.commands[:, axis], 0.0)
        return np.asarray(np.maximum.reduceat(values, spans.ravel())[::2])

    def correlations(self, delay_s: float) -> Floats:
        """Return how well each speed follows its command after `delay_s`, from -1 to 1."""
        commanded = self.commanded(self.times - delay_s)
        sizes = np.linalg.norm(commanded, axis=0) * np.linalg.norm(self.speeds, axis=0)
        return np.asarray((commanded * self.speeds).sum(axis=0) / np.maximum(sizes, 1e-12))

    def usual_delay(self) -> tuple[float, float]:
        """Return the delay that best predicts the speeds a moment ahead, and the relative error.

        The prediction moves towards the delayed command at the rates that the samples show. So the
        time that the base needs to accelerate does not count as delay.
        """
        ahead = max(round(_PREDICTION_S / self.step_s), 2)
        spans_s = self.times[ahead:] - self.times[:-ahead]
        scales = np.maximum(abs(self.speeds).max(axis=0), 0.1)
        before, after = self.speeds[:-ahead] / scales, self.speeds[ahead:] / scales
        moving = np.maximum(abs(before), abs(after)).max(axis=1) > 0.05
        rows = np.flatnonzero(moving & (spans_s < 2 * ahead * self.step_s))
        if not len(rows):
            return 0.0, np.inf
        gains = (abs(after) - abs(before))[rows] / spans_s[rows, None]
        falling, rising = abs(np.quantile(gains, [0.002, 0.998], axis=0))
        rows = rows[:: len(rows) // _MAX_PREDICTIONS + 1]
        steps_s, errors = spans_s[rows] / _PREDICTION_STEPS, []
        for delay_s in _DELAYS_S:
            speeds = before[rows]
            for step in range(_PREDICTION_STEPS):
                times = self.times[rows] + (step + 0.5) * steps_s - delay_s
                gaps = self.commanded(times) / scales - speeds
                most = np.where(gaps * speeds < 0, falling, rising) * steps_s[:, None]
                speeds = speeds + gaps.clip(-most, most)
            errors.append(float(abs(speeds - after[rows]).mean()))
        # Of delays that the samples cannot tell apart, the longest is the safe one.
        return float(_DELAYS_S[np.array(errors) <= 1.03 * min(errors)].max()), min(errors)
