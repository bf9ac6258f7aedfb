"""From a specification and a sample to a fit."""

from abc import abstractmethod
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from gapc.core.populations import samples_of
from gapc.core.predictor import JointPredictor, each_alone
from gapc.core.sample import WorkingSample
from gapc.data import MortalityData
from gapc.errors import collected, reissue
from gapc.families.formula.design import Design, solve, warn_of_idle_parts
from gapc.families.formula.fit import GapcFit
from gapc.families.formula.joint import LikelihoodFit
from gapc.families.formula.sharing import Sharing
from gapc.families.formula.specification import Specification, resolve
from gapc.families.shared import Extrapolation


class GapcPredictor(Specification, JointPredictor):
    """A generalised age-period-cohort model. Get one from `gapc.model`."""

    @property
    def joint(self) -> bool:
        return resolve(self).formula.shares

    def estimate(self, sample: WorkingSample) -> GapcFit:
        design = Design(self, sample)
        warn_of_idle_parts(design)
        with self._relevant_warnings():
            result = solve(self, design.problem, design.smoothed)
        return GapcFit(design, result)

    def estimate_jointly(self, data: Mapping[Any, MortalityData]) -> LikelihoodFit:
        if not self.joint:
            return LikelihoodFit(self, each_alone(self, data))
        with self._relevant_warnings():
            return LikelihoodFit(self, Sharing(self, samples_of(data)))

    @contextmanager
    def _relevant_warnings(self) -> Iterator[None]:
        """Trends that offset each other in the indices cannot reach a calibrated forecast."""
        with collected() as notices:
            yield
        reissue(
            n for n in notices if self.projection == "classical" or n.code != "offsetting-trends"
        )


class FormulaBased(Extrapolation, JointPredictor):
    """A model with options of its own, whose likelihood is that of a formula."""

    @abstractmethod
    def as_formula(self) -> GapcPredictor:
        """All its terms as one formula."""
