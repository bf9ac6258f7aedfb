"""A stepwise search for the formula with the lowest BIC."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import pandas as pd

from gapc._checks import few, whole
from gapc._parallel import check_n_jobs, progress, run
from gapc.core.populations import matched_grids
from gapc.data import MortalityData
from gapc.errors import GapcError, ModelError, Notice, OptionError, collected, reissue
from gapc.evaluation.comparison import common_link, ranking, warn_of_overdispersion
from gapc.families.formula import PRESETS, GapcPredictor
from gapc.families.formula.parser import LEFT_SIDES, Formula, parse
from gapc.families.formula.specification import COHORT_CLIP

LIBRARY = (
    "age",
    "trend(cr(x, df=5))",
    "trend(free)",
    "period(1)",
    "period(x - xbar)",
    "period((x - xbar)**2 - s2)",
    "period(maximum(xbar - x, 0))",
    "period(free)",
    "period(free)",
    "cohort(1)",
    "cohort(xc - x)",
    "cohort(free)",
)
_ORDER = ("age", "trend", "period", "cohort", "covariate")
_MOST_TERMS = 40
_FOLLOWED = 2  # formulas whose neighbours are all tried
_MOST_SLOW = 8  # formulas with several optima, beside the starts
_PATIENCE = 60  # Newton steps for a formula that is not a start, over all its climbs

Terms = tuple[str, ...]


def search(
    data: MortalityData | Mapping[Any, MortalityData],
    *,
    link: str | None = None,
    family: str | None = None,
    terms: Iterable[str] | None = None,
    clip: int | None = None,
    n_jobs: int = 1,
) -> pd.DataFrame:
    """Look for the formula with the lowest BIC, by adding and dropping terms from the named models.

    Parameters
    ----------
    data : MortalityData or mapping
        The deaths and exposures.
    link : {"log", "logit"}, optional
        The left side of every formula. By default log.
    family : {"poisson", "negative-binomial", "binomial"}, optional
        The random component of every formula.
    terms : list of str, optional
        The only terms to use, such as ``["age", "period(1)", "cohort(1)"]``. The manual lists the
        usual ones.
    clip : int, optional
        How many of the oldest and youngest cohorts every formula leaves out. By default 3 if a
        cohort term can be tried, and else 0.
    n_jobs : int, default 1
        The number of worker processes; -1 uses every core. The result does not depend on it.

    Returns
    -------
    DataFrame
        The table of `gapc.compare`, by formula and best first. Fits that did not converge are left
        out.

    Examples
    --------
    >>> import gapc
    >>> data = gapc.datasets.denmark("male").select(ages=(55, 89))
    >>> gapc.search(data, terms=["age", "period(1)", "period(x - xbar)", "cohort(1)"]).index[0]
    'log(m) ~ period(1) + period(x - xbar) + cohort(1)'
    """
    cohorts = all(grid.has_cohorts for grid in matched_grids(data).values())
    library = LIBRARY if terms is None else _checked(terms)
    if clip is None:
        clip = COHORT_CLIP * (cohorts and _parsed(library).has("cohort"))
    trial = _Trial(data, common_link({}, link, family), family, whole("clip", clip, minimum=0))
    walk = _Walk(trial, library, check_n_jobs(n_jobs))
    for _ in progress(walk.steps(_starts(library, terms is None)), total=None, label="Search"):
        pass
    found = walk.ranked()
    if not found:
        first = next((one for one in walk.tried.values() if isinstance(one, GapcError)), None)
        raise first or ModelError("No formula converged. Use fewer ages, or other terms.")
    reissue(next(iter(found.values())).notices)
    return ranking({trial.formula(terms): score for terms, score in found.items()})


def _parsed(terms: Iterable[str]) -> Formula:
    return parse(f"log(m) ~ {' + '.join(terms)}")


def _terms_of(formula: Formula) -> Terms:
    """The terms one at a time, so that several estimated shapes can be dropped singly."""
    found: list[str] = []
    for term in formula.terms:
        share = f', share="{term.share}"' if term.share else ""
        text = formula.text[term.start : term.end]
        found += [f"{term.kind}(free{share})"] * term.count if term.count > 1 else [text]
    return _in_order(found)


def _in_order(terms: Iterable[str]) -> Terms:
    def place(term: str) -> tuple[int, int, str]:
        usual = LIBRARY.index(term) if term in LIBRARY else len(LIBRARY)
        return _ORDER.index(term.partition("(")[0].strip()), usual, term

    return tuple(sorted(terms, key=place))


def _checked(terms: Iterable[str]) -> Terms:
    listed = few("terms", terms)
    if not 1 <= len(listed) <= _MOST_TERMS or not all(isinstance(one, str) for one in listed):
        raise OptionError(
            f"terms must list from 1 to {_MOST_TERMS} terms, as in ['age', 'period(1)']."
        )
    return _terms_of(_parsed(listed))


def _starts(library: Terms, whole_presets: bool) -> list[Terms]:
    """The named models, or what the user's library has of each, and each of its terms alone."""
    formulas = (parse(make().formula) for make in PRESETS.values())
    presets = [_terms_of(formula) for formula in formulas if not formula.shares]
    if whole_presets:
        return presets
    parts = [
        tuple(t for i, t in enumerate(own) if own[: i + 1].count(t) <= library.count(t))
        for own in presets
    ]
    return [*filter(None, parts), *((term,) for term in library)]


def _is_slow(terms: Terms) -> bool:
    """With an estimated shape and a cohort term, a fit needs several long climbs."""
    formula = _parsed(terms)
    return formula.has("cohort", free=True) or formula.has_ridge


class _Score(NamedTuple):
    loglik: float
    n_params: int
    n_obs: int
    aic: float
    bic: float
    converged: bool
    notices: list[Notice]


@dataclass(frozen=True)
class _Trial:
    """Fits any formula to the same cells."""

    data: Any
    link: str
    family: str | None
    clip: int
    patience: int | None = None

    def formula(self, terms: Terms) -> str:
        return f"{LEFT_SIDES[self.link]} ~ {' + '.join(terms)}"

    def __call__(self, terms: Terms) -> _Score | GapcError:
        options: dict[str, Any] = {"clip": self.clip, "family": self.family}
        with collected() as notices:
            try:
                model = GapcPredictor(
                    formula=self.formula(terms), _patience=self.patience, **options
                )
                fit: Any = model.fit(self.data)
            except GapcError as error:
                return error
            warn_of_overdispersion(fit)
        return _Score(fit.loglik, fit.n_params, fit.n_obs, fit.aic, fit.bic, fit.converged, notices)


class _Walk:
    """Tries the neighbours of the best formulas until none of them has any left."""

    def __init__(self, trial: _Trial, library: Terms, n_jobs: int) -> None:
        self._trial, self._library, self._n_jobs = trial, library, n_jobs
        self.tried: dict[Terms, _Score | GapcError] = {}

    def steps(self, starts: list[Terms]) -> Iterator[None]:
        """Does the work, and yields after each fit. Slow fits wait until the others are done."""
        trial, batch, slow = self._trial, list(dict.fromkeys(starts)), 0
        while batch:
            scores = run(trial, batch, total=len(batch), n_jobs=self._n_jobs, label="Formulas")
            for terms, score in zip(batch, scores, strict=True):
                self.tried[terms] = score
                yield
            trial, best = replace(self._trial, patience=_PATIENCE), list(self.ranked())
            batch = [t for t in self._neighbours(best[:_FOLLOWED]) if not _is_slow(t)]
            if not batch:
                batch = self._neighbours(best[:1])[: _MOST_SLOW - slow]
                slow += len(batch)

    def ranked(self) -> dict[Terms, _Score]:
        """The converged fits by BIC. Of formulas that are the same model, the shortest stays."""
        kept: dict[Terms, _Score] = {}
        for terms in sorted(self.tried, key=len):
            score = self.tried[terms]
            if isinstance(score, _Score) and score.converged:
                same = (one for one in kept.values() if one.n_params == score.n_params)
                if not any(abs(one.loglik - score.loglik) < 1e-4 for one in same):
                    kept[terms] = score
        return dict(sorted(kept.items(), key=lambda item: item[1].bic))

    def _neighbours(self, formulas: list[Terms]) -> list[Terms]:
        """The untried formulas with one term more or less, or a term in place of a free one."""
        found = []
        for terms in formulas:
            fewer = [terms[:i] + terms[i + 1 :] for i in range(len(terms))]
            spare = [t for t in self._library if terms.count(t) < self._library.count(t)]
            found += fewer + [(*terms, term) for term in spare]
            for old, rest in zip(terms, fewer, strict=True):
                if "(free" in old:  # a fixed shape may do the work of an estimated one
                    kind = old.partition("(")[0]
                    found += [(*rest, term) for term in spare if term.startswith(kind)]
        return [t for t in dict.fromkeys(map(_in_order, found)) if t and t not in self.tried]
