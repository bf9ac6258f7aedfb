"""`capital`: what a book needs beyond its best estimate, for the risk that lives are longer."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from gapc._checks import LONGEST_HORIZON, choice, number, path_count
from gapc._noise import entropy
from gapc._parallel import check_n_jobs
from gapc._types import Seed
from gapc.core.fit import Fit, projection_of
from gapc.core.joint import JointFit
from gapc.core.populations import by_name
from gapc.errors import ModelError, OptionError, deduplicated, warn
from gapc.projection import Simulation
from gapc.valuation.book import Book, book_of
from gapc.valuation.flows import Flows
from gapc.valuation.interest import Curve
from gapc.valuation.mortality import Projected, bases_of
from gapc.valuation.one_year import revalued, true_paths
from gapc.valuation.values import Valuation, on_simulation

METHODS = ("one-year", "run-off", "stress")
_STRESS = 0.8
_FEWEST_BEYOND = 5


def capital(
    contracts: Any,
    fit: Any,
    *,
    interest: Any,
    method: str = "one-year",
    level: float = 0.995,
    n_paths: int = 1000,
    seed: Seed = None,
    n_jobs: int = 1,
) -> pd.Series:
    """Find a book's capital for longevity risk, at the start of the year after the data.

    Parameters
    ----------
    contracts : Annuity, Assurance, list or DataFrame
        As in `gapc.value`.
    fit : Fit or JointFit
        The fitted model. The stress also takes a table or a forecast.
    interest : float or Series
        As in `gapc.value`.
    method : {"one-year", "run-off", "stress"}, default "one-year"
        Simulate one more year of data, refit the model and revalue; or value on whole simulated
        paths; or cut every q by 20%, for the contracts whose value then rises.
    level : float, default 0.995
        The quantile of the simulated values.
    n_paths : int, default 1000
        The number of refits, or of paths.
    seed : int or numpy.random.Generator, optional
        The same whole number gives the same result again. By default each call differs.
    n_jobs : int, default 1
        The number of worker processes for the refits; -1 uses every core. The result does not
        depend on it.

    Returns
    -------
    Series
        The ``best_estimate``, the ``stressed`` value, and the ``capital`` as a share of the best
        estimate. A warning counts any refits that failed.

    Examples
    --------
    >>> import gapc
    >>> fit = gapc.fit("lc", gapc.datasets.denmark("male").select(ages=(55, 89)))
    >>> gapc.capital(gapc.Annuity(65), fit, interest=0.03, method="stress").round(3).to_dict()
    {'best_estimate': 14.004, 'stressed': 14.962, 'capital': 0.068}
    """
    choice("method", method, METHODS)
    level = number("level (a fraction: 0.995 is 99.5%)", level, above=0, below=1)
    n_paths, n_jobs, root = path_count(n_paths, minimum=2), check_n_jobs(n_jobs), entropy(seed)
    book, curve, fitted = book_of(contracts), Curve(interest), isinstance(fit, Fit | JointFit)
    if not fitted and (method != "stress" or not _is_central(fit)):
        raise OptionError(
            f"The {method} method needs a fit, from gapc.fit, not {type(fit).__name__}."
        )
    with deduplicated():
        horizon = _horizon(book, curve, fit) if fitted else 0
        best = Valuation(book, curve, bases_of(fit.forecast(horizon) if fitted else fit))
        estimate = best.central()
        if method == "stress":
            stressed = _stressed(best)
        else:
            if method == "one-year":
                values = revalued(best, fit, n_paths, root, n_jobs)
            else:
                values = on_simulation(best, true_paths(fit, horizon, n_paths, root))
            stressed = float(np.quantile(values, level))
    if not estimate > 0:
        raise ModelError("The contracts are worth nothing, so capital cannot be a share of that.")
    warn(
        "few-paths",
        f"With {n_paths:,} paths, fewer than {_FEWEST_BEYOND} lie beyond the level {level:g}, so "
        "the capital is unreliable, and likely too low. Raise n_paths.",
        method != "stress" and n_paths * (1 - level) < _FEWEST_BEYOND - 1e-6,
    )
    figures = {"best_estimate": estimate, "stressed": stressed, "capital": stressed / estimate - 1}
    return pd.Series(figures, name=method)


def _is_central(mortality: Any) -> bool:
    return not any(isinstance(one, Simulation) for one in by_name(mortality).values())


def _horizon(book: Book, curve: Curve, fit: Any) -> int:
    """The years for which the book's lives must be followed."""
    bases = {}
    for name, view in by_name(fit).items():
        bases[name] = Projected(projection_of(view), int(view.data.years[-1]) + LONGEST_HORIZON)
    return max(int(need.years.max()) for need in Valuation(book, curve, bases).flows.needs.values())


def _stressed(best: Valuation) -> float:
    """An annuity always costs more if lives are longer. An assurance does only if interest is
    negative, so then each kind of assurance is tried both ways."""
    book, last_ages = best.book, {name: basis.last_age for name, basis in best.bases.items()}
    kinds = pd.DataFrame({"assurance": book.assurance})
    if not best.curve.never_negative:
        fields = book.age, book.term, pd.factorize(book.population)[0]
        kinds = kinds.assign(**{f"field {i}": v * book.assurance for i, v in enumerate(fields)})
    total, lighter = 0.0, {name: basis.multiplied(_STRESS) for name, basis in best.bases.items()}
    for rows in kinds.groupby(list(kinds.columns)).indices.values():
        flows = Flows(book.take(rows), best.curve, last_ages)
        plain, cut = (
            {name: bases[name].chances(need, best.year) for name, need in flows.needs.items()}
            for bases in (best.bases, lighter)
        )
        total += max(flows.value(plain)[0], flows.value(cut)[0])
    return float(total)
