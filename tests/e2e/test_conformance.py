"""Runs tests/conformance/partner against each kind of partner."""

import re
import subprocess
from pathlib import Path

import pytest

from buckets import add_bucket, new_store
from circle import KITH

SUITE = Path(KITH).parent / "tests/conformance/partner"


@pytest.fixture(params=["peer", "folder", "bucket"])
def unmark(request, circle):
    """Gives the owner one partner, and yields a function that takes the partner's marker away."""
    if request.param == "peer":
        circle.grow(1, space="8M")
        yield (circle.hosts[0].shelf / "kith-shelf").unlink
    elif request.param == "folder":
        yield next(circle.add_folder("--space", "8M").glob("*/kith-folder")).unlink
    else:
        with new_store() as store:
            bucket = store.new_bucket()
            add_bucket(circle, bucket.url, "--space", "8M")
            markers = bucket.keys("kith-bucket")
            yield lambda: bucket.delete(*markers)


def conform(circle, pattern):
    done = subprocess.run([SUITE, circle.owner.home, pattern], capture_output=True, text=True, timeout=900,
                          env=circle.owner.environment(), check=False)
    assert done.returncode == 0 and re.search(r"PASSED  \] [1-9]", done.stderr), done.stdout + done.stderr


def test_partner_conforms(circle, unmark):
    conform(circle, "basic_*")
    unmark()
    conform(circle, "away_*")


@pytest.mark.plain_only
@pytest.mark.usefixtures("unmark")
def test_partner_lists_more_than_a_thousand_blocks(circle):
    conform(circle, "many_*")
