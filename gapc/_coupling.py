"""Noise that is correlated between populations, and standard normal within each.

A model's standardised past shocks are the orthonormal columns of a matrix U, years by indices.
Every population makes its future shocks as U'w, from one vector w of normal draws. Its own are
then independent and standard, so its distribution is what it would be alone. Two populations'
shocks have the covariance U'V, which is that of their pasts. No joint matrix is factorised, so
there may be more indices than years.

Draws that have no past are correlated number by number, as the populations' overall levels of
mortality have been. The calibrated projection has a model of its own for what populations share, so
it takes a `Tie`, and asks for shared numbers by name.

Populations are matched draw by draw, in the order in which their model asks. All of them end in
the same year, so an array that is shorter in one population is matched to the end of the others'.
"""

from __future__ import annotations

import hashlib
import math
import zlib
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple, TypeAlias

import numpy as np

from gapc._noise import Noise, quick_normal, stream
from gapc._types import Array
from gapc.errors import collected, warn

Key: TypeAlias = tuple[str, int]
"""A kind of draw, and how many of that kind a path has taken before."""

FEWEST_SHOCKS = 3
_SURVEYED_PATHS = 50
_LEVEL = "level"
_PART = 2**18  # numbers drawn at a time


@dataclass(frozen=True, eq=False)
class Past:
    """The errors of some indices, by the labels of a `clock`: year or cohort.

    Future errors are standard normal rows times `factor`.
    """

    clock: str
    labels: Array
    errors: Array
    factor: Array

    def orthonormal(self, labels: Array) -> Array:
        """The standardised errors at these labels, as near to orthonormal columns as can be."""
        result = np.zeros((len(labels), len(self.factor)))
        _, rows, own = np.intersect1d(labels, self.labels, return_indices=True)
        if len(rows) >= FEWEST_SHOCKS:
            sizes = np.maximum(np.linalg.norm(self.factor, axis=0), 1e-300)
            shocks = self.errors[own] / sizes @ np.linalg.pinv(self.factor / sizes, 1e-8)
            left, values, right = np.linalg.svd(shocks - shocks.mean(axis=0), full_matrices=False)
            result[rows] = left * (values > 1e-6 * values[0]) @ right
        return result


class Gap(NamedTuple):
    """What shows how a population's gap from the reference countries moves with others'.

    `real` is the share of the variance of its `surprises`, by year, that is not sampling noise.
    """

    label: str | None
    sex: str | None
    surprises: dict[int, float]
    real: float


class Kin(NamedTuple):
    """The numbers of a population and of its country, and its loading on what all gaps share."""

    population: int
    country: int
    loading: float


class Tie(NamedTuple):
    """One party's place among the others, for some `rows` of its paths."""

    kin: Kin
    real: float
    side: _Side
    rows: Array

    def normal(self, name: str, count: int) -> Array:
        """Numbers by paths, which are the same for every party that asks by this name."""
        key = int.from_bytes(hashlib.blake2b(name.encode(), digest_size=8).digest(), "little")
        generator = stream(self.side.root, 2, key)
        numbers = quick_normal(generator, count, self.side.n_paths)
        return numbers if len(self.rows) == self.side.n_paths else numbers[:, self.rows]


class Coupling:
    """What ties several parties' draws together. It is learnt from one trial draw by each.

    `levels` has a row of length 1 for each party, whose products are the correlations for draws
    that have no past. Parties that have `gaps` are independent in them until they are given `kin`.
    """

    def __init__(self, draws: Sequence[Callable[[Noise], object]], levels: Array) -> None:
        self.levels = levels
        self.gaps: dict[int, Gap] = {}
        self.kin: dict[int, Kin] = {}
        self.shapes: dict[Key, tuple[int, ...]] = {}
        self.bases: dict[Key, tuple[Array, Array]] = {}
        surveys = [_Survey(self, party, 0, _SURVEYED_PATHS) for party in range(len(draws))]
        with collected():
            for draw, survey in zip(draws, surveys, strict=True):
                draw(_Linked(survey, np.arange(_SURVEYED_PATHS)))
        for key in self.shapes:
            if pasts := [survey.pasts[key] for survey in surveys if survey.pasts[key]]:
                self.bases[key] = _basis(pasts)
        unmatched = {
            key[0] for key, (labels, _) in self.bases.items() if len(labels) < FEWEST_SHOCKS
        }
        for clock in sorted(unmatched):
            warn(
                "uncorrelated-paths",
                f"The populations' dynamics share too few {clock}s to measure a correlation, so "
                "their shocks are drawn independently. Use a longer lookback, or the same years.",
            )

    def world(self, noise: Noise) -> Callable[[int], Noise]:
        """Each party's noise for one block. Generators in the same state give the same world."""
        if noise.generator is None:
            return lambda party: noise
        root, rows = int(noise.generator.integers(2**63)), np.arange(noise.n_paths)
        return lambda party: _Linked(_Side(self, party, root, len(rows)), rows)


def _basis(pasts: list[list[Past]]) -> tuple[Array, Array]:
    """The labels that every party has, and orthonormal columns that span the errors there."""
    labels = reduce(np.intersect1d, (np.concatenate([p.labels for p in own]) for own in pasts))
    columns = np.hstack([past.orthonormal(labels) for own in pasts for past in own])
    if columns.shape[1] >= len(labels):
        return labels, np.eye(len(labels))
    basis, triangle = np.linalg.qr(columns)
    return labels, basis * np.where(triangle.diagonal() < 0, -1.0, 1.0)


class _Side:
    """One party's draws for one block. No path takes the same common numbers twice."""

    def __init__(self, coupling: Coupling, party: int, root: int, n_paths: int) -> None:
        self.coupling, self.party, self.root, self.n_paths = coupling, party, root, n_paths
        self.own = stream(root, 0, party)
        self._taken: dict[str, Array] = {}
        self._common: dict[Key, Array] = {}

    def key(self, kind: str, rows: Array) -> Key:
        taken = self._taken.setdefault(kind, np.zeros(self.n_paths, dtype=int))
        number = int(taken[rows].max())
        taken[rows] = number + 1
        return kind, number

    def generator(self, key: Key, part: int = 0) -> np.random.Generator:
        """A stream that every party can make."""
        return stream(self.root, 1, zlib.crc32(key[0].encode()), key[1], part)

    def normal(self, key: Key, shape: tuple[int, ...], past: Past | None, rows: Array) -> Array:
        full = self.coupling.shapes.get(key)
        if full is None or (np.array(shape) > full).any():  # too rare to have been in the trial
            return self.own.standard_normal((len(rows), *shape))
        if past is None:
            ends = (slice(most - size, None) for most, size in zip(full, shape, strict=True))
            return self._by_level(key, full)[(slice(None), *ends)][rows]
        labels, basis = self.coupling.bases[key]
        if key not in self._common:
            size = self.n_paths, full[0], basis.shape[1]
            self._common[key] = self.generator(key).standard_normal(size)
        loadings = basis.T @ past.orthonormal(labels)
        shocks = self._common[key][rows, full[0] - shape[0] :] @ loadings
        lacking, directions = np.linalg.eigh(np.eye(shape[1]) - loadings.T @ loadings)
        if lacking[-1] > 1e-9:
            rest = directions * np.sqrt(lacking * (lacking > 1e-9)) @ directions.T
            shocks += self.own.standard_normal(shocks.shape) @ rest
        return shocks

    def _by_level(self, key: Key, shape: tuple[int, ...]) -> Array:
        if key not in self._common:
            self._common[key] = total = np.zeros((self.n_paths, *shape))
            loadings = self.coupling.levels[self.party]
            for part in np.flatnonzero(loadings).tolist():
                total += loadings[part] * self.generator(key, part).standard_normal(total.shape)
        return self._common[key]


class _Survey(_Side):
    """A side that notes what is asked of it."""

    def __init__(self, coupling: Coupling, party: int, root: int, n_paths: int) -> None:
        super().__init__(coupling, party, root, n_paths)
        self.pasts: dict[Key, list[Past]] = defaultdict(list)

    def normal(self, key: Key, shape: tuple[int, ...], past: Past | None, rows: Array) -> Array:
        shapes = self.coupling.shapes
        shapes[key] = tuple(map(max, shapes.get(key, shape), shape))
        if past is not None:
            self.pasts[key].append(past)
        return self.own.standard_normal((len(rows), *shape))


class _Linked(Noise):
    """The noise of some rows of a side."""

    def __init__(self, side: _Side, rows: Array, past: Past | None = None) -> None:
        super().__init__(len(rows), side.own)
        self.side, self.rows, self.past = side, rows, past

    def normal(self, *shape: int) -> Array:
        kind = f"{_LEVEL} {len(shape)}" if self.past is None else self.past.clock
        return self.side.normal(self.side.key(kind, self.rows), shape, self.past, self.rows)


def following(noise: Noise, past: Past | None) -> Noise:
    """The noise for steps by indices that carry on these errors."""
    return _Linked(noise.side, noise.rows, past) if isinstance(noise, _Linked) else noise


def tie_of(noise: Noise, gap: Callable[[], Gap]) -> Tie | None:
    """What ties a calibrated draw to other populations', if there are any."""
    if not isinstance(noise, _Linked):
        return None
    side, own = noise.side, gap()
    if isinstance(side, _Survey):
        side.coupling.gaps.setdefault(side.party, own)
        return None
    apart = Kin(-1 - side.party, -1 - side.party, 0.0)  # too rare to have been in the trial
    return Tie(side.coupling.kin.get(side.party, apart), own.real, side, noise.rows)


def part_of(noise: Noise, rows: Array) -> Noise:
    """The noise of some of the paths."""
    if isinstance(noise, _Linked):
        return _Linked(noise.side, noise.rows[rows], noise.past)
    return Noise(len(rows), noise.generator)


def in_parts(noise: Noise, *shape: int) -> Iterator[tuple[slice, Array]]:
    """The numbers of ``noise.normal(*shape)``, a few paths at a time, in little memory."""
    length = (
        noise.n_paths if isinstance(noise, _Linked) else max(_PART // max(math.prod(shape), 1), 1)
    )
    for start in range(0, noise.n_paths, length):
        count = min(length, noise.n_paths - start)
        some = noise if count == noise.n_paths else Noise(count, noise.generator)
        yield slice(start, start + count), some.normal(*shape)


def unshared(noise: Noise) -> Noise:
    """The noise for what belongs to one population alone, such as sampling error."""
    return Noise(noise.n_paths, noise.generator)


def in_common(noise: Noise, draw: Callable[[np.random.Generator, int], Array]) -> Array:
    """One value for each path, such as a choice of model, which holds for every population."""
    if isinstance(noise, _Linked):
        generator = noise.side.generator(noise.side.key("choice", noise.rows))
        return draw(generator, noise.side.n_paths)[noise.rows]
    assert noise.generator is not None
    return draw(noise.generator, noise.n_paths)


def uniform(noise: Noise) -> Array:
    """A number between 0 and 1 for each path."""
    if isinstance(noise, _Linked):
        from scipy.special import ndtr

        return np.minimum(ndtr(noise.normal()), 1 - 1e-12)
    assert noise.generator is not None
    return noise.generator.random(noise.n_paths)
