"""The calibrated projection: one linear Gaussian state-space model of log death rates.

It serves `auto`, any formula that asks for it, and the paths of ``cmi-style``. A log rate is a
term that is common to the reference countries, plus the population's gap from it. `parts` and
`system` define each term, and `reference` has what is bundled. `model` joins the terms for one
population's ages, `filtering` learns their state from its data, and `projection` carries that on.
``docs/models/calibrated.md`` has the equations.
"""

from gapc.families.calibrated.options import Assumptions
from gapc.families.calibrated.projection import CalibratedProjection
