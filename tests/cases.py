"""How many cases a property-based test tries. ``GAPC_CASES=100`` tries 100 times as many."""

import os

from hypothesis import HealthCheck, settings


def many(count):
    """Settings for a seeded test that keeps no state between runs."""
    return settings(
        max_examples=count * int(os.environ.get("GAPC_CASES", "1")),
        derandomize=True,
        database=None,
        deadline=None,
        suppress_health_check=list(HealthCheck),
    )
