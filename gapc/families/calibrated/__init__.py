"""The calibrated projection: the engine of `auto`, and of any formula that asks for it.

`evidence` reads a table of deaths, observed or fitted. From it `start` finds today's rates,
`trends` their future and `spread` the errors about that. `outlook` puts them together.
``docs/models/calibrated.md`` has the equations.
"""

from gapc.families.calibrated.outlook import CalibratedProjection, Outlook
from gapc.families.calibrated.paces import check_long_term_rate
