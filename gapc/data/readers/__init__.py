"""Reading mortality data as people save it.

No stage knows a publisher. In order:

1. Decode (`decode`, `split`, `tabular`, `sheets`): any input becomes grids of cells.
2. Find the tables (`find`): titles, header rows and bodies.
3. Understand them (`layout`, `keys`, `measures`, `body`, `titles`, `records`, with `labels`,
   `meanings`, `numerals` and `words`): every value gets its age, year, sex, quantity and so on.
4. Assemble (`selection`, `values`, `groups`, `assemble`): one population's grid of one quantity.
5. Pair (`roles`, `pairing`, `plausibility`, `api`): deaths and exposures on one grid.
"""

from gapc.data.readers.api import read, read_table

__all__ = ["read", "read_table"]
