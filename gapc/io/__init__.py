"""Reading mortality data as people save it. No stage knows a publisher.

`cells` turns bytes into cells, `tables` finds the tables among them, `meanings` says what their
labels mean, and `data` assembles one population's grids.
"""

from gapc.io.api import read, read_table
