"""Serving a volume from the partners: on a new machine, after the image fails, and through the cache."""

import contextlib
import os
import shutil

import nbd
import pytest

from circle import MIB, wait_until
from mishaps import clock_off_by, preloadable, unplugged
from volumes import BLOCK, Served, add_volume, refusal, restored, same, state_of

ZONE = 10 * MIB
FAULTY_DISK = """
#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

/* The calls that the file $FAULTS/CALL names fail for the file that it links to. */
static int fails(int fd, const char *call)
{
    struct stat ours, named;
    int dir = open(getenv("FAULTS"), 0), hit = fstat(fd, &ours) == 0 && fstatat(dir, call, &named, 0) == 0 &&
                                               ours.st_ino == named.st_ino && ours.st_dev == named.st_dev;
    close(dir);
    errno = EIO;
    return hit;
}

#define REAL(name) ((__typeof__(name) *)dlsym(RTLD_NEXT, #name))
ssize_t pread64(int fd, void *p, size_t n, off_t at) { return fails(fd, "read") ? -1 : REAL(pread64)(fd, p, n, at); }
ssize_t pwrite64(int fd, const void *p, size_t n, off_t at)
{
    return fails(fd, "write") ? -1 : REAL(pwrite64)(fd, p, n, at);
}

/* As the kernel does, "sync-once" tells only one caller. It leaves others time to overtake that. */
int fsync(int fd)
{
    if (fails(fd, "sync-once") && unlinkat(open(getenv("FAULTS"), 0), "sync-once", 0) == 0) {
        sleep(1);
        errno = EIO;
        return -1;
    }
    return fails(fd, "sync") ? -1 : REAL(fsync)(fd);
}
"""


def faults_for(node):
    """A folder in which a link called read, write or sync makes that call fail on its target."""
    (faults := node.circle.fresh()).mkdir()
    node.env.update(LD_PRELOAD=preloadable(node.circle, FAULTY_DISK), FAULTS=str(faults))
    return faults


def limit_links(circle, rate):
    for host in circle.hosts:
        host.proxy.rate = rate


def rebuilt_zones(image, model):
    with open(image, "rb") as file:
        return [zone for zone in range(len(model) // ZONE) if file.read(ZONE) == model[zone * ZONE:(zone + 1) * ZONE]]


def test_a_new_machine_serves_at_once_and_its_rebuild_resumes(circle):
    circle.grow(4, proxied=True)
    _, model = add_volume(circle, 12 * MIB)
    served = Served(circle.owner)
    served.scribble(model, [7, 100])
    served.kill()
    circle.hosts[0].stop()
    limit_links(circle, 400_000)
    stand_in = circle.recover(circle.owner.kit())
    assert "--image" in refusal(stand_in, status=2)

    served = Served(stand_in, "--image", image := circle.fresh())
    assert served.client.pread(10, 100 * BLOCK + 5) == model[100 * BLOCK + 5:100 * BLOCK + 15]
    served.write(model, 150 * BLOCK + 100, b"part of a block that is not here yet")
    served.write(model, 170 * BLOCK, os.urandom(BLOCK))
    served.client.trim(BLOCK, 180 * BLOCK)
    model[180 * BLOCK:181 * BLOCK] = bytes(BLOCK)
    served.client.flush()
    wait_until(lambda: 0.25 < served.state()["rebuilt_share"] < 1, "some of the rebuild")
    served.kill()

    left, before = state_of(stand_in)["rebuild_left_bytes"], circle.moved("down")
    limit_links(circle, 0)
    served = Served(stand_in)
    served.await_rebuilt()
    assert 0 < left <= circle.moved("down") - before
    assert left < 9 * MIB
    served.stop()
    assert same(image.read_bytes(), model) and same(restored(stand_in), model)


def test_the_most_used_zones_are_rebuilt_first(circle):
    circle.grow(1, proxied=True)
    _, model = add_volume(circle, 4 * ZONE)
    served = Served(circle.owner)
    for zone, count in ((2, 50), (3, 20)):
        for _ in range(count):
            served.client.pread(512, zone * ZONE)
    served.stop()
    limit_links(circle, 8 * MIB)
    Served(circle.recover(circle.owner.kit()), "--image", image := circle.fresh())
    wait_until(lambda: image.stat().st_blocks * 512 > 1.2 * ZONE, "the first zone")
    limit_links(circle, 100_000)
    assert rebuilt_zones(image, model) == [2]


def test_the_cache_serves_reads_refills_and_spares_a_rebuild_its_zones(circle):
    circle.grow(1, proxied=True)
    image, model = add_volume(circle, 3 * ZONE)
    cache = circle.fresh()
    flags = ["--cache", cache, "--cache-size", 2 * ZONE]
    served = Served(circle.owner, *flags)

    def cached():
        return rebuilt_zones(*cache.iterdir(), model) if list(cache.glob("*")) else []

    for _ in range(20):
        served.write(model, ZONE, b"mostly written")
        served.client.pread(512, ZONE)
        served.client.pread(512, 0)
        served.client.pread(512, 2 * ZONE)
    wait_until(lambda: cached() == [0, 2], "the cache fills")
    with open(*cache.iterdir(), "r+b") as file:
        file.write(b"rot")
    assert served.client.pread(3, 0) == model[:3]
    served.write(model, BLOCK, b"newer than the cache")
    assert served.client.pread(20, BLOCK) == b"newer than the cache"
    shutil.rmtree(cache)
    wait_until(lambda: cached() == [0, 2], "the cache fills again")
    served.stop()

    image.unlink()
    assert "is not there" in refusal(circle.owner, status=1)
    before = circle.moved("down")
    served = Served(circle.owner, "--image", image, *flags)
    served.await_rebuilt()
    assert circle.moved("down") - before < 1.5 * ZONE
    assert same(image.read_bytes(), model)


def test_a_cache_that_cannot_be_used_does_not_keep_the_volume_down(solo):
    _, model = add_volume(solo, MIB)
    (no_folder := solo.fresh()).touch()
    served = Served(solo.owner, "--cache", no_folder / "cache")
    served.write(model, 0, b"no cache needed")
    assert same(served.read_all(), model)
    served.stop()
    assert "without its cache" in solo.owner.log.read_text() and same(restored(solo.owner), model)


@pytest.mark.plain_only
def test_a_cached_zone_is_read_without_the_image(solo):
    image, model = add_volume(solo, 2 * MIB)
    faults = faults_for(solo.owner)
    served = Served(solo.owner, "--cache", solo.fresh())
    served.client.pread(1, 0)
    wait_until(lambda: served.state()["cached_bytes"], "the cache fills")
    (faults / "read").symlink_to(image)
    assert same(served.read_all(), model)
    assert served.state()["image"] == str(image)


@pytest.mark.plain_only
@pytest.mark.parametrize("calls", [["read"], ["write"], ["sync"], ["read", "write", "sync"]])
def test_the_client_does_not_notice_the_image_failing(solo, calls):
    image, model = add_volume(solo, 2 * MIB)
    faults, spare = faults_for(solo.owner), solo.fresh()
    spare.mkdir()
    served = Served(solo.owner, "--spare", spare)
    served.scribble(model, [1, 2])
    for call in calls:
        (faults / call).symlink_to(image)
    assert same(served.read_all(), model)
    served.write(model, 3 * BLOCK + 1, b"after the failure")
    served.client.flush()
    assert same(served.read_all(), model)
    wait_until(lambda: served.state()["image"] != str(image), "the spare is on record")
    served.await_rebuilt()
    served.kill()
    assert same(next(spare.iterdir()).read_bytes(), model) and same(restored(solo.owner), model)
    assert same(Served(solo.owner).read_all(), model)


@pytest.mark.plain_only
def test_no_flush_succeeds_beside_or_after_a_failed_sync_with_no_spare(solo):
    image, model = add_volume(solo, MIB)
    fault = faults_for(solo.owner) / "sync-once"
    served = Served(solo.owner, "--mirror", "async", "--spare", solo.fresh())
    other = served.connect()
    served.write(model, 0, b"never on the disk")
    fault.symlink_to(image)
    other.aio_flush()
    wait_until(lambda: not fault.is_symlink(), "the sync that fails has begun")
    with pytest.raises(nbd.Error):
        served.client.flush()
    assert served.process.wait(120) == 1


def test_an_image_that_is_cut_short_has_failed_and_lost_writes_are_not_hidden(circle):
    folder = circle.add_folder()
    image, model = add_volume(circle, 2 * MIB)
    with unplugged(folder):
        served = Served(circle.owner, "--mirror", "async")
        served.scribble(model, [1, 30])
        os.truncate(image, MIB)
        wait_until(lambda: "served from the partners" in circle.owner.log.read_text(), "the failure is noticed")
    assert same(served.client.pread(30 * BLOCK, 0), model[:30 * BLOCK])
    for request in (served.client.flush, lambda: served.client.pread(1, 30 * BLOCK),
                    lambda: served.client.pwrite(b"the rest would be old", 30 * BLOCK)):
        with pytest.raises(nbd.Error, match="Input/output"):
            request()
    served.scribble(model, [30])
    assert same(served.read_all(), model)
    served.stop()
    assert same(restored(circle.owner), model)
    Served(circle.owner).stop()


@pytest.mark.plain_only
def test_a_flush_that_finds_a_loss_fails_and_a_restart_does_not_hide_it(circle):
    """The restart finds the lost block both marked and absent."""
    folder = circle.add_folder()
    image, model = add_volume(circle, MIB)
    faults = faults_for(circle.owner)
    with unplugged(folder):
        served = Served(circle.owner, "--mirror", "async")
        served.client.pwrite(b"lost", 3 * BLOCK)
        for call in ("read", "sync"):
            (faults / call).symlink_to(image)
        with pytest.raises(nbd.Error, match="Input/output"):
            served.client.flush()
        served.scribble(model, [5])
        served.kill()
    listed, = circle.owner.home.glob("volumes/*/lost.txt")
    assert listed.read_text().splitlines()[1:] == [f"{3 * BLOCK} {BLOCK}"]
    assert str(listed) in refusal(circle.owner, status=2)
    served = Served(circle.owner, "--accept-loss")
    assert same(served.read_all(), model)
    served.stop()
    assert state_of(circle.owner).items() >= {"backlog_bytes": 0, "rebuild_left_bytes": 0}.items()
    Served(circle.owner).stop()
    assert same(restored(circle.owner), model)


def test_a_takeover_does_not_drop_writes_that_absent_partners_may_have(circle):
    folders = [circle.add_folder() for _ in range(3)]
    _, model = add_volume(circle, MIB)
    before, served = bytes(model), Served(circle.owner)
    with unplugged(folders[2]):
        served.scribble(model, [4])
        served.kill()
    stand_in, image = circle.recover(circle.owner.kit()), circle.fresh()
    stand_in.run("clean")
    with unplugged(folders[0]):
        assert "--accept-loss" in refusal(stand_in, "--image", image, status=4)
        assert not image.exists()
        stand_in.run("volume", "restore", "vm", "--target", earlier := circle.fresh(), status=3)
        assert same(earlier.read_bytes(), before)
        holder = Served(circle.owner, "--wait", "0")
        assert "--accept-loss" in circle.owner.log.read_text(), "nor does its holder, after a crash"
        holder.kill()
    assert same(Served(stand_in, "--image", image).read_all(), model)


def test_a_read_of_what_is_beyond_repair_fails_and_the_rest_is_served(circle):
    folder = circle.add_folder()
    _, model = add_volume(circle, MIB)
    min((path for path in folder.glob("*/blocks/*/*") if path.stat().st_size > 4 * BLOCK), key=str).unlink()
    served = Served(circle.owner, "--image", circle.fresh(), "--rebuild-order", "address")
    assert same(served.read_all(), model), "the old image lends its blocks"
    served.kill()
    served = Served(circle.recover(circle.owner.kit()), "--image", circle.fresh())
    with pytest.raises(nbd.Error, match="Input/output"):
        served.client.pread(1, 0)
    assert same(served.client.pread(8 * BLOCK, 8 * BLOCK), model[8 * BLOCK:])
    served.scribble(model, range(8))
    served.await_rebuilt()
    assert same(served.read_all(), model)


def test_zeros_over_a_block_that_is_not_here_yet_reach_the_partners(circle):
    circle.grow(1, proxied=True)
    _, model = add_volume(circle, 4 * MIB)
    limit_links(circle, 200_000)
    served = Served(circle.recover(circle.owner.kit()), "--image", circle.fresh())
    served.client.trim(BLOCK, 63 * BLOCK)
    assert served.client.pread(1, 62 * BLOCK) == model[62 * BLOCK:62 * BLOCK + 1]
    limit_links(circle, 0)
    served.client.flush()
    assert same(restored(circle.owner), model[:63 * BLOCK] + bytes(BLOCK))


def test_an_image_that_the_volume_has_moved_from_does_not_roll_it_back(solo):
    old, model = add_volume(solo, 4 * MIB)
    served = Served(solo.owner, "--image", solo.fresh())
    served.scribble(model, [40])
    served.stop()
    assert "--trust-image" in refusal(solo.owner, "--image", old, status=2)
    assert same(restored(solo.owner), model)


def test_a_takeover_waits_for_the_last_writes_of_a_partner_that_is_leaving(circle):
    leaving, _, late = (circle.add_folder() for _ in range(3))
    _, model = add_volume(circle, MIB)
    served = Served(circle.owner)
    with unplugged(late):
        served.scribble(model, [4])
        served.kill()
    stand_in, image = circle.recover(circle.owner.kit()), circle.fresh()
    stand_in.run("partner", "remove", leaving.name)
    with unplugged(leaving):
        stand_in.run("volume", "restore", "vm", "--target", circle.fresh(), status=3)
        assert "--accept-loss" in refusal(stand_in, "--image", image, status=4)
    assert same(Served(stand_in, "--image", image).read_all(), model)


@pytest.mark.plain_only
@pytest.mark.parametrize("is_away", [False, True])
def test_the_cleaner_keeps_a_leaving_partner_that_has_the_last_writes(circle, is_away):
    leaving, _, late = (circle.add_folder() for _ in range(3))
    _, model = add_volume(circle, MIB)
    served = Served(circle.owner)
    with unplugged(late):
        served.scribble(model, [4])
        served.kill()
    with unplugged(leaving) if is_away else contextlib.nullcontext():
        stand_in = circle.recover(circle.owner.kit())
        stand_in.run("partner", "add-folder", "heir", circle.fresh())
        stand_in.run("partner", "remove", leaving.name)
        stand_in.set("cleaner.grace", 0)
        stand_in.env = clock_off_by("+10m")
        cleaned = stand_in.attempt("clean")
        stand_in.env = {}
    assert same(restored(stand_in), model) and "a volume's last writes" in cleaned.stderr
    served = Served(stand_in, "--image", circle.fresh())
    served.await_rebuilt()
    served.stop()
    assert "has been replaced" in stand_in.run("clean").stderr
    assert same(restored(stand_in), model)


@pytest.mark.plain_only
def test_a_leaving_partner_stays_until_a_running_server_must_have_heard(circle):
    owner, (leaving, _) = circle.owner, (circle.add_folder() for _ in range(2))
    add_volume(circle, MIB)
    Served(owner)
    circle.add_folder()
    owner.run("partner", "remove", leaving.name)
    assert "two minutes" in owner.run("clean").stderr
    owner.env = clock_off_by("+10m")
    assert "has been replaced" in owner.run("clean").stderr


def test_a_takeover_waits_for_the_last_writes_of_a_partner_that_gives_no_more_space(circle):
    owner, retired = circle.owner, circle.grow(1, delay=0.02).hosts[0]  # The folders answer before it does.
    late, _ = circle.add_folder(), circle.add_folder()
    _, model = add_volume(circle, MIB)
    served = Served(owner)
    with unplugged(late):
        served.scribble(model, [4])
        served.kill()
    retired.run("partner", "set", "owner", "--space", "0")
    stand_in, image = circle.recover(owner.kit()), circle.fresh()
    stand_in.attempt("check")
    retired.stop()
    stand_in.run("volume", "restore", "vm", "--target", circle.fresh(), status=3)
    retired.start()
    assert same(Served(stand_in, "--image", image).read_all(), model)


def test_a_takeover_leaves_the_old_machine_no_quorum_with_a_partner_that_was_declared_lost(circle):
    lost, broken, _, _ = (circle.add_folder() for _ in range(4))
    circle.owner.set("stripe.data", 2)
    circle.owner.set("stripe.parity", 1)
    add_volume(circle, MIB)
    stand_in = circle.recover(circle.owner.kit())
    stand_in.run("partner", "remove", lost.name, "--lost")
    fences, = broken.glob("*/fences")
    shutil.rmtree(fences)
    fences.touch()
    assert "to shut out other writers" in refusal(stand_in, "--image", circle.fresh(), status=4)


@pytest.mark.parametrize("replaced", [False, True])
def test_an_image_that_is_removed_while_it_is_served_loses_no_write(circle, replaced):
    folder = circle.add_folder()
    image, model = add_volume(circle, MIB)
    older = shutil.copy(image, circle.fresh())
    with unplugged(folder):
        served = Served(circle.owner, "--mirror", "async")
        served.scribble(model, [1])
        os.replace(older, image) if replaced else image.unlink()
        served.scribble(model, [2])
        served.stop(status=4)
    assert "has been removed or replaced" in circle.owner.log.read_text()
    served = Served(circle.owner)
    assert same(served.read_all(), model)
    served.stop()
    assert same(restored(circle.owner), model)


def test_an_idle_image_that_is_removed_is_not_taken_for_one_that_was_changed(solo):
    image, model = add_volume(solo, MIB)
    served = Served(solo.owner)
    image.unlink()
    served.scribble(model, [1])
    served.stop()
    assert solo.owner.json("volume", "snapshots", "vm") == [] and same(restored(solo.owner), model)
