"""The user's choices for a report, and the models that follow from them."""

from dataclasses import dataclass

from gapc._checks import path_count
from gapc.core import Predictor
from gapc.core.options import changed, options_of
from gapc.families.formula import GapcPredictor
from gapc.lifetable import Request


@dataclass(frozen=True)
class Settings:
    """The options that apply to the whole report."""

    horizon: int
    n_paths: int
    seed: int
    interest: float
    long_term_rate: float | None = None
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
    return with_long_term_rate(changed(predictor, projection="calibrated", **defaults), settings)


def with_long_term_rate(predictor: Predictor, settings: Settings) -> Predictor:
    """The model with the long-term rate, if it can take one."""
    classical = getattr(predictor, "projection", None) == "classical"
    if classical or "long_term_rate" not in options_of(predictor):
        return predictor
    return changed(predictor, long_term_rate=settings.long_term_rate)
