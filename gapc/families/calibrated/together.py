"""The sources of a path's errors, and how several populations share them.

Each source has normal numbers for every part and knot, named by calendar year. So populations match
even if they end in different years, or have the states of different years' estimates. Every
population has the common term's numbers. A gap mixes its country's with those of one factor.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gapc._coupling import Gap, Tie
from gapc._types import Array
from gapc.families.calibrated.evidence import exposures_of
from gapc.families.calibrated.filtering import Posterior
from gapc.families.calibrated.knots import KNOTS
from gapc.families.calibrated.model import Model
from gapc.families.calibrated.parts import PARTS
from gapc.families.calibrated.reduction import nearest_orthonormal
from gapc.families.calibrated.system import System
from gapc.projection import History

_JITTER = 1e-10  # on a state whose parts have variance 1, so that rounding cannot make one negative


class Source(NamedTuple):
    """A term's error at the "start", its yearly "noise", or its "excess" in a pandemic's year."""

    term: str
    kind: str

    def system(self, model: Model) -> System:
        return model.reference.gap if self.term == "gap" else model.reference.common

    def root(self, model: Model) -> Array:
        """Of a year's covariance, in the whole model's state."""
        system = self.system(model)
        own = system.noise if self.kind == "noise" else system.excess
        root = np.zeros((len(model.transition), own.shape[1]))
        first = 0 if self.term == "gap" else model.first_common
        root[first : first + len(own)] = own
        return root


@lru_cache(4)
def starting_errors(posterior: Posterior, *, symmetric: bool = False) -> dict[str, Array]:
    """Each term's share of a root of the state's covariance, carried into the next year.

    The gap's is what is left once the common term is given. Only that takes the unsteadiness, for
    the rest offsets the common term's error where the data show no more than their sum.
    """
    model, size = posterior.model, len(posterior.mean)
    count = size - model.first_common
    common_first = np.roll(posterior.covariance, (count, count), (0, 1)) + _JITTER * np.eye(size)
    triangle = np.linalg.cholesky(common_first)
    root = model.transition @ np.roll(triangle, -count, 0)
    if symmetric:  # so that each column belongs to one state, whatever their order
        for own in slice(count), slice(count, None):
            root[:, own] = root[:, own] @ nearest_orthonormal(triangle[own, own]).T
    return {"common": root[:, :count], "gap": posterior.unsteadiness * root[:, count:]}


def root(posterior: Posterior, source: Source) -> Array:
    """What the source's `normals` add to the state."""
    model = posterior.model
    if source.kind == "start":
        own = starting_errors(posterior, symmetric=True)[source.term]
    else:
        own = source.root(model) * (posterior.unsteadiness if source.term == "gap" else 1.0)
    return own @ _by_knot(model, source)[0]


@lru_cache(64)
def _by_knot(model: Model, source: Source) -> tuple[Array, Array]:
    """Orthonormal rows that make a source's own normals from those for each part and knot, and the
    correlation of each of the latter between the sexes."""
    system, parameters = source.system(model), model.reference.parameters[source.term]
    if source.kind == "start":
        own = np.eye(model.first_common - system.size if source.term == "gap" else 0)
        places = {"start": slice(len(KNOTS))} | system.places
        shapes = {name: system.loading[:, place] for name, place in places.items()}
        shapes["own"], names = own, ["start", *PARTS[source.term], "own"]
    else:
        roots = system.noises if source.kind == "noise" else {"excess": system.excess}
        shapes = {name: system.loading @ own for name, own in roots.items() if own.size}
        names = list(shapes)
    width = max(len(KNOTS), *(shape.shape[1] for shape in shapes.values()))
    rows = []
    for name, shape in shapes.items():
        rows.append(np.zeros((shape.shape[1], len(names), width)))
        if shape.size:
            padded = np.pad(shape, ((0, width - len(shape)), (0, 0)))
            rows[-1][:, names.index(name)] = nearest_orthonormal(padded).T
    sexes = [parameters.get(f"{name}.sexes", _usual_correlation(model, source)) for name in names]
    return np.vstack(rows).reshape(-1, len(names) * width), np.repeat(sexes, width)


def _usual_correlation(model: Model, source: Source) -> float:
    """Between the sexes, for what has no estimate of its own."""
    parameters = model.reference.parameters[source.term]
    return float(np.median([parameters[name] for name in parameters if name.endswith(".sexes")]))


def normals(posterior: Posterior, source: Source, year: int, tie: Tie) -> Array:
    """Standard normal numbers by paths."""
    model, name = posterior.model, f"{source.term} {source.kind}"
    sexes = _by_knot(model, source)[1]
    if source.kind != "start":
        name = f"{name} {year}"
    if source.term == "common":
        return _of_sex(model, tie, name, sexes)
    found = _of_gap(model, tie, name, sexes)
    if source.kind == "start":  # which comes in part from the population's own sampling noise
        luck = tie.normal(f"luck {tie.kin.population}", len(found))
        found = tie.real**0.5 * found + (1 - tie.real) ** 0.5 * luck
    return found


def misfit(posterior: Posterior, tie: Tie) -> Array:
    """A standard normal number for each path, which is shared as the gap is."""
    sexes = np.array([_usual_correlation(posterior.model, Source("gap", "start"))])
    return _of_gap(posterior.model, tie, "misfit", sexes)[0]


def _of_gap(model: Model, tie: Tie, name: str, sexes: Array) -> Array:
    own, loading = _of_sex(model, tie, f"{name} {tie.kin.country}", sexes), tie.kin.loading
    if not loading:
        return own
    return loading * _of_sex(model, tie, f"{name} factor", sexes) + (1 - loading**2) ** 0.5 * own


def _of_sex(model: Model, tie: Tie, name: str, correlations: Array) -> Array:
    """From the sexes' normalised mean, and their difference."""
    mean = tie.normal(f"{name} mean", len(correlations))
    if model.reference.sex is None:
        return mean
    shares = ((1 + correlations[:, None]) / 2).astype(np.float32)
    sign = 1 if model.reference.sex == "female" else -1
    difference = tie.normal(f"{name} difference", len(correlations))
    mean *= np.sqrt(shares)
    difference *= sign * np.sqrt(1 - shares)
    return np.add(mean, difference, out=mean)


def gap_of(posterior: Posterior, history: History) -> Gap:
    model, gap, years = posterior.model, posterior.model.reference.gap, posterior.periods[-1]
    seen = history.seen.take(slice(len(history.grid.layout)), slice(None))
    exposures = (exposures_of(seen) * seen.weights)[:, seen.kept].mean(axis=1)
    deaths = exposures * model.reference_rates(years)[: len(exposures)]
    overall = deaths @ model.loadings[: len(deaths), : len(KNOTS)] @ gap.loading / deaths.sum()
    # Given the common term, as the surprises are while that is known.
    start = starting_errors(posterior)["gap"][: gap.size] / posterior.unsteadiness
    variance = np.sum((overall @ start) ** 2) + np.sum((overall @ gap.noise) ** 2)
    # A surprise has the year's sampling noise, and what the filter took up of earlier years'. If
    # the first is a share r of its variance, then for a wandering level both are 2r / (1 + r).
    share = 1 / (1 + deaths.sum() * variance)
    pairs = zip(posterior.periods, posterior.surprises.tolist(), strict=True)
    surprises = {period[0]: value for period, value in pairs if not np.isnan(value)}
    real = float((1 - share) / (1 + share))
    return Gap(history.population.label, model.reference.sex, surprises, real)
