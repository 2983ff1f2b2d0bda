"""Power cuts on the machine that serves a volume. Of each page that was not synced, either content may be found."""

import os
import random

import pytest

from circle import KIB, MIB
from mishaps import clock_off_by, preloadable, unplugged
from volumes import Served, add_volume, restored, same

PAGE = 4 * KIB
SIZE = 2 * MIB
WATCHER = """
#define _GNU_SOURCE
#include <dlfcn.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/sendfile.h>
#include <sys/stat.h>
#include <unistd.h>

#define REAL(name) ((__typeof__(name) *)dlsym(RTLD_NEXT, #name))

int open64(const char *path, int flags, ...)
{
    __builtin_va_list rest;
    __builtin_va_start(rest, flags);
    return REAL(open64)(strstr(path, "boot_id") ? getenv("BOOT") : path, flags, __builtin_va_arg(rest, int));
}

/* Keeps a copy of what the sync makes durable, under the file's inode number. */
int fsync(int fd)
{
    char draft[4096], name[4096];
    struct stat facts;
    off_t at = 0;

    if (fstat(fd, &facts) == 0 && S_ISREG(facts.st_mode) && (fcntl(fd, F_GETFL) & O_ACCMODE) == O_RDWR) {
        sprintf(draft, "%s/draft%d", getenv("DURABLE"), gettid());
        sprintf(name, "%s/%lu", getenv("DURABLE"), facts.st_ino);
        int copy = creat(draft, 0600);
        while (sendfile(copy, fd, &at, 1 << 30) > 0)
            continue;
        close(copy);
        rename(draft, name);
    }
    return 0;
}
"""


def pages(content):
    return [bytes(content[at:at + PAGE]) for at in range(0, len(content), PAGE)]


def watch(node):
    durable, boot = node.circle.dir / "durable", node.circle.dir / "boot"
    durable.mkdir()
    boot.write_text("first")
    node.env = {"LD_PRELOAD": preloadable(node.circle, WATCHER), "DURABLE": str(durable), "BOOT": str(boot)}


def cut_power(node, image, chance):
    for path in [image, *node.home.glob("volumes/*/changes"), *node.home.glob("volumes/*/hashes")]:
        durable = node.circle.dir / "durable" / str(path.stat().st_ino)
        odds, synced = chance.choice([0, 0.5, 1]), durable.read_bytes().ljust(path.stat().st_size, b"\0")
        found = b"".join(old if chance.random() < odds else new
                         for old, new in zip(pages(synced), pages(path.read_bytes())))
        for each in (path, durable):
            each.write_bytes(found)
    (node.circle.dir / "boot").write_bytes(chance.randbytes(16))


@pytest.mark.plain_only
@pytest.mark.parametrize("rebuilding", [False, True])
def test_flushed_writes_stay_and_the_partners_end_up_like_the_image(circle, rebuilding):
    chance, host = random.Random(os.environ.get("KITH_SEED", "1")), circle.grow(1, proxied=True).hosts[0]
    _, model = add_volume(circle, SIZE, "--block-size", "8K")
    node, image = circle.recover(circle.owner.kit()), circle.fresh()
    watch(node)
    host.proxy.rate = 300_000 if rebuilding else 0
    served, allowed = Served(node, "--mirror", "async", "--image", image), [{page} for page in pages(model)]
    written = set()
    if not rebuilding:
        served.await_rebuilt()

    for _ in range(5):
        for _ in range(chance.randint(5, 40)):
            first = chance.randrange(SIZE // PAGE - 4)
            served.write(model, first * PAGE, data := chance.randbytes(PAGE * chance.randint(1, 4)))
            for page, content in enumerate(pages(data), first):
                allowed[page].add(content)
                written.add(page)
            if chance.random() < 0.15:
                served.client.flush()
                allowed = [{now} if page in written else either
                           for page, (now, either) in enumerate(zip(pages(model), allowed))]
        if chance.random() < 0.5:
            served.await_sent()
        served.kill()
        cut_power(node, image, chance)
        served, written = Served(node, "--mirror", "async"), set()

    host.proxy.rate = 0
    found = served.read_all()
    assert [page for page, content in enumerate(pages(found)) if content not in allowed[page]] == []
    served.stop()
    assert same(restored(circle.owner), found)


@pytest.mark.plain_only
def test_flushed_writes_that_were_never_sent_are_not_forgotten(circle):
    owner, folder = circle.owner, circle.add_folder()
    image, model = add_volume(circle, SIZE)
    watch(owner)
    with unplugged(folder):
        served = Served(owner, "--mirror", "async")
        served.scribble(model, [1])
        served.scribble(model, [9])
        served.kill()
    marks, = owner.home.glob("volumes/*/changes")
    content = bytearray(marks.read_bytes())
    content[2 * PAGE:3 * PAGE] = bytes(PAGE)  # The blocks' own marks, which a flush does not sync.
    marks.write_bytes(content)
    (circle.dir / "boot").write_text("second")
    assert "only in its image" in owner.run("status").stdout
    assert "partners lack" in owner.run("volume", "restore", "vm", "--target", image, status=2).stderr


@pytest.mark.plain_only
def test_a_clock_that_was_ahead_does_not_hide_a_strangers_change(solo):
    image, model = add_volume(solo, 8 * SIZE, "--block-size", "4K")
    solo.owner.env = clock_off_by("+400d")
    served = Served(solo.owner, "--mirror", "async")
    served.write(model, 0, b"ours")
    served.kill()
    solo.owner.env = {}
    model[4 * SIZE] ^= 1
    image.write_bytes(model)
    Served(solo.owner).stop()
    assert same(restored(solo.owner), model)
