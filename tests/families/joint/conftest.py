import pytest

import gapc


@pytest.fixture(scope="session")
def both():
    """Danish women and men aged 60-89."""
    return {sex: gapc.datasets.denmark(sex).select(ages=(60, 89)) for sex in ("female", "male")}


@pytest.fixture(scope="session")
def ragged(both):
    """The women start later, and the men end earlier."""
    return {
        "female": both["female"].select(years=(1980, None)),
        "male": both["male"].select(years=(None, 2009)),
    }
