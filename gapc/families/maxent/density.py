"""The distribution of greatest entropy that has given moments, for many sets at once.

It is the exponential of a polynomial in age, whose coefficients minimise a convex function. Moments
are rows of: the mean, the variance, then the standardised moments from the third on.
"""

import math

import numpy as np

from gapc._types import Array

_DECREMENT = 1e-14
_MOST_STEPS = 100
_BATCH = 2000


def moments_of(d: Array, ages: Array, count: int) -> Array:
    """The moments of each row of a table of distributions."""
    mean = d @ ages
    centred = ages - mean[:, None]
    variance = (d * centred**2).sum(axis=1)
    standard = centred / np.sqrt(variance)[:, None]
    higher = [(d * standard**power).sum(axis=1) for power in range(3, count + 1)]
    return np.column_stack([mean, variance, *higher])


class Rebuilder:
    """Works in powers of age standardised by one set of moments, so every sum is a product of
    matrices."""

    def __init__(self, ages: Array, typical: Array) -> None:
        self.count = len(typical)
        self._mean, self._sd = typical[0], math.sqrt(typical[1])
        self._z = (ages - self._mean) / self._sd
        self._powers = self._z[:, None] ** np.arange(2 * self.count + 1)
        self._terms = np.ascontiguousarray(self._powers[:, 1 : self.count + 1].T)

    def densities(self, coefficients: Array) -> Array:
        """Probabilities along a new last axis."""
        return self._normalised(coefficients)[0]

    def possible(self, moments: Array) -> Array:
        """Whether some distribution on the range of ages has these moments (Hausdorff's test)."""
        raw, (low, high) = self._raw(moments), self._z[[0, -1]]
        if self.count % 2:
            sequences = [raw[:, 1:] - low * raw[:, :-1], high * raw[:, :-1] - raw[:, 1:]]
        else:
            sequences = [raw, (low + high) * raw[:, 1:-1] - low * high * raw[:, :-2] - raw[:, 2:]]
        possible = np.ones(len(raw), dtype=bool)
        for sequence in sequences:
            order = np.arange((sequence.shape[1] + 1) // 2)
            possible &= np.linalg.eigvalsh(sequence[:, order[:, None] + order])[:, 0] > 1e-6
        return possible

    def solve(self, moments: Array, start: Array | None = None) -> tuple[Array, Array]:
        """Coefficients for each row of moments, and whether each was found."""
        if start is None:
            start = -0.5 * np.eye(self.count)[1]  # the normal distribution
        coefficients = np.array(np.broadcast_to(start, moments.shape))
        found = np.zeros(len(moments), dtype=bool)
        targets = self._raw(moments)[:, 1:]
        for first in range(0, len(moments), _BATCH):
            part = slice(first, first + _BATCH)
            self._newton(targets[part], coefficients[part], found[part])
        return coefficients, found

    def _newton(self, targets: Array, coefficients: Array, found: Array) -> None:
        order = np.arange(1, self.count + 1)
        active = np.arange(len(targets))
        density, log_total = self._normalised(coefficients)
        for _ in range(_MOST_STEPS):
            raw = density @ self._powers
            hessian = raw[:, order[:, None] + order] - raw[:, order, None] * raw[:, None, order]
            hessian[:, order - 1, order - 1] += 1e-13 * raw[:, 2 * order] + 1e-30
            gradient = raw[:, order] - targets[active]
            step = -np.linalg.solve(hessian, gradient[:, :, None])[:, :, 0]
            decrement = -(gradient * step).sum(axis=1)
            found[active] = np.abs(decrement) < _DECREMENT
            going = decrement >= _DECREMENT
            active, step, decrement = active[going], step[going], decrement[going]
            density, log_total = density[going], log_total[going]
            if not len(active):
                return
            # A step may lift the thin tails enormously, so it is cut until the function falls.
            waiting = np.arange(len(active))
            for length in 0.4 ** np.arange(40):
                rows, move = active[waiting], length * step[waiting]
                trial, trial_total = self._normalised(coefficients[rows] + move)
                fall = log_total[waiting] - trial_total + (move * targets[rows]).sum(axis=1)
                good = fall >= 1e-4 * length * decrement[waiting] - 1e-13
                coefficients[rows[good]] += move[good]
                density[waiting[good]], log_total[waiting[good]] = trial[good], trial_total[good]
                waiting = waiting[~good]
                if not len(waiting):
                    break

    def _normalised(self, coefficients: Array) -> tuple[Array, Array]:
        exponent = coefficients @ self._terms
        top = exponent.max(axis=-1, keepdims=True)
        exponent -= top
        density = np.exp(np.maximum(exponent, -300, out=exponent), out=exponent)
        total = density.sum(axis=-1, keepdims=True)
        density /= total
        return density, (top + np.log(total))[..., 0]

    def _raw(self, moments: Array) -> Array:
        """Moments of the shared standardised age about 0, from the 0th on."""
        shift, scale = (moments[:, 0] - self._mean) / self._sd, np.sqrt(moments[:, 1]) / self._sd
        own = [1.0, 0.0, 1.0, *moments[:, 2:].T]
        return np.column_stack(
            [
                sum(math.comb(n, k) * own[k] * scale**k * shift ** (n - k) for k in range(n + 1))
                for n in range(self.count + 1)
            ]
        )
