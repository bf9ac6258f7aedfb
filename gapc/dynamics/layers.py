"""Years that count in part.

A year of weight w is in a share w of the fits and out of the rest. So the weights make nested sets
of years, the layers, each fitted as if the other years were excluded. The forecast is the mean of
the layers' forecasts, and each path takes its errors from one layer. That suits any model, and
moves in proportion between the results for weights of 0 and of 1.
"""

from collections.abc import Iterator

import numpy as np

from gapc._coupling import in_common, part_of
from gapc._noise import Noise
from gapc._types import Array


def layers(weights: Array, fewest: int) -> list[tuple[float, Array]]:
    """Each layer's share and its years, as a mask. The shares sum to 1, and the widest is first.

    A layer with fewer than `fewest` years gives its share to the one before it.
    """
    levels = np.unique(weights[weights > 0])
    if len(levels) < 2:
        return [(1.0, weights > 0)]
    levels = levels[
        [0, *(n for n in range(1, len(levels)) if (weights >= levels[n]).sum() >= fewest)]
    ]
    shares = np.diff(np.r_[0, levels[:-1], weights.max()]) / weights.max()
    return [(float(share), weights >= level) for share, level in zip(shares, levels, strict=True)]


def shared_out(shares: list[float], noise: Noise) -> Iterator[tuple[int, Array, Noise]]:
    """For each layer that has any paths: its place, the rows of its paths, and their noise."""
    if noise.generator is None or len(shares) == 1:
        yield 0, np.arange(noise.n_paths), noise
        return
    # A stream apart, so that a layer that has every path draws just what it would alone.
    chosen = in_common(noise, lambda source, n: source.spawn(1)[0].choice(len(shares), n, p=shares))
    for place in np.unique(chosen):
        rows = np.flatnonzero(chosen == place)
        yield int(place), rows, part_of(noise, rows)
