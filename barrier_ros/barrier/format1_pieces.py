"""The two kinds of piece that make up a `level` barrier of format 1."""

from dataclasses import dataclass

import numpy as np

from barrier_ros.arrays import Floats
from barrier_ros.barrier.envelope import squash
from barrier_ros.barrier.mlp import PAD, TanhNetwork


@dataclass(frozen=True, eq=False)
class Format1Envelope:
    """The squashed distance to the nearest of some ellipsoids."""

    shapes: Floats  # [features, ellipsoids, features]; |φ·shape + offset| is 1 on the surface
    offsets: Floats  # [ellipsoids, features]

    def _coordinates(self, features: Floats) -> Floats:
        flat = features @ self.shapes.reshape(len(self.shapes), -1)
        flat += self.offsets.reshape(-1)
        return flat.reshape(len(features), *self.offsets.shape)

    def squared_distances(self, features: Floats) -> Floats:
        """Return the squared distances [samples, ellipsoids] for `features`."""
        coordinates = self._coordinates(features)
        return np.asarray(np.einsum("ijk,ijk->ij", coordinates, coordinates))

    def __call__(self, features: Floats) -> Floats:
        """Return the value at each row of `features`."""
        return np.asarray(squash(np.sqrt(self.squared_distances(features).min(axis=1))))

    def sensitivity(self) -> Floats:
        """Return a measure of how much each feature affects the value."""
        return np.asarray(abs(self.shapes).sum(axis=(1, 2)))

    def enclose(self, middle: Floats, radius: Floats) -> tuple[Floats, Floats]:
        """Return lower and upper bounds on the boxes of features `middle` ± `radius`."""
        centre = abs(self._coordinates(middle))
        reach = np.tensordot(radius + PAD * (1 + abs(middle) + radius), abs(self.shapes), axes=1)
        reach += PAD * abs(self.offsets)
        nearest = np.linalg.norm(np.maximum(centre - reach, 0.0), axis=2).min(axis=1)
        farthest = np.linalg.norm(centre + reach, axis=2).min(axis=1)
        return squash(nearest) - PAD, squash(farthest) + PAD


@dataclass(frozen=True, eq=False)
class Format1Guard:
    """A network that is close to 1 on one inflated unsafe set, and close to -1 elsewhere."""

    network: TanhNetwork

    def __call__(self, features: Floats) -> Floats:
        """Return the value at each row of `features`."""
        return np.asarray(np.tanh(self.network(features)))

    def sensitivity(self) -> Floats:
        """Return a bound on how fast the value can change with each feature."""
        return self.network.sensitivity()

    def enclose(self, middle: Floats, radius: Floats) -> tuple[Floats, Floats]:
        """Return lower and upper bounds on the boxes of features `middle` ± `radius`."""
        lower, upper = self.network.enclose(middle, radius)
        return np.tanh(lower) - PAD, np.tanh(upper) + PAD
