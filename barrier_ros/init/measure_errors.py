"""Measures the errors of a pose and of odometry against a topic with the true pose."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from barrier_ros.arrays import NS_PER_S, Floats, Ints, wrap_angle
from barrier_ros.errors import InputError
from barrier_ros.init.drive import pieces
from barrier_ros.init.recordings import Recording
from barrier_ros.init.suggest_limits import Suggestion, safety_factor, two_digits
from barrier_ros.runs.run import Run
from barrier_ros.state.sources.tf.poses import COORDINATES

TRUTH_TYPES = ("/Odometry", "/PoseStamped", "/PoseWithCovarianceStamped")
_SPAN_S = 0.5  # over which the true speeds are measured


def true_poses(recording: Recording, truth: str, stamps_ns: Ints) -> Floats:
    """Return the COORDINATES on `truth` at `stamps_ns`, unwrapped. They are NaN in its gaps."""
    poses = np.full((len(stamps_ns), len(COORDINATES)), np.nan)
    found = pieces(recording.series[truth]) if truth in recording.series else []
    if len(found) == 1:  # After a jump of the clock, a stamp could be in either piece.
        known_ns, values = found[0].stamps_ns, found[0].values
        values = np.column_stack([values[:, :3], np.unwrap(values[:, 3:], axis=0)])
        steps_ns = np.diff(known_ns)
        step = (known_ns.searchsorted(stamps_ns) - 1).clip(0, len(steps_ns) - 1)
        ratios = (stamps_ns - known_ns[step]) / steps_ns[step]
        covered = (ratios >= 0) & (ratios <= 1) & (steps_ns[step] <= 3 * np.median(steps_ns))
        between = values[step] + ratios[:, None] * (values[step + 1] - values[step])
        poses[covered] = between[covered]
    return poses


def with_measured_errors(
    suggestions: Sequence[Suggestion],
    runs: Sequence[Run],
    recordings: Sequence[Recording],
    truth: str,
) -> list[Suggestion]:
    """Return `suggestions`, with the error of each pose variable in `runs` measured by `truth`."""
    by_source = {recording.source: recording for recording in recordings}
    true = np.concatenate([true_poses(by_source[r.source], truth, r.stamps_ns) for r in runs])
    states = np.concatenate([run.states for run in runs])
    if np.isfinite(true[:, 0]).mean() < 0.5:
        raise InputError(
            f"--truth: the stamps on {truth} cover under half of the pilot runs; record it "
            "throughout, on the same clock as the state"
        )
    worst = {}
    for axis, each in enumerate(suggestions):
        coordinate = each.choice.field.rpartition(".")[2]
        if each.choice.of_pose and coordinate in COORDINATES:
            off = states[:, axis] - true[:, COORDINATES.index(coordinate)]
            worst[axis] = np.nanmax(abs(wrap_angle(off) if each.choice.role == "angle" else off))
    if not worst:
        raise InputError("--truth: the state holds no pose to compare with it")
    measured = list(suggestions)
    for axis, seen in worst.items():
        each = suggestions[axis]
        # A localiser may be off along y as it was along x.
        alike = max(worst[a] for a in worst if suggestions[a].choice.role == each.choice.role)
        error = max(each.error, two_digits(safety_factor(runs) * float(alike)))
        measured[axis] = replace(each, error=error, seen_error=float(seen))
    return measured


def scale_errors(recordings: Sequence[Recording], odometry: str, truth: str) -> Floats:
    """Return by what fraction each speed on `odometry` is off from `truth`, or NaN if unknown.

    The true speeds come from the true poses, since simulators differ on the frame of a twist.
    """
    pairs = [pair for each in recordings for pair in _mean_speeds(each, odometry, truth)]
    errors = np.full(3, np.nan)
    for axis in range(3 if pairs else 0):
        measured, true = (np.concatenate(side)[:, axis] for side in zip(*pairs, strict=True))
        fast = (abs(measured) > abs(measured).max() / 2) & np.isfinite(true)
        if fast.any():
            errors[axis] = abs(np.median(true[fast] / measured[fast]) - 1)
    return errors


def _mean_speeds(
    recording: Recording, odometry: str, truth: str
) -> Iterator[tuple[Floats, Floats]]:
    """Yield the measured and the true speeds, each averaged over short spans."""
    for samples in pieces(recording.series[odometry]):
        steps_s = np.diff(samples.stamps_ns)[:, None] / NS_PER_S
        x, y, *_, yaw = true_poses(recording, truth, samples.stamps_ns).T
        moves = (np.diff(x) + 1j * np.diff(y)) * np.exp(-0.5j * (yaw[1:] + yaw[:-1]))
        true = np.column_stack([moves.real, moves.imag, np.diff(yaw)])
        measured = (samples.values[1:] + samples.values[:-1]) / 2 * steps_s
        starts = np.arange(0, len(steps_s), max(round(_SPAN_S / np.median(steps_s)), 1))
        spans_s = np.add.reduceat(steps_s, starts)
        yield np.add.reduceat(measured, starts) / spans_s, np.add.reduceat(true, starts) / spans_s
