"""A network with one hidden tanh layer, and proved bounds on it and its derivatives.

Training and proof share these formulas: `xp` is numpy or torch, and the arrays are its own.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from barrier_ros.arrays import Floats

Array = Any

# Every bound is moved outward by this share of the summed sizes of its terms. A sum of 1,000
# float64 terms rounds by less than an eighth of that.
PAD = 1e-12

PEAK_CURVATURE_INPUT = math.atanh(1 / math.sqrt(3))
MAX_CURVATURE = 0.7699  # above 4 / (3·√3), the largest |tanh''|


def _curvature_near(centre: Array, reach: Array, xp: Any) -> Array:
    """The largest |tanh''| within `reach` of `centre`. It has one peak on each side of 0."""
    distance = abs(centre)
    nearest_peak = xp.minimum((distance - reach).clip(min=PEAK_CURVATURE_INPUT), distance + reach)
    value = xp.tanh(nearest_peak)
    return 2 * value * (1 - value * value)


def length(vectors: Array) -> Array:
    # The constant keeps the gradient finite at zero, and only raises a bound.
    return ((vectors * vectors).sum(-1) + 1e-40) ** 0.5


@dataclass(frozen=True, eq=False)
class TanhNetwork:
    """`tanh(φ·hidden + bias)·out + φ·skip + offset` on features φ."""

    hidden: Array  # [features, units]
    bias: Array  # [units]
    out: Array  # [units]
    skip: Array  # [features]
    offset: Array  # []

    def __call__(self, features: Array, xp: Any = np) -> Array:
        units = xp.tanh(features @ self.hidden + self.bias)
        return units @ self.out + features @ self.skip + self.offset

    def rescaled(self, zero: Array, factor: Array) -> "TanhNetwork":
        """The layer that computes `(self - zero) * factor`."""
        offset = (self.offset - zero) * factor
        return TanhNetwork(self.hidden, self.bias, self.out * factor, self.skip * factor, offset)

    def sensitivity(self) -> Floats:
        """How fast the output can change with each feature."""
        return np.asarray(abs(self.hidden) @ abs(self.out) + abs(self.skip))

    def pad(self, sizes: Floats) -> Floats:
        """More than the rounding of the output, for features no larger than `sizes`."""
        constant = abs(self.out) @ (1 + abs(self.bias)) + abs(self.offset)
        return np.asarray(PAD * ((1 + sizes) @ self.sensitivity() + constant))

    def enclose(self, middle: Floats, radius: Floats) -> tuple[Floats, Floats]:
        """Bounds on boxes of features: the better of an interval bound and a Taylor bound."""
        centre = middle @ self.hidden + self.bias
        reach = radius @ abs(self.hidden)
        linear = middle @ self.skip + self.offset

        below, above = np.tanh(centre - reach), np.tanh(centre + reach)
        interval = linear + (above + below) @ self.out / 2
        interval_spread = (above - below) @ abs(self.out) / 2 + radius @ abs(self.skip)

        units = np.tanh(centre)
        gradient = ((1 - units * units) * self.out) @ self.hidden.T + self.skip
        remainder = (_curvature_near(centre, reach, np) * reach * reach) @ abs(self.out) / 2
        taylor = linear + units @ self.out
        # Where tanh saturates, the rounding of its curvature grows with the reach squared.
        remainder += PAD * (reach * reach) @ abs(self.out)
        taylor_spread = (abs(gradient) * radius).sum(axis=1) + remainder

        pad = self.pad(abs(middle) + radius)
        return (
            np.maximum(interval - interval_spread, taylor - taylor_spread) - pad,
            np.minimum(interval + interval_spread, taylor + taylor_spread) + pad,
        )

    def gradient_norms(self, gain: Array, features: Array, xp: Any = np) -> Array:
        """|∇B| in physical units, given `gain`, the features per physical unit."""
        units = xp.tanh(features @ self.hidden + self.bias)
        return length((((1 - units * units) * self.out) @ self.hidden.T + self.skip) * gain)

    def derivatives_on_balls(
        self, gain: Array, middle: Array, radius: Array, xp: Any = np
    ) -> tuple[Array, Array]:
        """Bounds on the norms of the gradient and the Hessian, on balls about features.

        The radii and both results are in physical units.
        """
        lengths = length(self.hidden.T * gain)
        centre = middle @ self.hidden + self.bias
        curvature = _curvature_near(centre, radius[:, None] * lengths, xp)
        hessian = curvature @ (abs(self.out) * lengths * lengths)
        return self.gradient_norms(gain, middle, xp) + radius * hessian, hessian

    def derivatives_everywhere(self, gain: Array) -> tuple[Array, Array]:
        """The same two bounds for all states, from norms of the weights."""
        weights = self.hidden.T * gain
        # tanh' lies within 1/2 of 1/2.
        middle = self.skip * gain + self.out @ weights / 2
        gradient = length(middle) + abs(self.out) @ length(weights) / 2
        spread = (weights.T * abs(self.out)) @ weights
        return gradient, MAX_CURVATURE * length(spread.reshape(-1))
