"""The user's choices for a report, and the models that follow from them."""

from dataclasses import dataclass, fields

from gapc._checks import path_count
from gapc.core import Predictor
from gapc.core.options import changed, options_of
from gapc.families.calibrated.options import CalibratedOptions
from gapc.families.formula import GapcPredictor
from gapc.lifetable import Request


@dataclass(frozen=True)
class Settings:
    """The options that apply to the whole report."""

    horizon: int
    n_paths: int
    seed: int
    interest: float
    long_term_rate: float | dict[str, float] | None = None
    convergence: float | None = None
    as_of: int | None = None
    excess_half_life: float | None = None
    link: str | None = None
    clip: int | None = None
    family: str | None = None

    def __post_init__(self) -> None:
        # Bad values are refused before the long work.
        Request("annuity", interest=self.interest)
        path_count(self.n_paths, minimum=2)


def has_both_projections(predictor: Predictor) -> bool:
    """Whether a model can be projected in the classical way and in the calibrated one."""
    return isinstance(predictor, GapcPredictor) and "projection" in options_of(predictor)


def calibrated(predictor: Predictor, settings: Settings) -> Predictor:
    """The same model, less the options that only its classical projection has."""
    defaults = {name: getattr(GapcPredictor, name) for name in ("period", "cohort", "jump_off")}
    return with_assumptions(changed(predictor, projection="calibrated", **defaults), settings)


def with_assumptions(predictor: Predictor, settings: Settings) -> Predictor:
    """The model with those options of the calibrated projection that it can take."""
    if getattr(predictor, "projection", None) == "classical":
        return predictor
    names = options_of(predictor).keys() & {field.name for field in fields(CalibratedOptions)}
    return changed(predictor, **{name: getattr(settings, name) for name in names})
