"""Constraints derived from the formula: one choice among the parameters that give the same rates.

Estimated age shapes are made orthogonal and scaled. With the shapes held, the model is linear,
and along its null space the cohort indices are made as small as possible, then the period
indices, then the trends. The static age term takes the rest.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gapc._types import Array
from gapc.predictors.gapc_family.design import INDEX_AXES, Design
from gapc.predictors.gapc_family.rank import NullSpace, null_space

_BALANCED = 0.2  # a shape whose sum is below this share of its absolute sum has two signs
_TRENDS = ("linear", "quadratic", "cubic", "quartic")


@dataclass(frozen=True, eq=False)
class Stage:
    """The null `directions` that move some parameters, and how far to go along each.

    Once the stage is applied, the parameters in `rows` are orthogonal to the directions.
    """

    kind: str
    rows: Array
    directions: Array
    amounts: Array


@dataclass(frozen=True, eq=False)
class Gauge:
    """The linear constraints of a design with its shapes held. `seen` parameters have data."""

    stages: tuple[Stage, ...]
    seen: Array

    def apply(self, theta: Array) -> Array:
        """The parameters that meet the constraints. The map is linear."""
        for stage in self.stages:
            theta = theta - theta[..., stage.rows] @ stage.amounts.T @ stage.directions.T
        return theta


def constrain(
    design: Design, theta: Array, used: Array, null: NullSpace, like: Array | None = None
) -> tuple[Array, Gauge]:
    """The same rates under the derived constraints. `null` is that of the design."""
    theta = normalise(design, theta * null.seen, like)
    linear = design.given(theta) if design.bilinear else design
    if design.bilinear:
        null = null_space(linear, used)
    gauge = _gauge(design, linear, null)
    return normalise(design, gauge.apply(theta), like), gauge


def normalise(design: Design, theta: Array, like: Array | None = None) -> Array:
    """Make the estimated shapes orthogonal, to the given ones too, and scale each to sum to 1.

    One with two signs is scaled by its absolute values instead. Bootstrap replicates take their
    signs, and the choice between the two scalings, from the parameters that they are `like`.
    """
    theta = theta.copy()
    for kind in INDEX_AXES:
        free, given = _free_and_given(design, kind)
        if not free:
            continue
        shapes = np.stack([design.shape(theta, n) for n in free], axis=-1)
        indices = np.stack([design.index(theta, n) for n in free], axis=-2)
        if given:
            basis = np.stack([design.shape(theta, n) for n in given], axis=-1)
            sizes = np.maximum(np.linalg.norm(basis, axis=0), 1e-300)
            overlap = (np.linalg.pinv(basis / sizes, 1e-10) / sizes[:, None]) @ shapes
            shapes, moved = shapes - basis @ overlap, overlap @ indices
            for place, number in enumerate(given):
                theta[..., design.index_places[number]] += moved[..., place, :]
        if len(free) > 1:
            shapes, indices = _orthogonal(shapes, indices)
        for place, number in enumerate(free):
            size = _size(shapes[..., place], None if like is None else design.shape(like, number))
            theta[..., design.shape_places[number]] = shapes[..., place] / size
            theta[..., design.index_places[number]] = indices[..., place, :] * size
    return theta


def in_words(design: Design, theta: Array, gauge: Gauge) -> list[str]:
    """The constraints as sentences."""
    lines = []
    for kind in INDEX_AXES:
        free, given = _free_and_given(design, kind)
        for number in free:
            what = "absolute values of the" if _has_two_signs(design.shape(theta, number)) else ""
            sums = "sum" if what else "sums"
            name = design.columns[number].name
            lines.append(" ".join(f"The {what} age shape of {name} {sums} to 1.".split()))
        if len(free) > 1:
            lines.append(f"The estimated {kind} shapes are orthogonal, and so are their indices.")
        if free and given:
            lines.append(f"Each estimated {kind} shape is orthogonal to the given ones.")
    for stage in reversed(gauge.stages):
        lines += _stage_in_words(design, stage, gauge.seen)
    if design.level_cohorts:
        lines.append("gamma has no linear trend: the approximate constraint, which restricts the fit.")
    return lines or ["None are needed."]


def _gauge(design: Design, linear: Design, null: NullSpace) -> Gauge:
    places = linear.places_in(design)
    seen, scale = np.zeros(design.size, dtype=bool), np.ones(design.size)
    vectors = np.zeros((design.size, null.vectors.shape[1]))
    seen[places], scale[places], vectors[places] = null.seen, null.scale, null.vectors
    stages = []
    for kind in ("cohort", "period", "trend"):
        member = np.zeros(design.size, dtype=bool)
        for block in design.blocks:
            member[block.place] = design.columns[block.column].kind == kind
        rows = np.flatnonzero(member & seen)
        if not len(rows) or not vectors.size:
            continue
        part = vectors[rows] / scale[rows, None]
        _, sizes, turn = np.linalg.svd(part, full_matrices=len(rows) < vectors.shape[1])
        count = int((sizes > 1e-6).sum())
        moving, vectors = vectors @ turn[:count].T, vectors @ turn[count:].T
        if count:
            basis, triangle = np.linalg.qr(moving[rows])
            stages.append(Stage(kind, rows, np.linalg.solve(triangle.T, moving.T).T, basis.T))
    return Gauge(tuple(stages), seen)


def _stage_in_words(design: Design, stage: Stage, seen: Array) -> list[str]:
    lines, named = [], 0
    for number in design.numbers(stage.kind) if stage.kind in INDEX_AXES else []:
        rows = np.arange(design.size)[design.index_places[number]]
        times = np.linspace(-1, 1, len(rows))[seen[rows]]
        powers = np.linalg.qr(np.vander(times, len(_TRENDS) + 1, increasing=True))[0]
        inside = stage.amounts[:, np.isin(stage.rows, rows)] @ powers
        count = int(np.cumprod(np.linalg.norm(inside, axis=0) > 1 - 1e-8).sum())
        if count:
            symbol = "kappa" if stage.kind == "period" else "gamma"
            trends = ", ".join(_TRENDS[: count - 1])
            trends = f" and has no {' or '.join(trends.rsplit(', ', 1))} trend" if trends else ""
            lines.append(f"{symbol} of {design.columns[number].name} sums to 0{trends}.")
        named += count
    if others := len(stage.amounts) - named:
        lines.append(
            f"The {stage.kind} parameters are as small as possible along {others} "
            f"{'more ' * bool(named)}direction(s) that leave the rates alone."
        )
    return lines


def _free_and_given(design: Design, kind: str) -> tuple[list[int], list[int]]:
    numbers = design.numbers(kind)
    free = [number for number in numbers if design.columns[number].bilinear]
    return free, [number for number in numbers if number not in free]


def _orthogonal(shapes: Array, indices: Array) -> tuple[Array, Array]:
    """The singular value decomposition of the product, without forming it."""
    left, first = np.linalg.qr(shapes)
    right, second = np.linalg.qr(indices.swapaxes(-1, -2))
    u, sizes, vt = np.linalg.svd(first @ second.swapaxes(-1, -2))
    return left @ u, sizes[..., None] * (vt @ right.swapaxes(-1, -2))


def _has_two_signs(shape: Array) -> bool:
    return bool(abs(shape.sum()) < _BALANCED * np.abs(shape).sum())


def _size(shape: Array, like: Array | None) -> Array:
    model = shape if like is None else like
    if not _has_two_signs(model):
        size = shape.sum(axis=-1)
    elif like is None:
        size = np.abs(shape).sum() * np.sign(shape[np.abs(shape).argmax()])
    else:
        size = np.abs(shape).sum(axis=-1) * np.sign(shape @ like)
    return np.where(size == 0, 1.0, size)[..., None]
