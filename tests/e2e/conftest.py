"""Fixtures for the end-to-end tests. Every test gets servers of its own."""

import os

import pytest

pytest.register_assert_rewrite("harness")

from harness import Lab, Twins  # noqa: E402


@pytest.fixture
def lab(tmp_path_factory):
    """Starts servers for a test. Afterwards it checks each proxy's health and stops them all."""
    # Not tmp_path, which holds the test's name and can be too long for a Unix socket.
    with Lab(tmp_path_factory.mktemp("lab")) as lab:
        yield lab


@pytest.fixture
def nodes(lab):
    """Three Redis servers, named a, b and c."""
    return lab.nodes(3)


@pytest.fixture
def proxy(lab, nodes):
    return lab.proxy(nodes)


@pytest.fixture
def client(proxy):
    return proxy.client()


@pytest.fixture
def reference(lab):
    """One Redis outside the ring, whose answers are right by definition."""
    return lab.node("reference")


@pytest.fixture
def twins(proxy, reference):
    return Twins(proxy, reference)


@pytest.fixture
def tsan_program():
    if not os.environ.get("RINGSIDE_TSAN"):
        pytest.skip("RINGSIDE_TSAN does not name a ThreadSanitizer build")
    return os.path.abspath(os.environ["RINGSIDE_TSAN"])


@pytest.hookimpl(hookwrapper=True)
def pytest_runtest_makereport(item):
    """Shows the proxies' logs with a failure."""
    report = (yield).get_result()
    lab = (getattr(item, "funcargs", None) or {}).get("lab")
    if report.failed and lab:
        for proxy in lab.proxies:
            report.sections.append((f"log of {proxy.directory.name}", proxy.log()[-4000:]))
