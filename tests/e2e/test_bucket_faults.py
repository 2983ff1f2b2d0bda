"""A store that fails, lies, pages or keeps another time, and the way to it."""

import collections
import os
import signal
import ssl
import subprocess
import threading
import time

import pytest

from bucket_faults import Answer, Front, error
from buckets import SECRET, add_bucket, credentials_file, new_store, partner_of
from circle import KIB, MIB, assert_same, wait_until
from mishaps import unplugged
from socks_server import SocksServer

BACK_SOON = {
    "500": lambda request: error(500, "InternalError"),
    "slow down": lambda request: error(503, "SlowDown"),
    "error inside 200": lambda request: error(200, "InternalError"),
    "answer lost": lambda request: Answer(200, request.forward().body[:20], cut=True),
}


@pytest.fixture(scope="module")
def store():
    with new_store() as made:
        yield made


@pytest.fixture
def front(circle, store):
    """The owner's only partner is a bucket behind it."""
    with Front(store.new_bucket()) as made:
        add_bucket(circle, made.url)
        yield made


@pytest.mark.parametrize("fault", BACK_SOON)
def test_every_other_attempt_fails(circle, front, fault):
    attempts = collections.Counter()

    def fail_every_other(request):
        which = request.method, request.target, request.headers.get("range")
        attempts[which] += 1
        return BACK_SOON[fault](request) if attempts[which] % 2 else None

    front.fault = fail_every_other
    source = circle.files(2, MIB)
    circle.owner.backup(source)
    assert_same(source, circle.owner.restore(source))
    assert {method for method, _, _ in attempts} >= {"GET", "PUT"}


def test_puts_run_side_by_side(circle, front):
    waiting, company = set(), threading.Event()

    def hold_until_joined(request):
        if request.method == "PUT" and request.is_block and len(request.body) > 256 * KIB:
            waiting.add(request.target)
            if len(waiting) > 1:
                company.set()
            company.wait(25)  # Less than Kith's patience, after which a lone put would fail.
            waiting.discard(request.target)

    front.fault = hold_until_joined
    source = circle.files(4, MIB)
    circle.owner.backup(source)
    assert company.is_set()
    assert_same(source, circle.owner.restore(source))


def test_a_store_that_ignores_ranges(circle, front):
    source = circle.files(3, 300 * KIB)
    circle.owner.backup(source)
    blocks = {f"/{front.bucket.name}/{key}": front.bucket.get(key) for key in front.bucket.keys("/blocks/")}
    front.fault = lambda request: Answer(200, blocks[request.target]) if "range" in request.headers else None
    assert_same(source, circle.owner.restore(source))


@pytest.mark.parametrize("code, step", [(200, 1), (206, 1), (206, 4096)])
def test_a_part_is_where_its_header_says(circle, front, code, step):
    source = circle.files(3, 300 * KIB)
    circle.owner.backup(source)
    blocks = {f"/{front.bucket.name}/{key}": front.bucket.get(key) for key in front.bucket.keys("/blocks/")}

    def part(request):
        whole = blocks[request.target]
        first, last = map(int, request.headers["range"].removeprefix("bytes=").split("-"))
        first -= first % step
        return Answer(code, whole[first:last + 1], content_range=f"bytes {first}-{last}/{len(whole)}")

    front.fault = lambda request: part(request) if "range" in request.headers else None
    assert_same(source, circle.owner.restore(source))


@pytest.mark.parametrize("method, answer, words", [
    ("PUT", error(403, "AccessDenied"), "cannot write an object"),
    ("GET", Answer(200, b"whether it can"), "sends other bytes"),
    ("DELETE", error(403, "AccessDenied"), "cannot delete an object"),
])
def test_a_store_is_tried_before_it_is_trusted(circle, front, method, answer, words):
    front.fault = lambda request: answer if request.method == method and request.target.endswith("/trial") else None
    keys = "--credentials", credentials_file(circle)
    assert words in circle.owner.run("partner", "set", "cloud", *keys).stderr
    done = circle.owner.attempt("partner", "add-bucket", "other", f"{front.url}/folder", *keys)
    assert done.returncode != 0 and words in done.stderr and len(circle.owner.json("partner", "list")) == 1
    front.heal()
    assert "same bucket" in circle.owner.run("partner", "add-bucket", "other", f"{front.url}/folder", *keys).stderr
    assert [key for key in front.bucket.keys("/trial") if key.startswith("folder/")] == []


@pytest.mark.parametrize("answer, words", [
    (error(403, "AccessDenied", SECRET), "the credentials do not allow this (HTTP 403 AccessDenied)"),
    (error(400, "ExpiredToken"), "the credentials have expired"),
    (error(404, "NoSuchBucket"), "no such bucket"),
    (Answer(404, b"<html>Not here</html>"), "does not answer as a bucket would"),
    (Answer(200, b"<html>Welcome to the hotel's network</html>"), "not a whole S3 listing"),
], ids=["denied", "expired", "no bucket", "bare 404", "portal"])
def test_a_store_that_is_away_has_lost_nothing(circle, front, answer, words):
    source = circle.files(1, KIB)
    circle.owner.backup(source)
    before = partner_of(circle.owner)
    front.fault = lambda request: answer
    shown = circle.owner.run("partner", "ping").stdout
    assert words in shown and SECRET not in shown
    after = circle.owner.json("partner", "list")[0]
    assert (after["online"], after["stored_bytes"], after["damaged_blocks"]) == (False, before["stored_bytes"], 0)
    front.heal()
    assert_same(source, circle.owner.restore(source))


def test_a_listing_that_is_not_whole_is_asked_for_again(circle, front):
    circle.owner.backup(circle.files(1, KIB))
    stored = partner_of(circle.owner)["stored_bytes"]
    faults = [b"<ListBucketResult><IsTruncated>false</IsTruncated>", b"<ListBucketResult/>",
              b"<ListBucketResult><IsTruncated>true</IsTruncated></ListBucketResult>",
              b'<!DOCTYPE a [<!ENTITY no "false">]>'
              b'<ListBucketResult><IsTruncated>&no;</IsTruncated></ListBucketResult>']
    front.fault = lambda request: Answer(200, faults.pop()) if request.lists_blocks and faults else None
    circle.owner.run("partner", "ping")
    assert not faults and circle.owner.json("partner", "list")[0]["stored_bytes"] == stored > 0


def test_a_block_that_is_never_sent_is_told_of(circle, front):
    source = circle.files(1, 100 * KIB)
    circle.owner.backup(source)
    key = max(front.bucket.keys("/blocks/"), key=lambda key: len(front.bucket.get(key)))
    front.fault = lambda request: error(403, "InvalidObjectState") if request.target.endswith(key) else None
    for command in ["clean"], ["restore", "latest", "--target", circle.fresh()]:
        said = circle.owner.attempt(*command).stderr
        assert "InvalidObjectState" in said and key.split("/", 1)[1] in said
    assert "no limit" in circle.owner.run("partner", "list").stdout
    assert "used of unlimited space" in circle.owner.run("status").stdout


def test_a_home_servers_own_certificate_can_be_trusted(circle, store):
    key, certificate = circle.fresh(), circle.fresh()
    subprocess.run(["openssl", "req", "-x509", "-newkey", "ed25519", "-nodes", "-subj", "/CN=localhost", "-addext",
                    "subjectAltName=IP:127.0.0.1", "-keyout", key, "-out", certificate],
                   check=True, capture_output=True)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(certificate, key)
    with Front(store.new_bucket(), context) as front:
        assert "SSL_CERT_FILE" in circle.owner.run("partner", "add-bucket", "cloud", front.url, "--credentials",
                                                   credentials_file(circle), status=4).stderr
        circle.owner.env = {"SSL_CERT_FILE": str(certificate)}
        add_bucket(circle, front.url)
        circle.owner.backup(source := circle.files(1, KIB))
        assert_same(source, circle.owner.restore(source))


def test_a_full_store_is_called_full(circle, front):
    front.fault = lambda request: error(403, "QuotaExceeded") if request.method == "PUT" and request.is_block else None
    source = circle.files(1, KIB)
    done = circle.owner.attempt("backup", source)
    assert done.returncode != 0 and "the partners are full (cloud" in done.stderr, done.stderr
    assert partner_of(circle.owner)["online"] and not circle.owner.snapshot_ids()
    front.heal()
    circle.owner.backup(source)
    assert_same(source, circle.owner.restore(source))


def test_a_silent_store_does_not_hold_up_an_interrupt(circle, front):
    released = threading.Event()
    circle.cleanup.callback(released.set)
    front.fault = lambda request: error(500, "InternalError") if request.is_block and released.wait() else None
    child = circle.owner.spawn("backup", circle.files(1, KIB))
    wait_until(lambda: any(request.is_block for request in front.seen), "a block is sent")
    child.send_signal(signal.SIGINT)
    assert child.wait(90) == 130


def test_the_session_token_is_sent_and_signed(circle, front):
    keys = credentials_file(circle)
    keys.write_text(f"{keys.read_text()}aws_session_token = {'to+ken/=' * 200}\n")
    circle.owner.run("partner", "set", "cloud", "--credentials", keys)
    circle.owner.env = {"AWS_ACCESS_KEY_ID": "for", "AWS_SECRET_ACCESS_KEY": "something else"}
    circle.owner.run("partner", "set", "cloud", "--region", "elsewhere")
    front.seen.clear()
    assert partner_of(circle.owner)["online"]
    assert {request.headers["x-amz-security-token"] for request in front.seen} == {"to+ken/=" * 200}
    assert all("x-amz-security-token" in request.headers["authorization"] for request in front.seen)


def test_a_store_whose_clock_is_a_day_ahead_and_whose_pages_are_short(circle):
    with new_store(ahead=86400, page_size=3) as skewed:
        add_bucket(circle, skewed.new_bucket().url)
        source = circle.files(3, MIB)
        circle.owner.backup(source)
        assert_same(source, circle.owner.restore(source))


def test_a_long_listing_serves_a_whole_backup(circle):
    with new_store(page_size=1) as paged, Front(paged.new_bucket()) as front:
        add_bucket(circle, front.url)
        owner = front.bucket.keys("kith-bucket")[0].split("/")[0]
        for number in range(20):
            front.bucket.put(f"{owner}/blocks/00/not-a-block-{number}", b"x")
        source = circle.files(1, KIB)
        # The longer a listing takes, the longer it stands.
        front.fault = lambda request: time.sleep(0.15 if "continuation-token" in request.target else 0)
        front.seen.clear()
        circle.owner.backup(source)
        assert sum(request.target.endswith("%2Fblocks%2F") for request in front.seen) == 1
        front.heal()
        assert_same(source, circle.owner.restore(source))


def test_limits_are_never_outrun(circle, front):
    source, rate = circle.files(3, MIB // 2), MIB // 2
    for setting in "limit.upload", "limit.download":
        circle.owner.set(setting, rate)
    start = time.monotonic()
    circle.owner.backup(source)
    middle = time.monotonic()
    restored = circle.owner.restore(source)
    # A slow machine can only make it lower.
    assert 3 * MIB // 2 / min(middle - start, time.monotonic() - middle) < 1.1 * rate
    assert_same(source, restored)


def test_a_proxy_carries_everything_and_is_never_bypassed(circle, store):
    proxy, source = SocksServer(circle), circle.files(1, 100 * KIB)
    circle.owner.set("node.proxy", proxy.address)
    circle.owner.env = {"no_proxy": "*"}
    with Front(store.new_bucket()) as front:
        proxy.routes["127.0.0.1", front.server_port] = store.port  # Only a direct connection gets to the front.
        add_bucket(circle, front.url)
        circle.owner.backup(source)
        node = circle.recover(circle.owner.kit(), "--proxy", proxy.address, "--from", front.url,
                              "--credentials", credentials_file(circle))
        assert_same(source, node.restore(source))
        proxy.routes.clear()
        assert "through the proxy" in circle.owner.run("check", status=4).stderr
        assert not front.seen


def back_up_across(circle, front, source, other):
    """`other` starts on another machine as the backup's root is sent, and its deletions land after the backup's end."""
    committing, deleting, backed_up = (threading.Event() for _ in range(3))
    roots = []

    def cross(request):
        if request.method == "PUT" and "/roots/" in request.target:
            roots.append(request.body)
            if request.body == roots[0]:
                committing.set()
                deleting.wait(60)
        if request.method == "DELETE" and request.is_block:
            deleting.set()
            backed_up.wait(60)

    front.fault = cross
    backup = circle.owner.spawn("backup", source, "--tag", "crossed")
    assert committing.wait(60)
    deleter = threading.Thread(target=other)
    deleter.start()
    status = backup.wait(90)
    backed_up.set()
    deleter.join()
    assert deleting.is_set() and status == 0, circle.owner.log.read_text()


def assert_crossed_backup_restores(node, source):
    crossed, = (snapshot["id"] for snapshot in node.json("snapshots") if snapshot["tags"] == ["crossed"])
    assert_same(source, node.restore(source, snapshot=crossed))


@pytest.mark.parametrize("taken", ["new data", "reused data", "segments"])
def test_a_backup_outlasts_the_deletions_that_cross_its_commit(circle, front, taken):
    source, keys = circle.files(2, 100 * KIB), ["--credentials", credentials_file(circle)]
    first, kit = circle.owner.backup(source), circle.owner.kit()
    for _ in range(14 if taken == "segments" else 0):  # The log is then two commits short of a merge.
        circle.owner.backup(source)
    twin = circle.recover(kit, *keys)
    if taken == "new data":
        (source / "more").write_bytes(os.urandom(100 * KIB))
    commands = {"new data": [["prune"]], "reused data": [["forget", first, "--prune"]],
                "segments": [["backup", source]] * 2 + [["clean"]]}[taken]
    if taken == "reused data":
        twin.backup(circle.files(1, 10))
    back_up_across(circle, front, source, lambda: [twin.attempt(*command) for command in commands])
    assert_crossed_backup_restores(circle.recover(kit, *keys), source)


def test_what_is_sent_again_leaves_a_doomed_stripe_even_for_one_with_less_margin(circle, front):
    add_bucket(circle, front.url + "/second", name="second")
    folder, source = circle.add_folder(), circle.files(2, 100 * KIB)
    first, kit, keys = circle.owner.backup(source), circle.owner.kit(), ["--credentials", credentials_file(circle)]
    twin = circle.recover(kit, *keys)
    twin.backup(circle.files(1, 10))
    with unplugged(folder):
        back_up_across(circle, front, source, lambda: twin.attempt("forget", first, "--prune"))
    assert_crossed_backup_restores(circle.recover(kit, *keys), source)
