import pytest

from .support import Growth


@pytest.fixture
def growth(lab, nodes):
    return Growth(lab, nodes)


@pytest.fixture
def proxy(growth):
    """In this folder `proxy` and `client` are those of `growth`, so the pool holds keys."""
    return growth.proxy
