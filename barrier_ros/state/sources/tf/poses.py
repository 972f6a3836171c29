"""Rigid transforms as plain tuples, which for single poses are many times faster than arrays."""

import math
from typing import Any

from barrier_ros.state.sources.validity_rules import ZERO_QUATERNION

Pose = tuple[float, ...]  # x, y, z, and a unit quaternion x, y, z, w

COORDINATES = ("x", "y", "z", "roll", "pitch", "yaw")
# tf2 ignores a quaternion whose squared norm differs from 1 by this much.
_NORM_TOLERANCE = 0.01


def pose_of(transform: Any) -> Pose | str:
    """Return the pose in a geometry_msgs/Transform, or else a phrase on why it is invalid."""
    t, q = transform.translation, transform.rotation
    x, y, z, i, j, k, w = t.x, t.y, t.z, q.x, q.y, q.z, q.w
    squared_norm = i * i + j * j + k * k + w * w
    if not math.isfinite(x + y + z + squared_norm):
        return "a value that is not finite"
    if abs(squared_norm - 1) >= _NORM_TOLERANCE:
        return "a quaternion that is not normalised" if squared_norm else ZERO_QUATERNION
    norm = math.sqrt(squared_norm)
    return x, y, z, i / norm, j / norm, k / norm, w / norm


def compose(outer: Pose, inner: Pose) -> Pose:
    """Return `outer * inner`: the pose `inner`, expressed in the parent frame of `outer`."""
    ox, oy, oz, a, b, c, d = outer
    x, y, z, i, j, k, w = inner
    u, v, s = 2 * (b * z - c * y), 2 * (c * x - a * z), 2 * (a * y - b * x)
    return (
        ox + x + d * u + b * s - c * v,
        oy + y + d * v + c * u - a * s,
        oz + z + d * s + a * v - b * u,
        d * i + a * w + b * k - c * j,
        d * j + b * w + c * i - a * k,
        d * k + c * w + a * j - b * i,
        d * w - a * i - b * j - c * k,
    )


def invert(pose: Pose) -> Pose:
    """Return the inverse of `pose`."""
    x, y, z, i, j, k, w = pose
    return compose((0.0, 0.0, 0.0, -i, -j, -k, w), (-x, -y, -z, 0.0, 0.0, 0.0, 1.0))


def compose_chain(poses: list[Pose], upward: int) -> Pose:
    """Return the product of `poses`, innermost first. All after the first `upward` are inverted."""
    result = poses[0] if upward else invert(poses[0])
    for index in range(1, len(poses)):
        result = compose(poses[index] if index < upward else invert(poses[index]), result)
    return result


def interpolate(first: Pose, second: Pose, ratio: float) -> Pose:
    """Return the pose at `ratio` (0 to 1) from `first` to `second`, by lerp and slerp as in tf2."""
    if first == second:
        return first
    cosine = sum([a * b for a, b in zip(first[3:], second[3:], strict=True)])
    before, after = 1 - ratio, ratio
    if (angle := math.acos(min(abs(cosine), 1.0))) > 1e-6:
        before, after = (math.sin(each * angle) / math.sin(angle) for each in (before, after))
    after = math.copysign(after, cosine)
    return (
        *[a + ratio * (b - a) for a, b in zip(first[:3], second[:3], strict=True)],
        *[before * a + after * b for a, b in zip(first[3:], second[3:], strict=True)],
    )


def pose_distance(first: Pose, second: Pose) -> float:
    """Return how far two poses differ, in metres plus about radians, to rank differences by."""
    chord = min(math.dist(first[3:], second[3:]), math.dist(first[3:], [-q for q in second[3:]]))
    return math.dist(first[:3], second[:3]) + 2 * chord
