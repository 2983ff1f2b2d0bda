"""`dump` of a folder, read by GNU tar and by Python."""

import io
import os
import subprocess
import tarfile

import pytest

from trees import ODD_NAMES, describe, dump, named, on_terminal, plant, plant_every_kind, plant_socket, read_terminal


def unpack(circle, archive):
    target = plant(circle.fresh(), {})
    done = subprocess.run(["tar", "-xp", "--acls", "--xattrs", "--xattrs-include=*", "--warning=no-timestamp",
                           "-C", target], input=archive, capture_output=True, check=False)
    assert (done.returncode, done.stderr) == (0, b"")
    return target


def names(archive):
    with tarfile.open(fileobj=io.BytesIO(archive)) as members:
        return members.getnames()


@pytest.mark.needs_root
def test_every_kind_of_entry_and_attribute_is_exact(solo):
    source = plant_every_kind(solo.fresh())
    solo.owner.backup(source)
    assert describe(unpack(solo, dump(solo.owner, f"latest:{source}"))) == describe(source)


def test_names_and_sizes_around_the_limits_of_the_format(solo):
    deep = "/".join(["d" * 200] * 4)
    source = named(solo.fresh(), *ODD_NAMES, *(f"{deep}/{name}" for name in ODD_NAMES),
                   *("x" * size for size in (99, 100, 101)), *(f"{deep}/{'y' * size}" for size in range(180, 192)))
    plant(source, {f"size{size}": os.urandom(size) for size in (0, 511, 512, 513)})
    os.link(source / deep / "-rf", source / "other name")
    solo.owner.backup(source)
    archive = dump(solo.owner, f"latest:{source}", "/")
    assert describe(unpack(solo, archive)) == describe(source)
    assert set(names(archive)) == set(describe(source))


def test_names_start_at_the_root_or_after_the_colon(solo):
    source = named(solo.fresh(), "sub/file", "other")
    solo.owner.backup(source)
    full = str(source.relative_to("/"))
    assert names(dump(solo.owner, "latest", source / "sub")) == [f"{full}/sub", f"{full}/sub/file"]
    assert names(dump(solo.owner, f"latest:{source}", "sub")) == ["sub", "sub/file"]
    assert describe(unpack(solo, dump(solo.owner, "latest", "/")) / full) == describe(source)


def test_a_size_beyond_8_gib_is_in_the_header(solo):
    source = plant(solo.fresh(), {"huge": "start"})
    os.truncate(source / "huge", 9 << 30)
    solo.owner.backup(source)
    with subprocess.Popen(solo.owner.argv("dump", f"latest:{source}"), stdout=subprocess.PIPE,
                          env=solo.owner.environment()) as child, tarfile.open(fileobj=child.stdout, mode="r|") as tar:
        member = tar.next()
        assert (member.size, tar.extractfile(member).read(6)) == (9 << 30, b"start\0")


def test_a_socket_is_named_as_left_out_and_json_does_not_spoil_the_archive(solo):
    source = named(solo.fresh(), "z")
    plant_socket(source / "socket")
    solo.owner.backup(source)
    assert names(dump(solo.owner, "--json", f"latest:{source}", status=3)) == ["z"]


def test_an_archive_is_not_written_to_a_terminal(solo):
    solo.owner.backup(named(solo.fresh(), "file"))
    with on_terminal(solo.owner, "dump", "latest", "/") as (child, terminal):
        assert "send that to a file or a pipe" in read_terminal(terminal)
        assert child.wait() == 2
