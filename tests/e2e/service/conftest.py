import ctypes

import pytest

_PR_SET_CHILD_SUBREAPER = 36


@pytest.fixture
def lab(orphans_are_ours, lab):
    return lab


@pytest.fixture
def orphans_are_ours():
    """An upgraded proxy outlives its parent. As systemd would, the test gets its exit code."""
    prctl = ctypes.CDLL(None).prctl
    assert prctl(_PR_SET_CHILD_SUBREAPER, 1) == 0
    yield
    prctl(_PR_SET_CHILD_SUBREAPER, 0)
