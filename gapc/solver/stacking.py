"""Several populations as one problem, in which some blocks are shared.

The cells are laid end to end. A shared block runs along the labels that any population has, and
another along each population's labels in turn.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import accumulate, pairwise

import numpy as np

from gapc._types import Array
from gapc.solver.likelihood import Likelihood
from gapc.solver.structure import Dimension, Factor, Member, Product, Structure


def stack(structures: Sequence[Structure], shares: Sequence[tuple[bool, bool]]) -> Structure:
    """The structures of one formula. `shares` says if each term's shape and index are shared."""
    dimensions: dict[tuple[str, bool], Dimension] = {}

    def along(own: list[Dimension], shared: bool) -> Dimension:
        if (key := (own[0].name, shared)) not in dimensions:
            dimensions[key] = _united(own) if shared else _in_turn(own)
        return dimensions[key]

    def joined(factors: list[Factor], shared: bool) -> Factor:
        dimension = along([factor.dimension for factor in factors], shared)
        fixed, weights = np.empty(len(dimension)), np.zeros(len(dimension))
        for number, factor in enumerate(factors):
            places = _places(dimension, factor.dimension, number)
            weights[places] = np.maximum(weights[places], factor.weights)
            if factor.fixed is not None:
                fixed[places] = factor.fixed
        if factors[0].fixed is None:
            return Factor(dimension, weights=weights)
        return Factor(dimension, fixed)

    products = []
    for terms, share in zip(
        zip(*(s.products for s in structures), strict=True), shares, strict=True
    ):
        # A known shape is the same in every population. A known index has each one's own years.
        first = terms[0]
        shape = joined([term.shape for term in terms], share[0] or first.shape.fixed is not None)
        index = joined([term.index for term in terms], share[1] and first.index.fixed is None)
        products.append(Product(first.kind, first.label, shape, index))
    whole = Structure(
        products,
        along([structure.age for structure in structures], True),
        along([structure.year for structure in structures], False),
        np.concatenate([structure.elapsed for structure in structures]),
    )
    for number, cells in enumerate(_slices([structure.n_cells for structure in structures])):
        places = np.empty(structures[number].size, dtype=int)
        for (own, _), (block, _) in zip(structures[number].blocks, whole.blocks, strict=True):
            assert block.place is not None
            places[own.place] = block.place.start + _places(block.dimension, own.dimension, number)
            whole.shared[block.place] = not block.dimension.parts
        whole.members.append(Member(structures[number], cells, places))
    return whole


def end_to_end(likelihoods: Sequence[Likelihood]) -> Likelihood:
    """The likelihood of all the cells."""
    arrays = {
        name: np.concatenate([getattr(likelihood, name) for likelihood in likelihoods])
        for name in ("deaths", "exposures", "weights")
    }
    return replace(likelihoods[0], **arrays)  # type: ignore[arg-type]


def _united(dimensions: list[Dimension]) -> Dimension:
    labels = np.unique(np.concatenate([one.labels for one in dimensions]))
    of_cell = np.concatenate([labels.searchsorted(one.labels)[one.of_cell] for one in dimensions])
    return Dimension(dimensions[0].name, labels, of_cell)


def _in_turn(dimensions: list[Dimension]) -> Dimension:
    parts = _slices([len(one) for one in dimensions])
    of_cell = [part.start + one.of_cell for part, one in zip(parts, dimensions, strict=True)]
    labels = np.concatenate([one.labels for one in dimensions])
    return Dimension(dimensions[0].name, labels, np.concatenate(of_cell), parts)


def _places(whole: Dimension, own: Dimension, number: int) -> Array:
    """Where one population's labels lie in the joint dimension."""
    if whole.parts:
        return whole.parts[number].start + np.arange(len(own))
    return whole.labels.searchsorted(own.labels)


def _slices(lengths: list[int]) -> tuple[slice, ...]:
    return tuple(slice(*ends) for ends in pairwise(accumulate(lengths, initial=0)))
