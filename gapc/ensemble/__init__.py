"""Predictors that combine other predictors."""
