"""Where the solver starts, and which of several climbs wins.

With an estimated age shape and a cohort term, a linear trend can sit in the period index or in
the cohort index. A ridge at infinity, whose limit is the APCI model, splits the likelihood in two,
and a start on the wrong side climbs it for ever. So one start is made on each side. A
covariate with a known shape makes such a ridge too, since the estimated shape can tend to its own.
"""

import numpy as np

from gapc._types import Array
from gapc.solver.newton import Climb
from gapc.solver.problem import Problem
from gapc.solver.structure import Product

_SHARES = (0.0, 1.5)
_FURTHER_SHARES = (-1.0, 0.6, 3.0)
_RACE_AFTER = 6
_PROVEN_AFTER = 40


def maximise(problem: Problem) -> Climb:
    """The best of the climbs from the deterministic starts."""
    structure = problem.structure
    if not structure.bilinear:
        return Climb(problem, _linear_start(problem)).run()
    cohorts = structure.of_kind("cohort") and not len(problem.restrictions)
    if not cohorts and not structure.coefficients:
        return Climb(problem, _start(problem, 0.0)).run()
    climbs = _race([Climb(problem, _start(problem, share)) for share in _SHARES])
    free_cohort = any(product.bilinear for product in structure.of_kind("cohort"))
    if free_cohort or len(structure.bilinear) > 1 or not _best(climbs).converged:
        climbs = _race(climbs + [Climb(problem, _start(problem, s)) for s in _FURTHER_SHARES])
    return _best(climbs)


def _best(climbs: list[Climb]) -> Climb:
    return max(climbs, key=lambda climb: climb.value + 1e-6 * climb.converged)


def _race(climbs: list[Climb]) -> list[Climb]:
    """Step the climbs in turn, and drop one that could not catch up at many times its pace."""
    while running := [climb for climb in climbs if not climb.stopped]:
        for climb in running:
            climb.advance()
        running[0].problem.check_patience(sum(climb.iterations for climb in climbs))
        # A climb on the ridge can lead for a while, so it must prove itself before it ends others.
        proven = [c for c in climbs if c.converged or c.iterations >= _PROVEN_AFTER]
        lead = _best(proven).value if proven else -np.inf
        climbs = [
            climb
            for climb in climbs
            if climb.iterations < _RACE_AFTER or climb.value + 20 * climb.decrement + 1e-3 >= lead
        ]
    return climbs


def _linear_start(problem: Problem) -> Array:
    """Weighted least squares on the crude rates."""
    crude, zero = problem.likelihood.crude(), np.zeros(problem.structure.size)
    weights = problem.weights(crude)
    information = problem.information(zero, weights)
    factor = information.factorise(like=problem.generic[1])
    if not factor.definite:
        factor = information.factorise()
    return problem.step(
        factor, problem.structure.gradient(zero, weights * (crude - problem.offset))
    )


def _start(problem: Problem, share: float) -> Array:
    """Give the cohort index and any coefficient a share of its effect, and decompose the rest."""
    structure, likelihood = problem.structure, problem.likelihood
    theta = np.zeros(structure.size)
    crude = likelihood.crude()
    weights = problem.weights(crude)
    left = crude - problem.offset
    elapsed = structure.elapsed[structure.year.of_cell]
    # The square root keeps sparse ages from deciding the trend without handing it to the largest.
    mild = np.sqrt(weights)
    trend = (mild * elapsed) @ (left - structure.age.mean(left, weights)[structure.age.of_cell])
    trend /= max((mild * elapsed) @ elapsed, 1e-300)

    for number, product in enumerate(structure.of_kind("cohort")):
        if product.bilinear:
            ages = np.linspace(0, np.pi, len(product.shape.dimension))
            theta[product.shape.place] = np.cos(number * ages)
        size = product.shape.values(theta)
        if number == 0:
            births = product.index.dimension.labels - product.index.dimension.labels.mean()
            theta[product.index.place] = share * trend * births * size.mean() / (size**2).mean()
    static = structure.of_kind("age") + structure.of_kind("trend")
    if covariates := structure.of_kind("covariate"):
        # A covariate need not be centred, so it cannot be fitted after the other terms.
        if (scaled := structure.coefficients) and share:
            whole = _regression(problem, static + covariates, left, weights)
            for product in scaled:
                theta[product.shape.place] = share * whole[product.shape.place]
        others = [product for product in static + covariates if product not in scaled]
        theta += _regression(problem, others, left - structure.predictor(theta), weights)
    left = left - structure.predictor(theta)
    for product in [] if covariates else static:
        known = product.index.at_cells(theta)
        along = product.shape.dimension
        theta[product.shape.place] = along.total(weights * known * left) / np.maximum(
            along.total(weights * known**2), 1e-300
        )
        left = left - structure.predictor(theta, [product])
    # What is shared comes first, and each population's own terms take what it leaves.
    for products in sorted(structure.alike("period"), key=lambda group: group[0].separateness):
        centred = bool(structure.of_kind("age"))
        if not products[0].apart:
            _decompose(products, left, weights, theta, centred=centred)
        for member in structure.members if products[0].apart else ():
            terms = [member.structure.products[structure.products.index(p)] for p in products]
            own = theta[member.places]
            _decompose(terms, left[member.cells], weights[member.cells], own, centred=centred)
            theta[member.places] = own
        left = left - structure.predictor(theta, products)
    return theta


def _regression(problem: Problem, products: list[Product], left: Array, weights: Array) -> Array:
    """Weighted least squares on these linear terms. Every other parameter is 0."""
    structure, zero = problem.structure, np.zeros(problem.structure.size)
    information = problem.information(zero, weights)
    gradient, places = structure.gradient(zero, weights * left), [p.shape.place for p in products]
    for place in structure.places:
        if place not in places:
            information.hold(place)
            gradient[place] = 0
    return information.factorise().solve(gradient)


def _decompose(
    products: list[Product], left: Array, weights: Array, theta: Array, *, centred: bool
) -> None:
    """Fill in the period terms: fixed shapes by regression, and free ones by SVD of the rest."""
    down, across = products[0].shape.dimension, products[0].index.dimension
    importance = np.sqrt(down.total(weights) / len(across))[:, None]
    sums, counts = (
        np.bincount(down.pairs(across), values, len(down) * len(across)).reshape(len(down), -1)
        for values in (left, None)
    )
    table = sums / np.maximum(counts, 1)
    if not centred:  # a hole would otherwise read as a rate of 1
        table += (counts == 0) * down.mean(left, weights)[:, None]
    table *= importance
    fixed = [product for product in products if not product.bilinear]
    if fixed:
        shapes = np.column_stack([product.shape.values(theta) for product in fixed]) * importance
        indices = np.linalg.lstsq(shapes, table, rcond=None)[0]
        table -= shapes @ indices
        for product, index in zip(fixed, indices, strict=True):
            theta[product.index.place] = index
    free = [product for product in products if product.bilinear]
    if free:
        if down.parts:  # the ages of many populations, by far fewer years
            vectors = np.linalg.svd(table, full_matrices=False)[0].T
        else:
            vectors = np.linalg.eigh(table @ table.T)[1].T[::-1]  # the SVD's, in half the time
        for product, vector in zip(free, vectors, strict=False):
            shape = vector / importance[:, 0]
            theta[product.shape.place] = shape / np.abs(shape).max()
            theta[product.index.place] = vector @ table * np.abs(shape).max()
