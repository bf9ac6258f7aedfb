"""From a specification and a sample to a fit: by estimation, or from given parameters."""

from collections.abc import Mapping
from typing import Any

from gapc.core.sample import WorkingSample
from gapc.errors import collected, reissue
from gapc.families.formula.calibrated import CalibratedFit
from gapc.families.formula.design import Design
from gapc.families.formula.fit import GapcFit
from gapc.families.formula.specification import Specification
from gapc.solver.estimation import Estimate, estimate

_FITS = {"classical": GapcFit, "calibrated": CalibratedFit}


class GapcPredictor(Specification):
    """A generalised age-period-cohort model. Get one from `gapc.model`."""

    def estimate(self, sample: WorkingSample) -> GapcFit:
        design = Design(self, sample)
        with collected() as notices:
            result = estimate(design.problem)
        # Trends that offset each other in the indices cannot reach a calibrated forecast.
        reissue(
            n for n in notices if self.projection == "classical" or n.code != "offsetting-trends"
        )
        return _FITS[self.projection](design, result)


def from_parameters(
    model: Specification, sample: WorkingSample, given: Mapping[str, Any]
) -> GapcFit:
    """The fit that has these parameters, named and shaped as on a fit. Nothing is solved."""
    design = Design(model, sample)
    return _FITS[model.projection](
        design, Estimate.given(design.problem, design.labels.vector(given))
    )
