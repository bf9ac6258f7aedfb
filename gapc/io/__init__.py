"""Reading mortality data as people save it. No stage knows a publisher.

`cells` turns bytes into cells, `tables` finds the tables among them, `meanings` says what their
labels mean, and `data` assembles one population's grids. `lists` reads a row for each person from
the same cells, and `writing` writes tables.
"""

from gapc.io.api import read, read_table
from gapc.io.lists.members import read_records
from gapc.io.writing.api import write_table
