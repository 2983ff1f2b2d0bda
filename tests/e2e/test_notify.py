"""Being told: notices in the forms of Healthchecks and ntfy, warnings once each, and metrics."""

import shutil
from urllib.parse import urlsplit

import pytest
from prometheus_client.parser import text_string_to_metric_families

from circle import KIB, wait_until
from nightly import Clock, Inbox, outcomes
from socks_server import SocksServer


def add_job(circle, name="nightly"):
    """Returns the job's source, and a file whose presence makes it fail."""
    source, spoiler = circle.files(20, KIB), circle.fresh()
    circle.owner.run("job", "add", name, "--at", "02:30", "--before", f"test ! -e {spoiler}", source)
    return source, spoiler


def look_for_warnings(node):
    """As the daemon does every few minutes."""
    node.run("partner", "ping", "--unattended")


def test_healthchecks_gets_start_success_and_failure(solo):
    owner, inbox, (source, spoiler) = solo.owner, Inbox(solo, "/ping/abc?create=1"), add_job(solo)
    snapshot = owner.json("job", "run", "nightly")["snapshot_id"]
    spoiler.touch()
    owner.run("job", "run", "nightly", status=1)
    spoiler.unlink()
    shutil.rmtree(source)
    source.mkdir()
    owner.attempt("job", "run", "nightly")
    assert inbox.paths() == [f"/ping/abc{end}?create=1" for end in ("/start", "", "/start", "/fail", "/start", "/fail")]
    assert inbox.notices[1].text.startswith(f"owner: job nightly: snapshot {snapshot[:8]}: 20 files")
    assert "exit status 1" in inbox.notices[3].text and "is its disk mounted?" in inbox.notices[5].text


def test_a_job_that_cannot_use_its_home_tells_of_that(solo):
    owner, inbox = solo.owner, Inbox(solo)
    add_job(solo)
    shutil.rmtree(owner.home / "cache")
    (owner.home / "cache").touch()
    owner.run("job", "run", "nightly", status=1)
    assert inbox.paths() == ["/ping/abc/fail"] and inbox.count("no job can run") == 1


def test_a_job_that_cannot_take_its_lock_tells_of_that(solo):
    owner, inbox = solo.owner, Inbox(solo)
    add_job(solo)
    shutil.rmtree(owner.home / "jobs")
    (owner.home / "jobs").touch()
    assert "jobs" in owner.run("job", "run", "nightly", status=1).stderr
    assert inbox.paths() == ["/ping/abc/fail"]


def test_ntfy_gets_one_message_for_each_run(solo):
    owner, inbox, (_, spoiler) = solo.owner, Inbox(solo, "/topic"), add_job(solo)
    owner.set("notify.format", "ntfy")
    owner.run("job", "run", "nightly")
    spoiler.touch()
    owner.run("job", "run", "nightly", status=1)
    assert [(notice.path, notice.headers["Title"], notice.headers["Priority"]) for notice in inbox.notices] == \
        [("/topic", "Kith: backed up", "low"), ("/topic", "Kith: the backup needs you", "high")]


def test_a_refused_notice_spoils_no_backup_and_leaks_no_address(solo):
    Inbox(solo, "/secret-token").status = 404
    add_job(solo)
    messages = solo.owner.run("job", "run", "nightly").stderr
    assert "HTTP status 404" in messages and "secret-token" not in messages
    assert outcomes(solo.owner) == ["succeeded"]


@pytest.mark.parametrize("remedy", ["a notice gets through", "another address"])
def test_status_and_the_doctor_tell_of_a_notice_that_did_not_get_through(solo, remedy):
    owner, inbox = solo.owner, Inbox(solo, "/secret-token")
    inbox.status = 404
    add_job(solo)
    owner.run("job", "run", "nightly")
    for report in owner.run("status").stdout, owner.run("doctor", status=1).stdout:
        assert "did not get through" in report and "404" in report and "secret-token" not in report
    if remedy == "another address":
        Inbox(solo)
    else:
        inbox.status = 200
        owner.run("job", "run", "nightly")
    assert "did not get through" not in owner.run("status").stdout + owner.attempt("doctor").stdout


def test_notices_go_through_the_proxy_or_not_at_all(solo):
    inbox, proxy = Inbox(solo), SocksServer(solo)
    port = urlsplit(solo.owner.json("config", "get", "notify.url")).port
    add_job(solo)
    solo.owner.set("node.proxy", proxy.address)
    assert "cannot tell notify.url" in solo.owner.run("job", "run", "nightly").stderr
    assert inbox.notices == []
    proxy.routes["127.0.0.1", port] = port
    solo.owner.run("job", "run", "nightly")
    assert inbox.paths() == ["/ping/abc/start", "/ping/abc"]


def test_no_margin_is_told_once_and_again_when_it_recurs(circle):
    owner, inbox, folders = circle.owner, Inbox(circle), [circle.add_folder() for _ in range(2)]
    owner.backup(circle.files(1, KIB))
    look_for_warnings(owner)
    assert inbox.notices == []
    for told in (1, 2):
        for block in folders[0].glob("**/blocks/*/*"):
            block.unlink()
        for _ in range(2):
            owner.run("check", status=5)
            look_for_warnings(owner)
        assert inbox.count("no margin left") == told
        owner.run("clean")
        look_for_warnings(owner)
    assert inbox.paths() == 2 * ["/ping/abc/fail"]


def test_a_warning_is_owed_until_the_present_address_has_taken_it(solo):
    solo.owner.backup(solo.files(1, KIB))
    look_for_warnings(solo.owner)
    inbox = Inbox(solo)
    for inbox.status in (429, 200, 200):
        look_for_warnings(solo.owner)
    assert inbox.count("no margin left") == 1


@pytest.mark.plain_only
def test_days_without_a_complete_snapshot_are_told_once(solo):
    owner, inbox, clock = solo.owner, Inbox(solo), Clock(solo.owner, "2031-05-01T12:00")
    add_job(solo)
    for day, runs, told in [(1, True, 0), (3, False, 0), (5, False, 1), (6, False, 1), (7, True, 1), (11, False, 2)]:
        clock.set(f"2031-05-{day:02}T12:00")
        if runs:
            owner.run("job", "run", "nightly")
        look_for_warnings(owner)
        assert inbox.count("no complete snapshot for 4 days") == inbox.count("no complete snapshot") == told


@pytest.mark.parametrize("slip, cause", [("[stripe]\nparty = 2\n", "'stripe.parity'"),
                                         ("[job other]\nkeep-dayly = 7\n", "'keep-daily'")])
def test_a_slip_in_the_settings_that_stops_the_jobs_is_told(solo, slip, cause):
    owner, inbox = solo.owner, Inbox(solo)
    owner.set("cleaner.interval", "1s")
    add_job(solo)
    owner.start()
    with open(owner.home / "kith.conf", "a") as conf:
        conf.write(slip)
    wait_until(lambda: inbox.count("No job runs until this is mended"), "the warning")
    assert inbox.count(cause) == 1


def metrics_of(node):
    return {(sample.name, *sample.labels.values()): sample.value
            for family in text_string_to_metric_families(node.run("status", "--prometheus").stdout)
            for sample in family.samples}


def test_metrics_agree_with_the_status(circle):
    owner, odd = circle.owner, 'disk "é"'
    assert metrics_of(owner)["kith_snapshots",] == 0
    circle.add_folder()
    owner.run("partner", "add-folder", odd, circle.fresh(), "--space", "1G")
    add_job(circle)
    add_job(circle, "broken")[1].touch()
    owner.run("job", "run", "nightly")
    owner.run("job", "run", "broken", status=1)
    status, metrics = owner.json("status"), metrics_of(owner)
    for name in ("survives", "used_bytes", "capacity_bytes", "snapshots"):
        assert metrics[f"kith_{name}",] == status[name] > 0
    assert metrics["kith_stripes", "complete"] == status["stripes"]["total"]
    assert metrics["kith_partner_quota_bytes", odd] == 1 << 30
    assert [metrics["kith_job_last_run_succeeded", job] for job in ("nightly", "broken")] == [1, 0]
    assert metrics["kith_last_drill_timestamp_seconds",] >= metrics["kith_last_snapshot_timestamp_seconds",] > 0
