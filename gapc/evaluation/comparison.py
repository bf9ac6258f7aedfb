"""Comparing models by BIC."""

from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any

import pandas as pd

from gapc._checks import choice, few, whole
from gapc.core import Predictor
from gapc.core.options import changed, options_of
from gapc.core.populations import matched_grids
from gapc.data import MortalityData
from gapc.errors import (
    CATEGORIES,
    DataWarning,
    GapcError,
    ModelError,
    Notice,
    OptionError,
    collected,
    reissue,
    warn,
)
from gapc.families.formula import GapcPredictor
from gapc.families.formula.predictor import FormulaBased
from gapc.families.formula.specification import FAMILIES, resolve
from gapc.families.formula.statistics import Statistics, overdispersed
from gapc.families.registry import Spec, labelled

_STATISTICS = ("loglik", "n_params", "n_obs", "aic", "bic", "converged")


def compare(
    specs: Iterable[Spec] | Mapping[Any, Spec],
    data: MortalityData | Mapping[Any, MortalityData],
    *,
    link: str | None = None,
    clip: int | None = None,
    family: str | None = None,
    covariates: pd.DataFrame | Mapping[str, pd.Series | pd.DataFrame] | None = None,
    functions: Mapping[str, Callable[..., Any]] | None = None,
) -> pd.DataFrame:
    """Fit GAPC models to the same cells under the same likelihood, and rank them by BIC.

    Parameters
    ----------
    specs : list or mapping
        The models, as names, formulas or predictors. A mapping gives each a label of your own.
    data : MortalityData or mapping
        The deaths and exposures. For a mapping of populations, every statistic covers them all,
        so that a joint model compares with separate fits.
    link : {"log", "logit"}, optional
        The link that presets follow. By default it is that of the formulas given, or else log.
    clip : int, optional
        How many of the oldest and youngest cohorts every model leaves out. By default 3 if any
        model has a cohort term, and else 0.
    family : {"poisson", "negative-binomial", "binomial"}, optional
        The random component of every model. Use the negative binomial for overdispersed deaths.
    covariates, functions : optional
        The options of those names, for the models that are written as formulas.

    Returns
    -------
    DataFrame
        By label, best first: loglik, n_params, n_obs, aic, bic, delta_bic, converged.

    Examples
    --------
    >>> import gapc
    >>> data = gapc.datasets.denmark("male").select(ages=(55, 89))
    >>> gapc.compare(["lc", "apc"], data)["n_params"].to_dict()
    {'lc': 107, 'apc': 138}
    """
    given = partial(_with_inputs, covariates=covariates, functions=functions)
    if isinstance(specs, Mapping):
        predictors = labelled({label: given(spec) for label, spec in specs.items()})
    else:
        predictors = labelled([given(spec) for spec in few("models", specs)])
    warn(
        "unused-option",
        "covariates has no effect, since no formula names any of them in a term covariate(...).",
        covariates is not None
        and not any(getattr(p, "covariates", 0) for p in predictors.values()),
    )
    return ranking(fit_alike(predictors, data, link=link, clip=clip, family=family))


def _with_inputs(spec: Spec, covariates: Any, functions: Any) -> Spec:
    """A formula as a model named by its text, with the functions and any covariates it needs."""
    if not isinstance(spec, str) or "~" not in spec or (covariates is None and functions is None):
        return spec
    made = GapcPredictor(formula=spec, name=spec, covariates=covariates, functions=functions)
    return made if made.covariates else changed(made, covariates=None)


def fit_alike(
    specs: Iterable[Spec] | Mapping[Any, Spec],
    data: MortalityData | Mapping[Any, MortalityData],
    *,
    link: str | None = None,
    clip: int | None = None,
    family: str | None = None,
) -> dict[Any, Any]:
    """The fits that `compare` ranks, by label."""
    matched_grids(data)
    predictors = labelled(specs)
    for label, predictor in predictors.items():
        if not has_likelihood(predictor):
            raise ModelError(
                f"{label!r} has no likelihood for the death counts, and so no BIC. Compare its "
                "forecasts with gapc.backtest instead."
            )
    formulas = {label: _formula(predictor) for label, predictor in predictors.items()}
    family = _common_family(predictors, family)
    link = common_link(formulas, link, family)
    common = {"link": link, "clip": _common_clip(predictors, clip), "family": family}
    fits: dict[Any, Any] = {}
    notices: dict[Notice, None] = {}  # every model sees the same cells: say so once
    for label, predictor in predictors.items():
        with collected() as raised:
            try:
                own = {k: v for k, v in common.items() if k in options_of(predictor)}
                fits[label] = changed(predictor, **own).fit(data)
            except GapcError as error:
                raise type(error)(f"{label}: {error}") from None
        for notice in raised:
            if CATEGORIES[notice.code] is not DataWarning:
                notice = Notice(notice.code, f"{label}: {notice.template}", notice.count)
            notices[notice] = None
    cells = {repr(label): fit.n_obs for label, fit in fits.items()}
    if len(set(cells.values())) > 1:
        who = "; ".join(f"{label} has {count:,}" for label, count in cells.items())
        raise OptionError(
            f"The models are fitted to different cells ({who}), and BIC needs the same in each. "
            "Pass a mapping of all the populations, any reference among them."
        )
    reissue(notices)
    warn_of_overdispersion(min(fits.values(), key=lambda fit: fit.bic))
    return fits


def warn_of_overdispersion(best: Statistics) -> None:
    """Say so if even the best model leaves more variation than its likelihood allows."""
    warn(
        "overdispersion",
        f"Even the best model has a dispersion of {best.dispersion:.1f}, where this likelihood "
        "assumes 1. BIC then rewards extra terms for fitting noise. Compare with "
        "family='negative-binomial' and the log link.",
        overdispersed(best),
    )


def has_likelihood(predictor: Predictor) -> bool:
    """Whether a model has a BIC."""
    return isinstance(predictor, GapcPredictor | FormulaBased)


def _formula(predictor: Any) -> GapcPredictor:
    return predictor.as_formula() if isinstance(predictor, FormulaBased) else predictor


def ranking(fits: Mapping[Any, Any]) -> pd.DataFrame:
    """The table of `compare`, from its fits."""
    columns = {name: [getattr(fit, name) for fit in fits.values()] for name in _STATISTICS}
    table = pd.DataFrame(columns, index=pd.Index(list(fits), name="model", tupleize_cols=False))
    table.insert(5, "delta_bic", table["bic"] - table["bic"].min())
    return table.sort_values("bic", kind="stable")


def _common_family(predictors: Mapping[Any, Any], family: str | None) -> str | None:
    stated = {repr(k): p.family for k, p in predictors.items() if getattr(p, "family", None)}
    if family is not None:
        stated["family="] = choice("family", family, FAMILIES)
    family = _agreed(
        stated, None, "The families differ ({}). compare ranks models under one of them."
    )
    for label, predictor in predictors.items():
        if family == "negative-binomial" and "family" not in options_of(predictor):
            raise OptionError(f"{label!r} has no negative binomial form. Compare without it.")
    return family


def common_link(
    predictors: Mapping[Any, GapcPredictor], link: str | None, family: str | None
) -> str:
    """The one link that the models, the user and the family ask for, or else log."""
    stated = {repr(k): own for k, p in predictors.items() if (own := resolve(p).stated_link)}
    if link is not None:
        stated["link="] = choice("link", link, ("log", "logit"))
    if family is not None and link is not None and FAMILIES.get(family, link) != link:
        raise OptionError(f"The {family} family needs the {FAMILIES[family]} link, not the {link}.")
    if family is not None:
        stated[f"that of the {family} family"] = FAMILIES[choice("family", family, FAMILIES)]
    mixed = (
        "The links are mixed ({}). The log link has a Poisson likelihood and the logit link a "
        "binomial one, and BIC compares only models under the same likelihood."
    )
    return _agreed(stated, "log", mixed)


def _common_clip(predictors: Mapping[Any, Any], clip: int | None) -> int:
    stated = {repr(label): p.clip for label, p in predictors.items() if p.clip is not None}
    if clip is not None:
        stated["clip="] = whole("clip", clip, minimum=0)
    usual = max(resolve(_formula(predictor)).clip for predictor in predictors.values())
    return _agreed(
        stated, usual, "The clips differ ({}), and BIC needs the same cells in every model."
    )


def _agreed(stated: Mapping[str, Any], default: Any, refusal: str) -> Any:
    """The one value that is stated, if any. The refusal has a place for who stated what."""
    if len(set(stated.values())) > 1:
        raise OptionError(refusal.format("; ".join(f"{k} is {v}" for k, v in stated.items())))
    return next(iter(stated.values()), default)
