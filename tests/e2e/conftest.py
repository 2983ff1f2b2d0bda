import os

import pytest

from circle import new_circle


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
