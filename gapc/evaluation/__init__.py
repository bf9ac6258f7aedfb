"""Comparing models: by BIC, and by backtest."""
