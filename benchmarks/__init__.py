"""Benchmarks. ``python -m benchmarks [TOPIC ...]`` runs them; ``GAPC_DATA`` names the data."""
