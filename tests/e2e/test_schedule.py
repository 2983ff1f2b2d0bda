"""When jobs run: once for each local date, whatever the clock, the zone and the partners do."""

import os

import pytest

from circle import KIB, kill, wait_until
from nightly import Clock, Inbox, assert_recoverable, await_outcomes, outcomes

pytestmark = pytest.mark.plain_only


def add_job(circle, *args):
    source = circle.files(2, KIB)
    circle.owner.run("job", "add", "nightly", "--at", "02:30", *args, source)
    return source


def runs_at(owner, clock, when):
    """Does the command that the daemon starts find the job due then?"""
    before = len(outcomes(owner))
    clock.set(when)
    owner.run("job", "run", "--unattended", "nightly")
    return len(outcomes(owner)) > before


def test_the_daemon_runs_a_job_at_its_time_and_once_after_a_long_sleep(solo):
    owner, clock = solo.owner, Clock(solo.owner, "2031-05-01T01:00")
    source = add_job(solo)
    owner.start()
    clock.set("2031-05-01T02:29:58")
    await_outcomes(owner, "succeeded")
    clock.set("2031-05-09T15:00")
    await_outcomes(owner, "succeeded", "succeeded")
    assert not runs_at(owner, clock, "2031-05-09T15:01")
    began = [run["began"] for run in owner.json("job", "history", "nightly")]
    assert "2031-05-01T02:30" <= began[0] < "2031-05-01T03" and began[1].startswith("2031-05-09T15")
    assert_recoverable(solo, source)


def test_jobs_that_are_due_together_all_run(solo):
    """With a growing pause after each, the last would be an hour late."""
    owner, clock, source = solo.owner, Clock(solo.owner, "2031-05-01T01:00"), solo.files(1, 1)
    for number in range(20):
        owner.run("job", "add", f"job{number}", "--at", "02:30", source)
    clock.set("2031-05-01T02:31")
    owner.start()
    wait_until(lambda: len(owner.snapshot_ids()) == 20, "a snapshot of each")


def test_a_run_missed_while_switched_off_waits_for_partners_and_tells_only_of_the_end(circle):
    owner, inbox, trail = circle.grow(1).owner, Inbox(circle), circle.fresh()
    clock = Clock(owner, "2031-05-01T01:00")
    source = add_job(circle, "--before", f"echo ran >> {trail}")
    circle.hosts[0].stop()
    clock.set("2031-05-01T09:00")
    owner.start()
    await_outcomes(owner, "waiting")
    owner.run("job", "run", "--unattended", "nightly", status=4)
    assert outcomes(owner) == ["waiting"] and inbox.count("job nightly") == 0
    circle.hosts[0].start()
    await_outcomes(owner, "waiting", "succeeded")
    assert inbox.paths()[:2] == ["/ping/abc/start", "/ping/abc"] and trail.read_text() == "ran\n"
    assert_recoverable(circle, source)


def test_a_time_that_daylight_saving_skips_is_run_once(solo):
    clock = Clock(solo.owner, "2031-03-29T12:00", "Europe/Berlin")
    add_job(solo)
    times = ["2031-03-30T00:50", "2031-03-30T01:00", "2031-03-30T01:40", "2031-03-31T00:20", "2031-03-31T00:30"]
    assert [runs_at(solo.owner, clock, when) for when in times] == [False, True, False, False, True]


def test_a_time_that_daylight_saving_repeats_is_run_once(solo):
    owner, clock = solo.owner, Clock(solo.owner, "2031-10-25T12:00", "Europe/Berlin")
    add_job(solo)
    assert runs_at(owner, clock, "2031-10-26T00:30")
    assert not runs_at(owner, clock, "2031-10-26T01:10")
    owner.run("job", "run", "nightly")
    times = ["2031-10-26T01:30", "2031-10-27T00:40", "2031-10-27T01:30"]
    assert [runs_at(owner, clock, when) for when in times] == [False, False, True]


def test_travelling_neither_doubles_nor_skips_a_date(solo):
    owner, clock = solo.owner, Clock(solo.owner, "2031-05-01T12:00")
    add_job(solo)
    for zone, when, due in [("UTC", "2031-05-02T02:30", True),
                            ("America/Los_Angeles", "2031-05-02T09:30", False),  # 02:30 on the 2nd, again.
                            ("America/Los_Angeles", "2031-05-03T09:30", True),
                            ("America/Los_Angeles", "2031-05-03T23:00", False),
                            ("Asia/Tokyo", "2031-05-03T23:10", True),  # Past 02:30 on the 4th.
                            ("Asia/Tokyo", "2031-05-04T17:30", True)]:
        owner.env["TZ"] = zone
        assert runs_at(owner, clock, when) == due, (zone, when)


def test_a_clock_that_was_years_ahead_stops_no_later_run(solo):
    clock = Clock(solo.owner, "2031-05-01T12:00")
    add_job(solo)
    times = ["2045-01-01T12:00", "2031-05-02T03:00", "2031-05-02T04:00", "2031-05-03T03:00"]
    assert [runs_at(solo.owner, clock, when) for when in times] == [True, True, False, True]


def test_a_paused_job_waits_until_it_is_resumed(solo):
    clock = Clock(solo.owner, "2031-05-01T12:00")
    add_job(solo, "--paused")
    assert not runs_at(solo.owner, clock, "2031-05-03T12:00")
    solo.owner.run("job", "resume", "nightly")
    assert runs_at(solo.owner, clock, "2031-05-03T12:01")


def test_a_run_that_dies_after_its_snapshot_is_not_repeated(circle):
    owner = circle.grow(1, proxied=True).owner
    proxy, clock = circle.hosts[0].proxy, Clock(owner, "2031-05-01T12:00")
    (add_job(circle) / "large").write_bytes(os.urandom(900 * KIB))
    clock.set("2031-05-02T03:00")
    proxy.rate = 1000 * KIB
    run = owner.spawn("job", "run", "--unattended", "nightly")
    wait_until(lambda: proxy.moved["down"] > 100 * KIB, "the drill")
    kill(run)
    proxy.rate = 0
    assert not runs_at(owner, clock, "2031-05-02T03:10")
    assert len(owner.snapshot_ids()) == 1
