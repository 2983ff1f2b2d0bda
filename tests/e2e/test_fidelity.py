"""Everything that a Linux file has comes back."""

import base64
import os
import resource
import subprocess

import pytest

from circle import MIB, assert_same
from trees import ODD_NAMES, describe, dump, files_in, named, plant, plant_every_kind, plant_socket, without_root


def test_odd_names_and_link_targets_come_back(solo):
    source = named(solo.fresh(), *ODD_NAMES, *(f"in/{name}/{name}" for name in ODD_NAMES))
    for index, name in enumerate(ODD_NAMES):
        (source / f"link{index}").symlink_to(f"../{name}")
    solo.owner.backup(source)
    assert describe(solo.owner.restore(source)) == describe(source)


def test_odd_names_can_be_selected(solo):
    source = named(solo.fresh(), *ODD_NAMES)
    solo.owner.run("backup", "--", *ODD_NAMES, cwd=source)
    for name in ODD_NAMES:
        assert dump(solo.owner, "latest", source / name) == os.fsencode(name)
        assert files_in(solo.owner.restore(source, "--include", name)) == {name}


def test_listings_escape_odd_names_and_json_keeps_their_bytes(solo):
    source = named(solo.fresh(), *ODD_NAMES, "new\\nline")
    solo.owner.backup(source)
    lines = solo.owner.run("ls", f"latest:{source}").stdout.split("\n")[1:-1]
    assert len(set(lines)) == len(ODD_NAMES) + 1
    assert all(line.isprintable() for line in lines)
    paths = {base64.b64decode(entry["path_base64"]) if "path_base64" in entry else entry["path"].encode()
             for entry in solo.owner.json("ls", f"latest:{source}")[1:]}
    assert paths == {bytes(path) for path in source.iterdir()}


def test_json_keeps_the_bytes_of_sources_and_link_targets(solo):
    source = named(solo.files(0, 0) / os.fsdecode(b"caf\xe9"), "file")
    (source / "link").symlink_to(os.fsdecode(b"\xff"))
    solo.owner.backup(source)
    assert base64.b64decode(solo.owner.json("snapshots")[0]["exact_paths"][0]["base64"]) == bytes(source)
    assert base64.b64decode(solo.owner.json("find", "link")[0]["target_base64"]) == b"\xff"


def descend(top, name, depth, make=False):
    fd = os.open(top, os.O_RDONLY)
    for _ in range(depth):
        if make:
            os.mkdir(name, dir_fd=fd)
        deeper = os.open(name, os.O_RDONLY, dir_fd=fd)
        os.close(fd)
        fd = deeper
    return fd


@pytest.mark.parametrize("name, depth", [("p" * 199, 25), ("sub", 1500)], ids=["5000 bytes", "1500 folders"])
def test_long_paths_round_trip_and_are_deleted_with_few_descriptors(solo, name, depth):
    few = {"preexec_fn": lambda: resource.setrlimit(resource.RLIMIT_NOFILE, (256, 256))}
    source, target = plant(solo.fresh(), {}), solo.fresh()
    bottom = descend(source, name, depth, make=True)
    subprocess.run(["sh", "-c", "echo deep >file && ln file other && ln -s file link"], check=True,
                   preexec_fn=lambda: os.fchdir(bottom))
    os.setxattr(bottom, "user.depth", b"great")
    solo.owner.run("backup", source, **few)
    solo.owner.run("restore", f"latest:{source}", "--target", target, **few)
    restored = descend(target, name, depth)
    with open(os.open("link", os.O_RDONLY, dir_fd=restored)) as file:
        assert (file.read(), os.fstat(file.fileno()).st_nlink) == ("deep\n", 2)
    assert os.getxattr(restored, "user.depth") == b"great"
    assert os.fstat(restored).st_mtime_ns == os.fstat(bottom).st_mtime_ns
    os.close(bottom)
    os.close(restored)
    for flags in [], ["--exclude", "*.log"]:
        (target / name).rename(target / "extra")
        solo.owner.run("restore", f"latest:{source}", "--target", target, "--delete", *flags, **few)
        assert os.listdir(target) == [name]


@pytest.mark.needs_root
@pytest.mark.smoke
def test_every_kind_of_entry_and_attribute_is_exact(solo):
    source = plant_every_kind(solo.fresh())
    plant_socket(source / "socket")
    solo.owner.backup(source)
    solo.owner.backup(source)  # This one takes its nodes from the first.
    target = solo.recover(solo.owner.kit()).restore(source)
    assert describe(target) == describe(source)

    os.setxattr(target / "attributes", "user.stray", b"1")
    os.removexattr(target / "capable", "security.capability")
    os.chown(target / "setuid", 0, 0)
    (target / "shared/inside").unlink()
    (target / "shared/linked").unlink()
    solo.owner.run("restore", f"latest:{source}", "--target", target)
    assert describe(target) == describe(source)


@pytest.mark.needs_root
@pytest.mark.plain_only
def test_the_attributes_of_folders_are_saved_without_proc(solo):
    source = named(solo.fresh(), "folder/file")
    os.setxattr(source / "folder", "user.note", b"kept")
    hidden = ["unshare", "--mount", "sh", "-c", 'mount -t tmpfs none /proc && exec "$@"', "sh"]
    if subprocess.run([*hidden, "true"], check=False).returncode:
        pytest.skip("needs a mount namespace")
    subprocess.run([*hidden, *solo.owner.argv("backup", source)], check=True)
    assert describe(solo.owner.restore(source)) == describe(source)


def test_a_huge_sparse_file_is_neither_stored_nor_written_whole(solo):
    source = plant(solo.fresh(), {})
    for name, offsets in {"one": [5 << 30], "ends": [0, (8 << 30) - 1], "none": []}.items():
        with open(source / name, "wb") as file:
            file.truncate(8 << 30)
            for offset in offsets:
                os.pwrite(file.fileno(), b"x", offset)
    assert solo.owner.json("backup", source)["bytes_sent"] < MIB
    target = solo.fresh()
    assert solo.owner.json("restore", f"latest:{source}", "--target", target)["bytes_fetched"] < MIB
    assert {(path.stat().st_size, path.stat().st_blocks < 2048) for path in target.iterdir()} == {(8 << 30, True)}
    for name, offset, expected in ("one", (5 << 30) - 1, b"\0x\0"), ("ends", 0, b"x\0\0"), ("ends", -2, b"\0x"):
        with open(target / name, "rb") as file:
            file.seek(offset, os.SEEK_END if offset < 0 else os.SEEK_SET)
            assert file.read(3) == expected


@pytest.mark.smoke
def test_sizes_around_the_limits_of_chunks(solo):
    sizes = [0, 1, *(edge + step for edge in (4096, MIB // 4, MIB, 2 * MIB) for step in (-1, 0, 1))]
    source = plant(solo.fresh(), {f"{kind.__name__}{size}": kind(size) for size in sizes
                                  for kind in (os.urandom, bytes)})
    solo.owner.backup(source)
    assert_same(source, solo.owner.restore(source))


def test_read_only_folders_are_restored_and_updated_without_root(solo):
    source, target = named(solo.fresh(), "shut/inner/file", "shut/same"), solo.fresh()
    os.setxattr(source / "shut/same", "user.note", b"kept")
    for name, mode in {"shut/inner/file": 0o400, "shut/same": 0o444, "shut/inner": 0o500, "shut": 0o555}.items():
        (source / name).chmod(mode)
    user = without_root(solo)
    solo.owner.run("backup", source, **user)
    solo.owner.run("restore", f"latest:{source}", "--target", target, **user)
    assert describe(target) == describe(source)

    subprocess.run(["sh", "-c", "chmod u+w . file && echo spoilt >file && mkdir -p x/y && chmod a-w . file x"],
                   cwd=target / "shut/inner", check=True)
    solo.owner.run("restore", f"latest:{source}", "--target", target, "--delete", **without_root(solo))
    assert describe(target) == describe(source)


@pytest.mark.needs_root
def test_without_root_a_set_id_bit_does_not_pass_to_another_owner(solo):
    source, target = named(solo.fresh(), "program"), solo.fresh()
    (source / "program").chmod(0o6755)
    solo.owner.backup(source)
    done = solo.owner.run("restore", f"latest:{source}", "--target", target, **without_root(solo))
    assert "only root" in done.stderr
    assert ((target / "program").stat().st_mode & 0o7777, (target / "program").read_text()) == (0o755, "program")


@pytest.mark.needs_root
def test_root_leaves_a_users_home_and_partners_to_that_user(solo):
    owner, user = solo.owner, without_root(solo)
    source = named(solo.fresh(), "secret")
    source.chmod(0o700)
    for command in ["status"], ["config", "set", "limit.upload", "1G"], ["backup", source], ["prune"]:
        owner.run(*command)
    owner.run("restore", f"latest:{source}", "--target", (above := solo.fresh()) / "target")
    assert_same(source, target := above / "target")
    ours = [path for path in solo.dir.rglob("*") if path.lstat().st_uid == 0 and path.name != "kith"]
    assert sorted(ours) == sorted([source, source / "secret", above, target, target / "secret"])
    owner.run("check", "--read-data", **user)


def test_a_block_folder_that_cannot_be_read_is_named_as_the_cause(circle):
    folder = circle.add_folder()
    circle.owner.backup(circle.files(1, 1))
    user, bins = without_root(circle), list(folder.glob("*/blocks/*"))
    for each in bins:
        each.chmod(0)
    said = circle.owner.run("partner", "ping", **user).stdout
    for each in bins:
        each.chmod(0o700)
    assert "Permission denied" in said


def test_a_umask_that_shuts_out_the_user_does_no_harm(solo):
    source = named(solo.fresh(), "folder/file")
    user = without_root(solo)
    solo.owner.run("backup", source, umask=0o777, **user)
    solo.owner.run("restore", f"latest:{source}", "--target", target := solo.fresh() / "deep", umask=0o777, **user)
    assert describe(target) == describe(source)
