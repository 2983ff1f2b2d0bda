"""Bandwidth limits. How closely they are met is a benchmark; here, only that they are never outrun."""

import time

import pytest

from circle import KIB, assert_same, wait_until

RATE = 512 * KIB


def run_at_once(circle, way, *commands):
    """Returns the rate on the wire. A slow machine can only make it lower."""
    before, start = circle.moved(way), time.monotonic()
    assert [child.wait() for child in [circle.owner.spawn(*command) for command in commands]] == [0] * len(commands)
    return (circle.moved(way) - before) / (time.monotonic() - start)


def test_limits_cover_all_processes_together(circle):
    sources = [circle.files(1, 400 * KIB) for _ in range(3)]
    targets = [circle.fresh() for _ in sources]
    circle.grow(1, proxied=True).owner.set("limit.upload", RATE)
    assert run_at_once(circle, "up", *[("backup", source) for source in sources]) < 1.1 * RATE
    circle.owner.set("limit.download", RATE)
    restores = [("restore", f"latest:{source}", "--target", target) for source, target in zip(sources, targets)]
    assert run_at_once(circle, "down", *restores) < 1.1 * RATE
    for source, target in zip(sources, targets):
        assert_same(source, target)


@pytest.mark.parametrize("setting", ["limit.upload", "relay.rate"])
def test_a_host_keeps_its_limit_and_so_does_a_relay(circle, setting):
    host = keeper = circle.add_host(proxied=True)
    host.set("relay.offer", "true")
    host.stop()
    host.start()
    if setting == "relay.rate":
        keeper = circle.add_node("hidden")
        keeper.run("accept", host.run("invite", "--space", "0").stdout.strip())
        keeper.set("relay.via", host.name)
        keeper.start()
    circle.pair(keeper)
    source, target = circle.files(1, 1000 * KIB), circle.fresh()
    circle.owner.backup(source)
    host.set(setting, RATE)
    host.stop()
    host.start()
    wait_until(lambda: circle.owner.attempt("check").returncode == 0, "the keeper is back")
    assert run_at_once(circle, "down", ("restore", f"latest:{source}", "--target", target)) < 1.1 * RATE
    assert_same(source, target)


def test_the_period_that_has_the_time_of_day_counts(circle):
    """At the other period's rate, this would take an hour."""
    circle.grow(1, proxied=True).owner.env["TZ"] = "UTC"
    hour = time.gmtime().tm_hour
    now, later = f"{hour:02}:00-{(hour + 2) % 24:02}:00", f"{(hour + 2) % 24:02}:00-{hour:02}:00"
    circle.owner.set("limit.upload", f"{now} 512K/s, 100G")
    assert run_at_once(circle, "up", ("backup", circle.files(1, 1000 * KIB))) < 1.1 * RATE
    circle.owner.set("limit.upload", f"{later} 8K, none")
    source = circle.files(1, 30_000 * KIB)
    circle.owner.backup(source)
    assert_same(source, circle.owner.restore(source))


@pytest.mark.parametrize("value", ["fast", "1,5M", "500", "25:00-03:00 1M", "08:00 1M", "08:00-09:00", "-1M"])
def test_a_wrong_limit_is_refused_with_an_example(circle, value):
    assert "08:00-23:00 500K" in circle.owner.run("config", "set", "--", "limit.upload", value, status=2).stderr
    assert circle.owner.run("config", "get", "limit.upload").stdout == "none\n"
