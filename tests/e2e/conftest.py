import collections
import os

import pytest

from circle import new_circle

SAMPLE_EVERY = 8


@pytest.fixture
def circle():
    """An owner with no partners yet."""
    with new_circle() as made:
        yield made


@pytest.fixture
def five(circle):
    """An owner with five peers, which makes stripes of 3+2."""
    return circle.grow(5)


@pytest.fixture
def solo(circle):
    """An owner with one folder as its only partner: the quickest way to a backup."""
    circle.add_folder()
    return circle


def pytest_runtest_setup(item):
    if item.get_closest_marker("needs_root") and os.geteuid() != 0:
        pytest.skip("needs root")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Marks the first test of each file that can run under the sanitizers, and every few after it."""
    seen = collections.Counter()
    for item in items:
        if not item.get_closest_marker("plain_only"):
            if seen[item.path] % SAMPLE_EVERY == 0:
                item.add_marker("sampled")
            seen[item.path] += 1


@pytest.fixture
def roomy():
    """In memory where that is possible, since a disk takes long over so many names."""
    space = os.statvfs("/dev/shm")
    with new_circle("/dev/shm" if space.f_bavail * space.f_frsize > 1 << 30 else None) as circle:
        circle.add_folder()
        yield circle
