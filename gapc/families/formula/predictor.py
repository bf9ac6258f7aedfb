"""From a specification and a sample to a fit: by estimation, or from given parameters."""

from collections.abc import Mapping
from typing import Any

from gapc.core.sample import WorkingSample
from gapc.families.formula.design import Design
from gapc.families.formula.fit import GapcFit
from gapc.families.formula.specification import Specification
from gapc.solver.estimation import Estimate, estimate


class GapcPredictor(Specification):
    """A generalised age-period-cohort model. Get one from `gapc.model`."""

    def estimate(self, sample: WorkingSample) -> GapcFit:
        design = Design(self, sample)
        return GapcFit(design, estimate(design.problem))


def from_parameters(
    model: Specification, sample: WorkingSample, given: Mapping[str, Any]
) -> GapcFit:
    """The fit that has these parameters, named and shaped as on a fit. Nothing is solved."""
    design = Design(model, sample)
    return GapcFit(design, Estimate.given(design.problem, design.labels.vector(given)))
