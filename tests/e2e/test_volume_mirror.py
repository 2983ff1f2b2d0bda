"""Mirroring a volume in use: requests, modes, outages, compaction, and living beside backups."""

import fcntl
import os
import random
import shutil
import socket
import stat
import threading

import nbd
import pytest

from circle import KIB, MIB, assert_same, wait_until
from mishaps import blocks_in, unplugged
from partners import stored_bytes
from volumes import BLOCK, Served, add_volume, let_nbdkit_run_sanitized, refusal, restored, same, state_of


def extents_of(served):
    found = []
    while (at := sum(length for length, _ in found)) < served.client.get_size():
        served.client.block_status(served.client.get_size() - at, at,
                                   lambda _context, _offset, entries, _error: found.extend(zip(*[iter(entries)] * 2)))
    return found


def is_sealed(station):
    """No process is using the change bitmap."""
    return (station / "changes").read_bytes()[1:9] == bytes(8)


@pytest.mark.parametrize("block_size", ["4K", "256K"])
def test_every_kind_of_request_reaches_the_partners(solo, block_size):
    size = 3 * MIB + 1234
    image, model = add_volume(solo, size, "--block-size", block_size)
    served = Served(solo.owner)
    assert stat.S_IMODE(served.socket.stat().st_mode) == 0o600
    served.write(model, 1, b"unaligned" * 9000)
    served.write(model, size - 5, b"tail!")
    served.client.zero(70_001, 500_000)
    served.client.zero(300_000, 600_000, nbd.CMD_FLAG_NO_HOLE)
    served.client.trim(MIB, MIB)
    model[500_000:570_001], model[600_000:900_000], model[MIB:2 * MIB] = bytes(70_001), bytes(300_000), bytes(MIB)
    served.write(model, 2 * MIB, os.urandom(100), nbd.CMD_FLAG_FUA)
    assert same(served.read_all(), model)
    assert (MIB, nbd.STATE_HOLE | nbd.STATE_ZERO) in extents_of(served)
    served.kill()
    assert same(image.read_bytes(), model)
    assert same(restored(solo.recover(solo.owner.kit())), model)


def test_a_sparse_image_costs_what_it_holds_and_comes_back_sparse(circle):
    folder, image, target = circle.add_folder(), circle.fresh(), circle.fresh()
    with open(image, "wb") as file:
        file.truncate(8 << 30)
        file.seek(5 << 30)
        file.write(b"compressible " * 100_000)
    circle.owner.run("volume", "add", "vm", image)
    assert stored_bytes(folder) < 100 * KIB
    circle.owner.run("volume", "restore", "vm", "--target", target)
    assert target.stat().st_size == 8 << 30 and target.stat().st_blocks * 512 < 2 * MIB
    with open(target, "rb") as file:
        file.seek((5 << 30) - 1)
        assert same(file.read(1_300_002), b"\0" + b"compressible " * 100_000 + b"\0")


def test_a_flush_takes_no_root_and_a_stop_sends_the_backlog(circle):
    folder = circle.add_folder()
    _, model = add_volume(circle, MIB)
    served = Served(circle.owner)
    roots = set(folder.glob("*/roots/*"))
    for block in range(5):
        served.scribble(model, [block])
    assert set(folder.glob("*/roots/*")) == roots
    assert served.state()["backlog_bytes"] == 0
    assert circle.owner.json("status")["safety"] == "at-risk"
    served.write(model, 0, os.urandom(MIB))
    served.stop()
    assert not served.socket.exists()
    assert state_of(circle.owner).items() >= {"state": "stopped", "backlog_bytes": 0}.items()
    assert same(restored(circle.owner), model)


def test_sync_fails_a_flush_that_it_cannot_place_and_later_sends_only_what_changed(circle):
    folder = circle.add_folder()
    _, model = add_volume(circle, 4 * MIB)
    before, served = bytes(model), Served(circle.owner, "--wait", "0")
    with unplugged(folder):
        with pytest.raises(nbd.Error, match="Input/output"):
            served.scribble(model, [3, 40])
        wait_until(lambda: not served.state()["connected"], "the list says so")
        assert served.state()["outage"] == "away"
        assert served.state()["backlog_bytes"] == 2 * BLOCK
        assert "a flush has failed" in circle.owner.log.read_text()
        served.stop(status=4)
        assert "only in its image" in circle.owner.log.read_text()
    assert "only in its image" in circle.owner.run("status").stdout
    assert same(restored(circle.owner), before)
    stored = stored_bytes(folder)
    served = Served(circle.owner)
    served.client.flush()
    assert 2 * BLOCK <= stored_bytes(folder) - stored < 3 * BLOCK
    assert same(restored(circle.owner), model)


def test_sync_waits_for_partners_that_come_back(circle):
    folder = circle.add_folder()
    _, model = add_volume(circle, MIB)
    with unplugged(folder):
        served = Served(circle.owner, "--wait", "1h")
        served.write(model, 0, b"patience")
        flush = served.client.aio_flush()
        wait_until(lambda: served.state()["backlog_bytes"], "the write is counted")
        served.client.poll(0)
        assert not served.client.aio_command_completed(flush)
    while not served.client.aio_command_completed(flush):
        served.client.poll(-1)
    served.kill()
    assert same(restored(circle.owner), model)


def test_a_stop_just_as_the_partners_return_sends_the_backlog(circle):
    folder = circle.add_folder()
    _, model = add_volume(circle, MIB)
    with unplugged(folder):
        served = Served(circle.owner, "--mirror", "async")
        served.scribble(model, [1])
        served.state()
    served.stop()
    assert same(restored(circle.owner), model)


def test_sync_degrades_if_asked_and_says_when_that_is_over(circle):
    folder = circle.add_folder()
    _, model = add_volume(circle, MIB)
    served = Served(circle.owner, "--wait", "0", "--on-outage", "degrade")
    with unplugged(folder):
        served.scribble(model, [1])
        wait_until(lambda: served.state()["degraded"], "the list says so")
        assert "is degraded" in circle.owner.log.read_text()
    wait_until(lambda: "no longer degraded" in circle.owner.log.read_text(), "it catches up")
    served.scribble(model, [2])
    served.kill()
    assert same(restored(circle.owner), model)


def test_semi_lets_a_flush_pass_only_while_the_backlog_is_small(circle):
    folder = circle.add_folder()
    _, model = add_volume(circle, MIB)
    with unplugged(folder):
        served = Served(circle.owner, "--mirror", "semi", "--max-backlog", "256K", "--wait", "0")
        served.scribble(model, range(4))
        with pytest.raises(nbd.Error):
            served.scribble(model, [4])


def test_a_recovery_finds_one_instant_while_writes_outrun_the_link(circle):
    """Each round stamps all blocks from the last to the first, which is against the order of sending."""
    blocks, host = 64, circle.grow(1, rate=8 * MIB).hosts[0]
    image = circle.fresh()
    image.write_bytes(bytes(blocks * BLOCK))
    circle.owner.run("volume", "add", "vm", image)
    served, done, noise = Served(circle.owner, "--mirror", "async"), threading.Event(), os.urandom(BLOCK - 4)

    def stamp():
        for count in range(blocks, 1 << 31):
            served.client.pwrite((count // blocks).to_bytes(4, "big") + noise, (blocks - 1 - count % blocks) * BLOCK)
            if done.wait(0.001):
                return

    writer, seen = threading.Thread(target=stamp), set()
    writer.start()
    try:
        while len(seen) < 4:
            content = restored(circle.owner)
            stamps = [int.from_bytes(content[at:at + 4], "big") for at in range(0, len(content), BLOCK)]
            assert stamps == sorted(stamps) and stamps[-1] - stamps[0] <= 1
            seen.add(stamps[0])
    finally:
        done.set()
        writer.join()
    assert host.proxy.moved["up"]


def test_the_log_is_compacted_beside_backups_prune_and_the_cleaner(circle):
    folder, size = circle.add_folder(), 8 * MIB
    _, model = add_volume(circle, size, "--block-size", "16K")
    served, source, chance = Served(circle.owner), circle.files(3, 50_000), random.Random(1)
    for _ in range(8):
        for _ in range(8):
            served.scribble(model, chance.sample(range(512), 60), 16 * KIB)
        circle.owner.backup(source)
        assert not circle.owner.json("forget", "--keep-last", "1", "--prune")["prune"]["bytes_repacked"]
        circle.owner.run("clean")
        assert same(restored(circle.owner), model)
    # 60 MiB have been written. What is left is the volume, half as much waste, and a log of 8 MiB.
    wait_until(lambda: circle.owner.run("clean") and stored_bytes(folder) < 2.7 * size, "compaction")
    served.kill()
    circle.owner.run("prune")
    circle.owner.run("check", "--read-data")
    fresh = circle.recover(circle.owner.kit())
    assert same(restored(fresh), model)
    assert_same(source, fresh.restore(source))


def test_the_cleaner_repairs_a_volume_and_the_image_replaces_what_is_beyond_that(circle):
    first, second = circle.add_folder(), circle.add_folder()
    _, model = add_volume(circle, 2 * MIB)
    shutil.rmtree(*first.glob("*/blocks"))
    circle.owner.run("clean")
    with unplugged(second):
        assert same(restored(circle.owner), model)

    lost = max(first.glob("*/blocks/*/*"), key=lambda path: path.stat().st_size).name[:-2]
    for path in [*first.glob(f"*/blocks/*/{lost}*"), *second.glob(f"*/blocks/*/{lost}*")]:
        path.unlink()
    damaged = circle.owner.run("volume", "restore", "vm", "--target", target := circle.fresh(), status=3)
    assert "beyond repair" in damaged.stderr
    assert sum(target.read_bytes()[at:at + BLOCK] == model[at:at + BLOCK] for at in range(0, 2 * MIB, BLOCK)) == 24
    served = Served(circle.owner)
    served.scribble(model, [0])
    served.stop()
    assert same(restored(circle.owner), model)
    circle.owner.run("check")


def test_writes_that_the_partners_have_lost_are_sent_again(circle):
    folder = circle.add_folder()
    _, model = add_volume(circle, MIB)
    served, before = Served(circle.owner), set(folder.glob("*/blocks/*/*"))
    served.scribble(model, [2])
    logged = set(folder.glob("*/blocks/*/*")) - before
    with unplugged(folder):
        served.stop()
    for path in logged:
        path.unlink()
    Served(circle.owner).stop()
    assert "the partners have lost writes" in circle.owner.log.read_text()
    assert same(restored(circle.owner), model)


def test_blocks_in_a_stripe_that_never_had_its_quorum_are_sent_again(circle):
    """As after a crash in mid-flush, the block is still marked, and two of the three partners it needs have it."""
    folders = [circle.add_folder() for _ in range(4)]
    _, model = add_volume(circle, MIB)
    with unplugged(*folders):
        served = Served(circle.owner, "--mirror", "async")
        served.scribble(model, [2])
        served.kill()
    changes, = circle.owner.home.glob("volumes/*/changes")
    marked, before = changes.read_bytes(), set().union(*map(blocks_in, folders))
    with unplugged(folders[3]):
        served = Served(circle.owner)
        served.client.flush()
        served.kill()
    first, *others = (path for folder in folders for path in blocks_in(folder) - before
                      if path.stat().st_size > BLOCK // 2)
    first.unlink()
    changes.write_bytes(marked)
    served = Served(circle.owner)
    served.client.flush()
    served.kill()
    for path in others:
        path.unlink()
    assert same(restored(circle.owner), model)


@pytest.mark.plain_only
def test_an_interrupted_first_copy_goes_on_where_it_stopped(circle):
    circle.grow(1, proxied=True)
    image = circle.fresh()
    image.write_bytes(model := random.randbytes(96 * MIB))
    circle.hosts[0].proxy.rate = 30 * MIB
    adding = circle.owner.spawn("volume", "add", "vm", image)
    wait_until(lambda: circle.moved("up") > 78 * MIB, "the first part is placed")
    circle.hosts[0].proxy.rate = MIB
    adding.kill()
    adding.wait()
    circle.hosts[0].proxy.rate = 0
    assert state_of(circle.owner)["state"] == "unfinished"
    assert "never finished" in refusal(circle.owner, status=2)
    circle.owner.run("volume", "restore", "vm", "--target", circle.fresh(), status=2)
    before = circle.moved("up")
    circle.owner.run("volume", "add", "vm", image)
    assert circle.moved("up") - before < 36 * MIB
    assert same(restored(circle.owner), model)


def test_a_signal_ends_a_start_that_is_waiting_to_claim(solo):
    add_volume(solo, MIB)
    station, = solo.owner.home.glob("volumes/*")
    let_nbdkit_run_sanitized(solo.owner)
    with open(station / "revision.lock") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        serving = solo.owner.spawn("volume", "serve", "vm", "--socket", solo.fresh())
        wait_until(lambda: not is_sealed(station), "it has opened the image")
        serving.terminate()
        assert serving.wait(120) == 130


def test_a_signal_ends_a_first_copy_that_is_waiting_for_its_checkpoint(circle):
    proxy = circle.grow(1, rate=50 * KIB).hosts[0].proxy
    (image := circle.fresh()).write_bytes(os.urandom(2 * MIB))
    adding = circle.owner.spawn("volume", "add", "vm", image)
    wait_until(lambda: list(circle.owner.home.glob("volumes/*/bulletin")), "it is sending")
    station, = circle.owner.home.glob("volumes/*")
    with open(station / "revision.lock") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        proxy.rate = 0
        wait_until(lambda: is_sealed(station), "all is sent")
        adding.terminate()
        assert adding.wait(120) == 130


def test_bad_input_is_refused_with_its_cause(solo):
    image, _ = add_volume(solo, MIB)
    empty, fifo, taken = solo.fresh(), solo.fresh(), solo.fresh()
    empty.touch()
    os.mkfifo(fifo)
    taken.write_text("precious")
    for args, status, words in [
        (["add", "vm", image], 2, "already"),
        (["add", "x", empty], 2, "empty"),
        (["add", "x", fifo], 2, "neither a file nor a block device"),
        (["add", "x", solo.dir], 2, "directory"),
        (["add", "x", solo.fresh()], 1, "No such file"),
        (["add", "x", image, "--block-size", "5K"], 2, "block size"),
        (["add", "x", image, "--block-size", "0"], 2, "block size"),
        (["add", "a\nb", image], 2, "name"),
        (["serve", "vm"], 2, "--socket"),
        (["serve", "vm", "--socket", taken], 2, "not a socket"),
        (["serve", "vm", "--socket", "/" + "x" * 200], 2, "path of a socket"),
        (["serve", "vm", "--socket", solo.fresh(), "--mirror", "quick"], 2, "sync, semi or async"),
        (["restore", "vn", "--target", solo.fresh()], 1, "no volume 'vn'"),
        (["restore", "vm", "--target", taken, "--snapshot", "latest"], 1, "no snapshot"),
        (["failback", "vm", "--method", "guess"], 2, "bitmap, compare or full"),
    ]:
        assert words in solo.owner.run("volume", *args, status=status).stderr, args
    assert taken.read_text() == "precious"

    served = Served(solo.owner)
    assert "in use" in refusal(solo.owner, status=2)
    assert "listening" in solo.owner.run("volume", "serve", "vm", "--socket", served.socket, status=2).stderr
    assert "in use" in solo.owner.run("volume", "restore", "vm", "--target", image, status=2).stderr
    assert "in use" in solo.owner.run("volume", "remove", "vm", status=2).stderr
    served.client.flush()
    assert [volume["name"] for volume in solo.owner.json("volume", "list")] == ["vm"]


def test_full_partners_take_writes_again_once_the_log_is_compacted(circle):
    circle.grow(1, space="12M")
    _, model = add_volume(circle, 5 * MIB)
    served = Served(circle.owner, "--wait", "2m")
    for _ in range(10):
        served.scribble(model, range(16))
    served.kill()
    assert "full" in circle.owner.log.read_text()
    assert same(restored(circle.owner), model)


def test_full_partners_are_not_called_away(circle):
    owner = circle.grow(1, space="4M").owner
    (image := circle.fresh()).write_bytes(bytes(8 * MIB))
    owner.run("volume", "add", "vm", image)
    served = Served(owner, "--mirror", "async")
    served.client.pwrite(os.urandom(8 * MIB), 0)
    wait_until(lambda: served.state()["outage"] == "full", "the outage")
    assert "partners full" in owner.run("volume", "list").stdout
    assert "the partners are full" in owner.run("status").stdout
    served.kill()


def test_a_restart_waits_for_the_listener_that_a_kill_left_behind(solo):
    add_volume(solo, MIB)
    let_nbdkit_run_sanitized(solo.owner)
    with socket.socket(socket.AF_UNIX) as dying:
        dying.bind(str(path := solo.fresh()))
        dying.listen()
        dying.settimeout(60)
        server = solo.owner.spawn("volume", "serve", "vm", "--socket", path)
        dying.accept()[0].close()
    wait_until(lambda: server.poll() is not None or state_of(solo.owner)["state"] == "serving", "the start")
    assert server.poll() is None


@pytest.mark.plain_only
def test_status_learns_of_writes_that_a_partner_missed(circle):
    owner, away = circle.grow(3).owner, circle.hosts[0]
    _, model = add_volume(circle, 16 * MIB)
    served = Served(owner)
    stripes = owner.json("status")["stripes"]["total"]
    served.scribble(model, range(9), MIB)
    wait_until(lambda: owner.json("status")["stripes"]["total"] > stripes, "a checkpoint, so that none is due")
    away.stop()
    served.scribble(model, [10], MIB)
    wait_until(lambda: owner.json("status")["survives"] == 0, "the missing blocks are counted")
    served.stop()
