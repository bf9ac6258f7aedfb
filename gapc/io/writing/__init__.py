"""Writing tables, so that a failure harms no file and text never becomes a formula."""
