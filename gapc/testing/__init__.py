"""The contract that every predictor keeps, as a check that plugin authors can run."""

from collections.abc import Mapping
from functools import partial
from itertools import product
from typing import Any

from gapc import datasets, ensemble  # importing ensemble registers its models
from gapc.core.options import options_of, title
from gapc.core.predictor import is_joint
from gapc.data import MortalityData
from gapc.errors import collected, warn
from gapc.families.registry import Spec, model
from gapc.testing import basics, features
from gapc.testing.case import Case

__all__ = ["check_predictor"]


def check_predictor(
    spec: Spec, data: MortalityData | Mapping[Any, MortalityData] | None = None, **options: Any
) -> None:
    """Raise ``AssertionError`` if a predictor breaks the contract, naming each part broken.

    Inputs stay untouched; fits and seeds repeat; results pickle; tables are labelled and finite;
    a path with no noise is the forecast; paths spread around the forecast; excluded cells have
    no effect; and a forecast after excluded final years starts from the last year kept.
    Nothing after a backtest's origin moves its forecast; an average of the one model is that
    model; the order of populations does not matter; and a weight near 0 gives nearly the result
    of 0. A plugin that breaks only this last part gets a warning, and passes.

    Parameters
    ----------
    spec : str or Predictor
        A name from `gapc.models`, a formula, or a predictor to copy with changes.
    data : MortalityData or mapping, optional
        By default Danish women, ages 0-95+, 1983-2012; a joint model gets the men too. A model
        with a ``reference`` option that cannot do without one gets the total of both. With a
        mapping, every population's view must keep the contract.
    **options
        Passed to `gapc.model`. A model that needs a ``long_term_rate`` gets 1.5% by default.

    Examples
    --------
    >>> import gapc
    >>> gapc.testing.check_predictor("lc")
    """
    predictor = model(spec, **options)
    rate = options_of(predictor).get("long_term_rate", {})
    if rate.get("required") and getattr(predictor, "long_term_rate", None) is None:
        predictor = model(predictor, long_term_rate=0.015)
    if data is None:
        both = {
            sex: datasets.denmark(sex).select(years=(1983, 2012)).close_at(95)
            for sex in ("female", "male")
        }
        data = both if is_joint(predictor) else both["female"]
        needed = options_of(predictor).get("reference", {}).get("required")
        if needed and not getattr(predictor, "reference", None):
            predictor = model(predictor, reference=datasets.denmark("total").close_at(95))
    if is_joint(predictor) and not isinstance(data, Mapping):
        data = {"data": data}
    _check(features.Subject(predictor, data))


def _check(subject: features.Subject) -> None:
    predictor, data = subject.predictor, subject.data

    def whole() -> Any:
        return subject.fit

    if isinstance(data, Mapping):
        cases = [Case(predictor, one, whole, data, name) for name, one in data.items()]
    else:
        cases = [Case(predictor, data, whole)]
    checks = [
        (f"{case.name}: {check.__doc__}" if len(cases) > 1 else check.__doc__, partial(check, case))
        for case, check in product(cases, basics.CHECKS)
    ]
    checks += [(check.__doc__, partial(check, subject)) for check in features.CHECKS]
    broken, advice = [], []
    with collected():
        for promise, run in checks:
            try:
                run()
            except features.PluginWeightsError as error:
                advice.append(str(error))
            except Exception as error:
                broken.append(f"- {promise} {type(error).__name__}: {error}")
    for text in advice:
        warn(
            "weights-ignored",
            f"Under {title(predictor)}, a year with a weight near 0 does not give nearly the "
            f"result of 0: {text}. Weigh the years by sample.weights wherever the model averages "
            "over them, or use it only with weights of 0 and 1.",
        )
    if broken:
        raise AssertionError("\n".join([f"{title(predictor)} breaks the contract:", *broken]))
