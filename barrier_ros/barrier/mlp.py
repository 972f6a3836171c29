"""A network with one hidden tanh layer, and proved bounds on it and its derivatives.

Training and proof share these formulas: `xp` is numpy or torch, and the arrays belong to it.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from barrier_ros.arrays import Floats

Array = Any

# Every bound is moved outward by this fraction of the summed magnitudes of its terms. A sum of
# 1,000 float64 terms rounds by less than an eighth of that.
PAD = 1e-12

_PEAK_CURVATURE_INPUT = math.atanh(1 / math.sqrt(3))
MAX_CURVATURE = 0.7699  # just above 4 / (3·√3), the largest |tanh''|


def peak_curvature_input(centre: Array, reach: Array, xp: Any) -> Array:
    """Return the |input| within `reach` of `centre` at which |tanh''| is largest."""
    # |tanh''| = 2·|tanh|·tanh' has one peak on each side of 0.
    distance = abs(centre)
    return xp.minimum((distance - reach).clip(min=_PEAK_CURVATURE_INPUT), distance + reach)


def _curvature_near(centre: Array, reach: Array, xp: Any) -> Array:
    value = xp.tanh(peak_curvature_input(centre, reach, xp))
    return 2 * value * (1 - value * value)


def length(vectors: Array) -> Array:
    """Return the Euclidean norms of `vectors` along the last axis."""
    # The constant keeps the gradient finite at zero, and only raises a bound.
    return ((vectors * vectors).sum(-1) + 1e-40) ** 0.5


@dataclass(frozen=True, eq=False)
class TanhNetwork:
    """The function `tanh(φ·hidden + bias)·out + φ·skip + offset` of the features φ.

    The names of the fields are tensor names in the ONNX graph, so they cannot change.
    """

    hidden: Array  # [features, units]
    bias: Array  # [units]
    out: Array  # [units]
    skip: Array  # [features]
    offset: Array  # []

    def __call__(self, features: Array, xp: Any = np) -> Array:
        """Return the output for each row of `features`."""
        units = xp.tanh(features @ self.hidden + self.bias)
        return units @ self.out + features @ self.skip + self.offset

    def rescaled(self, zero: Array, factor: Array) -> "TanhNetwork":
        """Return the network that computes `(self - zero) * factor`."""
        offset = (self.offset - zero) * factor
        return TanhNetwork(self.hidden, self.bias, self.out * factor, self.skip * factor, offset)

    def sensitivity(self) -> Floats:
        """Return a bound on how fast the output can change with each feature."""
        return np.asarray(abs(self.hidden) @ abs(self.out) + abs(self.skip))

    def pad(self, sizes: Floats) -> Floats:
        """Return a bound on the output's rounding error, for features no larger than `sizes`."""
        constant = abs(self.out) @ (1 + abs(self.bias)) + abs(self.offset)
        return np.asarray(PAD * ((1 + sizes) @ self.sensitivity() + constant))

    def enclose(self, middle: Floats, radius: Floats) -> tuple[Floats, Floats]:
        """Return lower and upper bounds on the boxes of features `middle` ± `radius`.

        Each is the better of an interval bound and a second-order Taylor bound.
        """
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
        """Return |∇B| at `features` in physical units. `gain` is the features per physical unit."""
        units = xp.tanh(features @ self.hidden + self.bias)
        return length((((1 - units * units) * self.out) @ self.hidden.T + self.skip) * gain)

    def derivatives_on_balls(
        self, gain: Array, middle: Array, radius: Array, xp: Any = np
    ) -> tuple[Array, Array]:
        """Return bounds on the norms of the gradient and the Hessian, on balls about `middle`.

        `middle` is in features. `radius` and both results are in physical units, and `gain` is the
        features per physical unit.
        """
        lengths = length(self.hidden.T * gain)
        centre = middle @ self.hidden + self.bias
        curvature = _curvature_near(centre, radius[:, None] * lengths, xp)
        hessian = curvature @ (abs(self.out) * lengths * lengths)
        return self.gradient_norms(gain, middle, xp) + radius * hessian, hessian

    def derivatives_everywhere(self, gain: Array) -> tuple[Array, Array]:
        """Return the bounds of `derivatives_on_balls` for all states, from the weights' norms."""
        weights = self.hidden.T * gain
        # tanh' lies within 1/2 of 1/2.
        middle = self.skip * gain + self.out @ weights / 2
        gradient = length(middle) + abs(self.out) @ length(weights) / 2
        spread = (weights.T * abs(self.out)) @ weights
        return gradient, MAX_CURVATURE * length(spread.reshape(-1))
