"""Rigid motions as plain tuples, which for single poses are many times faster than arrays."""

import math
from typing import Any

from barrier_ros.state.sources.validity_rules import ZERO_QUATERNION

Pose = tuple[float, ...]  # x, y, z, and a unit quaternion x, y, z, w

COORDINATES = ("x", "y", "z", "roll", "pitch", "yaw")
# tf2 ignores a quaternion whose square is further from 1.
_MAX_SQUARE_ERROR = 0.01


def pose_of(transform: Any) -> Pose | str:
    """The pose in a geometry_msgs/Transform, or what is wrong with it."""
    t, q = transform.translation, transform.rotation
    x, y, z, i, j, k, w = t.x, t.y, t.z, q.x, q.y, q.z, q.w
    square = i * i + j * j + k * k + w * w
    if not math.isfinite(x + y + z + square):
        return "a value that is not finite"
    if abs(square - 1) >= _MAX_SQUARE_ERROR:
        return "a quaternion that is not normalised" if square else ZERO_QUATERNION
    size = math.sqrt(square)
    return x, y, z, i / size, j / size, k / size, w / size


def compose(outer: Pose, inner: Pose) -> Pose:
    """`inner`, which is given in the frame at `outer`, in the frame that `outer` is given in."""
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
    x, y, z, i, j, k, w = pose
    return compose((0.0, 0.0, 0.0, -i, -j, -k, w), (-x, -y, -z, 0.0, 0.0, 0.0, 1.0))


def interpolate(first: Pose, second: Pose, share: float) -> Pose:
    """As tf2 does it: along a line, and turning evenly the short way round."""
    if first == second:
        return first
    cosine = sum([a * b for a, b in zip(first[3:], second[3:], strict=True)])
    before, after = 1 - share, share
    if (angle := math.acos(min(abs(cosine), 1.0))) > 1e-6:
        before, after = (math.sin(part * angle) / math.sin(angle) for part in (before, after))
    after = math.copysign(after, cosine)
    return (
        *[a + share * (b - a) for a, b in zip(first[:3], second[:3], strict=True)],
        *[before * a + after * b for a, b in zip(first[3:], second[3:], strict=True)],
    )


def pose_distance(first: Pose, second: Pose) -> float:
    """Metres plus, roughly, radians. It only says which of two differences is larger."""
    turn = min(math.dist(first[3:], second[3:]), math.dist(first[3:], [-q for q in second[3:]]))
    return math.dist(first[:3], second[:3]) + 2 * turn
