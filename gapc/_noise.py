"""The one source of randomness in a projection."""

from functools import cache

import numpy as np

from gapc._checks import whole
from gapc._types import Array, Seed


class Noise:
    """Random draws for a block of paths, or zeros for the central forecast.

    A model that takes all its randomness from here needs one method for both forecasting and
    simulating.

    Parameters
    ----------
    n_paths : int, default 1
        The number of paths in the block.
    generator : numpy.random.Generator, optional
        The source of the draws, also of those that are not normal. Without one, as in the central
        forecast, every draw is 0. Both arguments are kept as attributes.

    Examples
    --------
    >>> import gapc
    >>> gapc.Noise().normal(3).tolist()
    [[0.0, 0.0, 0.0]]
    """

    def __init__(self, n_paths: int = 1, generator: np.random.Generator | None = None) -> None:
        self.n_paths = n_paths
        self.generator = generator

    def normal(self, *shape: int) -> Array:
        """Draw standard normal numbers for every path, or zeros for the central forecast.

        Parameters
        ----------
        *shape : int
            The size of one path's draws.

        Returns
        -------
        ndarray
            Of shape ``(n_paths, *shape)``.

        Examples
        --------
        >>> import gapc
        >>> import numpy as np
        >>> gapc.Noise(100, np.random.default_rng(1)).normal(30, 2).shape
        (100, 30, 2)
        """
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


def branches(noise: Noise, *keys: int) -> list[Noise]:
    """Independent noise for each key. How much is drawn from one moves none of the others."""
    if noise.generator is None:
        return [noise] * len(keys)
    root = entropy(noise.generator)
    return [Noise(noise.n_paths, stream(root, key)) for key in keys]


def quick_normal(generator: np.random.Generator, rows: int, columns: int) -> Array:
    """Standard normals in single precision, several times as fast as NumPy's.

    Each is one of 65,536 quantiles, which reach 4.3. They are for sums of many such numbers.
    """
    words = generator.integers(2**64, size=-(-rows * columns // 4), dtype=np.uint64)
    places = words.astype("<u8", copy=False).view("<u2")[: rows * columns]
    return _normal_quantiles().take(places, mode="wrap").reshape(rows, columns)


@cache
def _normal_quantiles() -> Array:
    from scipy.special import ndtri

    return ndtri((np.arange(2**16) + 0.5) / 2**16).astype(np.float32)
