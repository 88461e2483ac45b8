import pytest

from harness.copies import Pool


@pytest.fixture
def pool(lab):
    """Three nodes and two copies."""
    return Pool(lab)


@pytest.fixture
def nodes(pool):
    return pool.nodes


@pytest.fixture
def proxy(pool):
    return pool.proxy
