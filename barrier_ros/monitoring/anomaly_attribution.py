"""The values that the learned envelope expects, for alerts and reports. No verdict uses them."""

from typing import NamedTuple

import numpy as np

from barrier_ros.arrays import Floats, wrap_angle
from barrier_ros.barrier.envelope import ENVELOPE_HEIGHT, Envelope, TimeIndexedTube, View
from barrier_ros.barrier.features import Features
from barrier_ros.certificate.certificate import Certificate

_MAX_NAMED = 3
# A variable after the first is named only if it explains this fraction of the squared distance.
_MIN_CONTRIBUTION = 0.15


class Anomaly(NamedTuple):
    """Why a state is unusual."""

    axes: tuple[int, ...] = ()  # the variables that make it so, the most unusual first
    text: str = ""  # names them, each with its value and the value that is expected


def _variable_value(features: Features, axis: int, own: Floats) -> Floats:
    """Return the value of the variable `axis` from its `own` features, along their last axis."""
    if own.shape[-1] == 2:
        return np.asarray(np.arctan2(own[..., 1], own[..., 0]))
    column = np.flatnonzero(features.axes == axis)[0]
    return np.asarray(own[..., 0] / features.gain[column] + features.center[column])


def _format_pair(value: float, expected: float) -> tuple[str, str]:
    """Format `value` and `expected` with enough digits to show their difference."""
    size, difference = max(abs(value), abs(expected), 1e-300), max(abs(value - expected), 1e-300)
    digits = int(np.clip(np.log10(size) - np.log10(difference) + 3, 4, 12))
    return f"{value:.{digits}g}", f"{expected:.{digits}g}"


def explain_anomaly(certificate: Certificate, state: Floats) -> Anomaly:
    """Return the variables that make `state` most unusual, and the values that are expected.

    A variable's expected value is the one that best fits the others. The result is empty if
    `certificate` has no envelope, or if the state's distance from it is not finite.
    """
    envelope, features = certificate.barrier.body, certificate.barrier.features
    if not isinstance(envelope, Envelope):
        return Anomaly()
    with np.errstate(all="ignore"):
        point = features(state[None])
        view = envelope.views[int(envelope.view_scores(point).argmax())]
        (centre,), (shape,) = view.nearest(point)
        observed, axes = point[0, view.columns], features.axes[view.columns]
        precision, squared_distance = shape @ shape.T, (((observed - centre) @ shape) ** 2).sum()
        if not np.isfinite(squared_distance):
            return Anomaly()
    problem, remaining = certificate.problem, np.unique(axes).tolist()
    parts: dict[int, str] = {}
    while remaining and len(parts) < _MAX_NAMED:
        gradient = precision @ (observed - centre)
        steps = {
            a: np.linalg.pinv(precision[axes == a][:, axes == a]) @ gradient[axes == a]
            for a in remaining
        }
        gain, axis = max((gradient[axes == a] @ step, a) for a, step in steps.items())
        if parts and gain < _MIN_CONTRIBUTION * squared_distance:
            break
        # The next variable is chosen with this one set to its expected value.
        observed[axes == axis] -= steps[axis]
        remaining.remove(axis)
        value = wrap_angle(state)[axis] if problem.angles[axis] else state[axis]
        found, expected = _format_pair(
            value, float(_variable_value(features, axis, observed[axes == axis]))
        )
        unit = problem.variables[axis].unit_suffix
        parts[axis] = f"{problem.names[axis]} is {found}{unit} (expected about {expected}{unit})"
    when = (
        f", {state[problem.clocks][0]:.4g} s into the run"
        if isinstance(view, TimeIndexedTube)
        else ""
    )
    return Anomaly(tuple(parts), ", ".join(parts.values()) + when)


def is_time_indexed(certificate: Certificate) -> bool:
    """Return whether the envelope of `certificate` follows time, so that all runs share a band."""
    envelope = certificate.barrier.body
    return isinstance(envelope, Envelope) and isinstance(envelope.views[0], TimeIndexedTube)


def expected_band(
    certificate: Certificate, states: Floats, axis: int
) -> tuple[Floats, Floats] | None:
    """Return the lowest and highest expected value of the variable `axis` at each of `states`.

    They span the part of the envelope at that time or place. The result is None for the clock
    variable, and if `certificate` has no envelope.
    """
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
    # The slope is the derivative of the variable with respect to its features.
    if own.sum() == 2:
        slope = middle[:, ::-1] * [-1, 1] / (middle**2).sum(axis=1, keepdims=True).clip(min=1e-9)
    else:
        slope = np.ones_like(middle) / features.gain[view.columns][own]
    half_width = radius * np.linalg.norm(
        np.linalg.inv(shapes)[:, :, own] @ slope[:, :, None], axis=(1, 2)
    )
    values = _variable_value(features, axis, middle)[:, None] + (spots * slope[:, None]).sum(axis=2)
    return values.min(axis=1) - half_width, values.max(axis=1) + half_width
