"""What the learned envelope expects, in the variables' own units. It explains, and never judges."""

import numpy as np

from barrier_ros.arrays import Floats, wrap_angle
from barrier_ros.barrier.envelope import ENVELOPE_HEIGHT, Envelope, TimeIndexedTube, View
from barrier_ros.barrier.features import Features
from barrier_ros.certificate.certificate import Certificate

_MAX_NAMED = 3
_WORTH_NAMING = 0.15  # of the squared distance, for a variable after the first


def _value(features: Features, axis: int, own: Floats) -> Floats:
    """A variable from its own features, which run along the last axis."""
    if own.shape[-1] == 2:
        return np.asarray(np.arctan2(own[..., 1], own[..., 0]))
    column = np.flatnonzero(features.axes == axis)[0]
    return np.asarray(own[..., 0] / features.gain[column] + features.center[column])


def _spelt(value: float, expected: float) -> tuple[str, str]:
    """With as many digits as show their difference."""
    size, apart = max(abs(value), abs(expected), 1e-300), max(abs(value - expected), 1e-300)
    digits = int(np.clip(np.log10(size) - np.log10(apart) + 3, 4, 12))
    return f"{value:.{digits}g}", f"{expected:.{digits}g}"


def explain_anomaly(certificate: Certificate, state: Floats) -> str:
    """The variables that do most to make a state odd, each with the value that suits the others."""
    envelope, features = certificate.barrier.body, certificate.barrier.features
    if not isinstance(envelope, Envelope):
        return ""
    with np.errstate(all="ignore"):
        point = features(state[None])
        view = envelope.views[int(envelope.view_scores(point).argmax())]
        (centre,), (shape,) = view.nearest(point)
        seen, axes = point[0, view.columns], features.axes[view.columns]
        precision, whole = shape @ shape.T, (((seen - centre) @ shape) ** 2).sum()
        if not np.isfinite(whole):
            return ""
    problem, left = certificate.problem, np.unique(axes).tolist()
    parts: list[str] = []
    while left and len(parts) < _MAX_NAMED:
        pull = precision @ (seen - centre)
        steps = {
            a: np.linalg.pinv(precision[axes == a][:, axes == a]) @ pull[axes == a] for a in left
        }
        gain, axis = max((pull[axes == a] @ step, a) for a, step in steps.items())
        if parts and gain < _WORTH_NAMING * whole:
            break
        # The next variable is judged with this one put right.
        seen[axes == axis] -= steps[axis]
        left.remove(axis)
        value = wrap_angle(state)[axis] if problem.angles[axis] else state[axis]
        found, expected = _spelt(value, float(_value(features, axis, seen[axes == axis])))
        parts.append(f"{problem.names[axis]} is {found} (expected about {expected})")
    when = (
        f", {state[problem.clocks][0]:.4g} s into the run"
        if isinstance(view, TimeIndexedTube)
        else ""
    )
    return ", ".join(parts) + when


def is_time_indexed(certificate: Certificate) -> bool:
    """Whether the band is the same for all runs. Otherwise it follows each run."""
    envelope = certificate.barrier.body
    return isinstance(envelope, Envelope) and isinstance(envelope.views[0], TimeIndexedTube)


def expected_band(
    certificate: Certificate, states: Floats, axis: int
) -> tuple[Floats, Floats] | None:
    """At each sample, the span of a variable over the envelope's part at that time or place."""
    envelope, features = certificate.barrier.body, certificate.barrier.features
    if not isinstance(envelope, Envelope) or certificate.problem.clocks[axis]:
        return None
    height = min(certificate.barrier.shift / ENVELOPE_HEIGHT, 1 - 1e-9)
    radii = ((1 + height) / (1 - height) - envelope.offsets).clip(min=0) / envelope.scales
    spans = np.array(
        [
            _span(features, view, radius, features(states), axis)
            for view, radius in zip(envelope.views, radii, strict=True)
            if axis in features.axes[view.columns]
        ]
    )
    narrowest = (spans[:, 1] - spans[:, 0]).argmin(axis=0)
    low, high = spans[narrowest, :, np.arange(len(states))].T
    return low, high


def _span(
    features: Features, view: View, radius: float, points: Floats, axis: int
) -> tuple[Floats, Floats]:
    own = features.axes[view.columns] == axis
    if isinstance(view, TimeIndexedTube):
        knots, middle = view.knot_and_mean(points)
        shapes, spots = view.shapes[knots], view.spot_offsets[:, :, own][knots]
    else:
        middle, shapes = view.nearest(points)
        spots = np.zeros((len(points), 1, own.sum()))
    middle = middle[:, own]
    # How the variable changes with its features.
    if own.sum() == 2:
        slope = middle[:, ::-1] * [-1, 1] / (middle**2).sum(axis=1, keepdims=True).clip(min=1e-9)
    else:
        slope = np.ones_like(middle) / features.gain[view.columns][own]
    half = radius * np.linalg.norm(
        np.linalg.inv(shapes)[:, :, own] @ slope[:, :, None], axis=(1, 2)
    )
    values = _value(features, axis, middle)[:, None] + (spots * slope[:, None]).sum(axis=2)
    return values.min(axis=1) - half, values.max(axis=1) + half
