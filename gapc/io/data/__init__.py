"""Tables to data: one population's deaths and exposures on one grid."""
