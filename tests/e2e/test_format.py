"""The page on the stored format, tested through a reader that was written from it."""

import os

import pytest

from circle import MIB, assert_same, flip_bit
from mishaps import moment_ms, run_reader
from volumes import BLOCK, Served, add_volume, same


def read_backup(circle, *hosts):
    kit, target = circle.fresh(), circle.fresh()
    kit.write_text(circle.owner.kit())
    return target, run_reader(kit, target, *(host.shelf for host in hosts))


@pytest.fixture
def source(five):
    """Backed up twice at 3+2, so that the catalog has several segments."""
    source = five.files(3, 1000)
    five.owner.backup(source)
    (source / "f000").unlink()
    (source / "deep/empty").mkdir(parents=True)
    (source / "deep/photo").write_bytes(os.urandom(3 * MIB + 1))
    (source / "deep/text").write_text("the same again\n" * 100_000)
    (source / "link").symlink_to("deep/photo")
    (source / "nothing").touch(0o400)
    with open(source / "sparse", "wb") as file:
        file.seek(4 * MIB)
        file.write(b"end")
    os.utime(source / "f001", ns=(0, -1_500_000_000))
    five.owner.backup(source)
    five.owner.run("clean")
    return source


@pytest.mark.smoke
def test_any_k_shelves_are_enough_without_kith(five, source):
    for hosts in (five.hosts[:3], five.hosts[2:]):
        target, done = read_backup(five, *hosts)
        assert done.returncode == 0, done.stderr
        assert_same(source, target / source.relative_to("/"))


def test_the_tags_tell_a_reader_which_pages_to_leave(five, source):
    for block in five.hosts[0].blocks():
        flip_bit(block, at=0.99)
    assert "too few good blocks" in read_backup(five, *five.hosts[:3])[1].stderr
    target, _ = read_backup(five, *five.hosts[:4])
    assert_same(source, target / source.relative_to("/"))


@pytest.mark.plain_only
def test_a_long_run_of_large_files_gets_larger_blocks(five):
    source = five.files(12, 4 * MIB)
    five.owner.backup(source)
    sizes = sorted(block.stat().st_size for block in five.hosts[0].blocks())
    assert sizes[-5] > 1.2 * sizes[len(sizes) // 3]
    five.owner.restore(source)
    target, done = read_backup(five, *five.hosts[2:])
    assert done.returncode == 0, done.stderr
    assert_same(source, target / source.relative_to("/"))


def test_a_reader_takes_whole_batches_of_a_log_and_notices_a_gap(circle):
    folder, kit = circle.add_folder(), circle.fresh()
    kit.write_text(circle.owner.kit())
    _, model = add_volume(circle, 2 * MIB)
    served = Served(circle.owner)
    served.scribble(model, [3])
    before, then = bytes(model), moment_ms()
    served.write(model, BLOCK, os.urandom(MIB + BLOCK))
    served.client.flush()
    served.kill()

    def image(*flags):
        done = run_reader("--volume", "vm", *flags, kit, target := circle.fresh(), folder)
        return done.stderr or target.read_bytes()

    assert same(image(), model) and same(image("--as-of", str(then)), before)
    version = next(folder.glob("*/fences/*")).name.split("-")[1]
    first, *long_batch = sorted(folder.glob(f"*/blocks/*/{version}*"))
    long_batch.pop().unlink()
    assert long_batch and same(image(), before)
    first.unlink()
    assert "flushed writes are lost" in image()
