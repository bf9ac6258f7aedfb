"""Labels to meanings: what one cell, heading or title says."""
