"""The one source of randomness in a projection."""

import numpy as np

from gapc._checks import whole
from gapc._types import Array, Seed


class Noise:
    """Random draws for a block of paths, or zeros for the central forecast.

    A model that takes all its randomness from here needs one method for both forecasting and
    simulating.

    Attributes
    ----------
    n_paths : int
        The number of paths in the block; 1 for the central forecast.
    generator : numpy.random.Generator or None
        For draws that are not normal. None for the central forecast.
    """

    def __init__(self, n_paths: int = 1, generator: np.random.Generator | None = None) -> None:
        self.n_paths = n_paths
        self.generator = generator

    def normal(self, *shape: int) -> Array:
        """Standard normal draws of shape ``(n_paths, *shape)``; zeros for the forecast."""
        if self.generator is None:
            return np.zeros((self.n_paths, *shape))
        return self.generator.standard_normal((self.n_paths, *shape))

    def __repr__(self) -> str:
        return "<Noise: none>" if self.generator is None else f"<Noise: {self.n_paths:,} paths>"


def entropy(seed: Seed) -> int:
    """A whole number that stands for the seed, so that a run can be repeated in pieces."""
    if seed is None:
        seed = np.random.default_rng()
    if isinstance(seed, np.random.SeedSequence):
        seed = np.random.default_rng(seed)
    if isinstance(seed, np.random.Generator):
        return int(seed.integers(2**63))
    return whole("seed", seed, minimum=0)


def stream(root: int, *key: int) -> np.random.Generator:
    """The generator for one piece of a run. It depends on the key, never on the worker."""
    return np.random.default_rng(np.random.SeedSequence(root, spawn_key=key))
