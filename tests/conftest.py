import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def data_dir():
    """The folder of real data that may not be redistributed. Tests that ask for it skip without."""
    folder = os.environ.get("GAPC_DATA")
    if not folder:
        pytest.skip("GAPC_DATA is not set")
    assert Path(folder).is_dir(), f"GAPC_DATA names no folder: {folder}"
    return Path(folder)
