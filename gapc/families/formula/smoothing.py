"""The option ``smooth=``: which terms are penalised, and how the penalty fills their gaps."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np

from gapc._checks import number, suggest, whole
from gapc._types import Array
from gapc.core.sample import WorkingSample
from gapc.errors import ModelError, OptionError
from gapc.families.formula.parameters import INDICES, KINDS, Parameters
from gapc.families.formula.parser import Formula
from gapc.solver.penalties import LOG_LAMBDAS, Penalty, Roughness
from gapc.solver.structure import Factor, Structure

_HIGHEST_ORDER = 4
_MOST_PARAMETERS = 3000


@dataclass(frozen=True)
class Smooth:
    """A penalty on the roughness of one parameter of a formula, for the option ``smooth``.

    The fit minimises the deviance plus λ times the sum of the parameter's squared differences.

    Parameters
    ----------
    log_lambda : float, optional
        log₁₀ λ, from −6 to 16. By default it is chosen by BIC.
    order : int, default 2
        The order of the differences, from 1 to 4. A large λ leaves a constant at order 1, a line at
        order 2, and a parabola at order 3.

    Examples
    --------
    >>> import gapc
    >>> data = gapc.datasets.denmark("male").select(ages=(55, 89))
    >>> fit = gapc.fit("lc", data, smooth={"alpha": gapc.Smooth(7, order=3), "beta": gapc.Smooth()})
    >>> fit.n_params < gapc.fit("lc", data).n_params
    True
    """

    log_lambda: float | None = None
    _: KW_ONLY
    order: int = 2

    def __post_init__(self) -> None:
        object.__setattr__(
            self, "order", whole("order", self.order, minimum=1, maximum=_HIGHEST_ORDER)
        )
        if self.log_lambda is not None:
            low, high = LOG_LAMBDAS
            if not low <= number("log_lambda", self.log_lambda) <= high:
                raise OptionError(
                    f"Smooth takes the logarithm of lambda to base 10, from {low:g} to {high:g}, "
                    f"not {self.log_lambda:g}. For a lambda of a million, write Smooth(6)."
                )


def checked(smooth: Any, formula: Formula) -> dict[str, Smooth]:
    """A copy of the option, if every name in it is an estimated parameter of the formula."""
    if not isinstance(smooth, Mapping) or not all(isinstance(s, Smooth) for s in smooth.values()):
        raise OptionError(
            "smooth must map names to penalties, as in {'alpha': gapc.Smooth(), "
            "'kappa': gapc.Smooth(3)}."
        )
    known = [name for name, kind in KINDS.items() if formula.has(kind, free=name not in INDICES)]
    for name in smooth:
        if name not in known:
            raise OptionError(
                f"The formula has no estimated {name!r} to smooth.{suggest(name, known)} It has: "
                f"{', '.join(known) or 'none'}."
            )
    return dict(smooth)


@dataclass(frozen=True, eq=False)
class Smoothed:
    """One term's parameter with a penalty. Each run is a population's labels, gaps included."""

    name: str
    term: int
    factor: Factor
    smooth: Smooth
    runs: list[tuple[Array, Roughness]]

    def penalty(self) -> Penalty:
        assert self.factor.place is not None
        parts: list[Roughness | int] = []
        for piece, (labels, run) in zip(self.factor.dimension.pieces, self.runs, strict=True):
            before = int(self.factor.dimension.labels[piece].searchsorted(labels[0]))
            parts += [before, run, int(piece.stop - piece.start - before - run.seen.sum())]
        return Penalty.of(self.factor.place, parts, self.smooth.log_lambda)


def smoothed(smooth: Any, structure: Structure, sample: WorkingSample) -> list[Smoothed]:
    """The penalised blocks of a structure. An open age group lies off any curve, and is let be."""
    if smooth and structure.size > _MOST_PARAMETERS:
        raise ModelError(
            f"The model has {structure.size:,} parameters, and the limit with smoothing is "
            f"{_MOST_PARAMETERS:,}. Use fewer populations, terms, ages or years."
        )
    found = []
    for name, own in (smooth or {}).items():
        for product in structure.of_kind(KINDS[name]):
            term = structure.labels(product.kind).index(product.label)
            factor = product.index if name in INDICES else product.shape
            if factor.fixed is None and factor.dimension.name != "coefficient":
                labels = [factor.dimension.labels[piece] for piece in factor.dimension.pieces]
                if name == "gamma":  # cohorts at either end may be seen only where the shape is 0
                    ends = [np.flatnonzero(product.seen[one]) for one in factor.dimension.pieces]
                    labels = [one[i[0] : i[-1] + 1] for one, i in zip(labels, ends, strict=True)]
                runs = [_run(name, seen, own.order, sample) for seen in labels]
                found.append(Smoothed(name, term, factor, own, runs))
    return found


def _run(name: str, seen: Array, order: int, sample: WorkingSample) -> tuple[Array, Roughness]:
    layout = sample.layout
    if name in INDICES:
        positions = labels = np.arange(seen[0], seen[-1] + 1, sample.step)
    else:
        rows = layout.closed & (layout.ages >= seen[0]) & (layout.ages <= seen[-1])
        labels, positions = layout.ages[rows], layout.midpoints[rows]
    known = np.isin(labels, seen)
    if known.sum() <= order:
        raise ModelError(
            f"A penalty of order {order} needs at least {order + 1} values, and {name} has "
            f"{known.sum()}. Lower the order, or do not smooth it."
        )
    return labels, Roughness(positions, known, order)


def filled(
    parameters: Parameters, blocks: Sequence[Smoothed], axes: Mapping[str, Array]
) -> Parameters:
    """One population's parameters, with each gap in a smoothed one at its smoothest value."""
    for block in blocks:
        ((labels, run),) = block.runs
        if not run.seen.all():
            values = getattr(parameters, block.name).copy()
            places = axes[block.name].searchsorted(labels)
            column = values[..., block.term]
            column[..., places[~run.seen]] = column[..., places[run.seen]] @ run.filling.T
            parameters = replace(parameters, **{block.name: values})
    return parameters
