"""Restoring over what is there: what is fetched, what is replaced, and what must never be touched."""

import os
import shutil
import subprocess

import pytest

from circle import KIB, MIB, assert_same, kill, wait_until
from trees import describe, files_in, messages, mount, named, plant, without_root


def restore(circle, source, target, *flags, status=0):
    return circle.owner.json("restore", f"latest:{source}", "--target", target, *flags, status=status)


def test_only_what_differs_is_fetched(circle):
    data = os.urandom(24 * MIB)
    source = plant(circle.grow(1, proxied=True).files(4, MIB), {"long": data})
    circle.owner.backup(source)
    target = shutil.copytree(source, circle.fresh())
    plant(target, {"long": data[:MIB] + b"inserted" + data[MIB:], "f000": bytes(MIB)})
    shutil.copystat(source / "f000", target / "f000")
    inode, before = (target / "f001").stat().st_ino, circle.moved("down")
    assert restore(circle, source, target)["files_unchanged"] == 3
    assert circle.moved("down") - before < 9 * MIB
    assert (target / "f001").stat().st_ino == inode
    assert_same(source, target)


def test_a_killed_restore_keeps_the_old_file_and_is_resumed(circle):
    proxy = circle.grow(1, proxied=True).hosts[0].proxy
    source, target = plant(circle.fresh(), {"long": os.urandom(24 * MIB)}), plant(circle.fresh(), {"long": "old"})
    circle.owner.backup(source)
    proxy.rate = 4 * MIB
    child = circle.owner.spawn("restore", f"latest:{source}", "--target", target)
    wait_until(lambda: any(path.stat().st_blocks * 512 > 3 * MIB for path in target.iterdir()), "a part is written")
    kill(child)
    proxy.rate = 0
    assert (target / "long").read_text() == "old"

    # A backup may well catch the part, and must then be restorable like any other.
    caught = shutil.copytree(target, circle.fresh())
    shutil.copy(source / "long", caught)
    circle.owner.backup(caught)
    assert_same(caught, circle.owner.restore(caught))

    assert restore(circle, source, target)["bytes_fetched"] < 22 * MIB
    assert_same(source, target)


def test_first_paths_come_first_and_then_recent_files(circle):
    proxy = circle.grow(1, proxied=True).hosts[0].proxy
    source, target = plant(circle.fresh(), {"a_old": os.urandom(24 * MIB), "z_recent": "news"}), circle.fresh()
    os.utime(source / "a_old", (1.1e9, 1.1e9))
    circle.owner.backup(source)
    os.utime(plant(source, {"m/urgent": os.urandom(100 * KIB)}) / "m/urgent", (1e9, 1e9))
    circle.owner.backup(source)
    proxy.rate = 4 * MIB
    child = circle.owner.spawn("restore", f"latest:{source}", "--target", target, "--first", "urgent")
    wait_until((target / "z_recent").exists, "the recent file arrives")
    assert (target / "m/urgent").exists() and proxy.moved["down"] < 18 * MIB
    proxy.rate = 0
    assert child.wait() == 0
    assert_same(source, target)


def test_a_file_with_other_names_is_never_changed_in_place(solo):
    source = named(solo.fresh(), "differs", "same", "pair")
    os.link(source / "pair", source / "pair2")
    (source / "same").chmod(0o600)
    solo.owner.backup(source)
    outside, target = plant(solo.fresh(), {"differs": "mine", "same": "same", "pair2": "mine"}), plant(solo.fresh(), {})
    for path in outside.iterdir():
        os.link(path, target / path.name)
    before = describe(outside)
    restore(solo, source, target)
    assert (describe(outside), describe(target)) == (before, describe(source))


def test_a_file_with_other_names_that_is_untouched_stays_linked_to_them(solo):
    source, outside = named(solo.fresh(), "shared", "pair", "chmodded"), plant(solo.fresh(), {})
    os.link(source / "pair", source / "pair2")
    for name in "shared", "pair", "chmodded":
        os.link(source / name, outside / name)
    solo.owner.backup(source)
    (source / "chmodded").chmod(0o600)
    for flags in ["--dry-run"], []:
        done = solo.owner.run("--json", "-v", "restore", f"latest:{source}", "--target", source, *flags)
        assert [item["path"] for item in messages(done, "item")] == [f"{source}/chmodded"]
    restore(solo, source, source)
    assert {path.name: path.stat().st_nlink for path in outside.iterdir()} == {"shared": 2, "pair": 3, "chmodded": 1}


def test_a_backup_that_ignores_inodes_does_not_vouch_for_what_it_missed(solo):
    source = named(solo.fresh(), "pair")
    os.link(source / "pair", source / "pair2")
    solo.owner.backup(source)
    os.setxattr(source / "pair", "user.note", b"later")
    solo.owner.backup(source, "--ignore-inode")
    restore(solo, source, source)
    assert os.listxattr(source / "pair") == []


def test_each_type_replaces_each_other_and_no_link_is_followed(solo):
    outside = named(solo.fresh(), "file", "folder/inner", "folder/extra")
    makers = {"file": lambda path: path.write_text(str(path)), "folder": lambda path: named(path, "inner"),
              "fifo": os.mkfifo, "filelink": lambda path: path.symlink_to(outside / "file"),
              "folderlink": lambda path: path.symlink_to(outside / "folder")}
    source, target = plant(solo.fresh(), {}), plant(solo.fresh(), {})
    for new in makers:
        for old in makers:
            makers[new](source / f"{new}-over-{old}")
            makers[old](target / f"{new}-over-{old}")
    (target / "file-over-folder/way-out").symlink_to(outside)
    solo.owner.backup(source)
    before = describe(outside)
    done = solo.owner.run("restore", f"latest:{source}", "--target", target, "--delete")
    assert f"removed the folder {target}/file-over-folder" in done.stderr
    assert (describe(outside), describe(target)) == (before, describe(source))


def test_a_link_on_the_way_to_a_source_is_neither_followed_nor_replaced(solo):
    top = named(solo.fresh(), "usr/lib/mine/file")
    (top / "lib").symlink_to("usr/lib")
    solo.owner.backup(top / "lib/mine")
    plant(top, {"usr/lib/mine/file": "newer"})
    before = describe(top)
    for flags in [], ["--dry-run"]:
        assert f"{top}/lib is a link" in solo.owner.run("restore", f"latest:{top}", "-t", top, *flags, status=3).stderr
    assert describe(top) == before
    restore(solo, top / "lib", top / "lib")
    assert (top / "usr/lib/mine/file").read_text() == "usr/lib/mine/file"


def test_nor_is_a_source_that_was_a_link(solo):
    top = named(solo.fresh(), "data/file")
    (top / "Documents").symlink_to("data")
    for _ in range(2):  # The second finds it unchanged.
        solo.owner.backup(top / "Documents")
    plant(top, {"data/file": "newer"})
    before = describe(top)
    assert f"{top}/Documents is a link" in solo.owner.run("restore", f"latest:{top}", "-t", top, status=3).stderr
    assert describe(top) == before
    restore(solo, top / "Documents", top / "Documents")
    assert (top / "data/file").read_text() == "data/file"


@pytest.mark.parametrize("when, restored", [("always", {"older", "newer", "alike"}), ("if-changed", {"older", "newer"}),
                                            ("if-newer", {"older"}), ("never", set())])
def test_overwrite(solo, when, restored):
    times = {"older": 1e9, "alike": 1.1e9, "newer": 1.2e9}
    source = plant(solo.fresh(), dict.fromkeys([*times, "absent"], "saved"))
    target = plant(solo.fresh(), dict.fromkeys(times, "local"))
    for name, seconds in times.items():
        os.utime(source / name, (1.1e9, 1.1e9))
        os.utime(target / name, (seconds, seconds))
    solo.owner.backup(source)
    restore(solo, source, target, "--overwrite", when)
    assert {path.name for path in target.iterdir() if path.read_text() == "saved"} == restored | {"absent"}


def test_if_newer_replaces_no_folder_and_makes_none_in_a_file_s_place(solo):
    source, target = named(solo.fresh(), "one", "two/file"), named(solo.fresh(), "one/fresh work", "two")
    os.utime(target / "one", (1e9, 1e9))
    solo.owner.backup(source)
    before = describe(target)
    assert restore(solo, source, target, "--overwrite", "if-newer", status=3)["errors"] == 2
    assert describe(target) == before


def test_a_dry_run_changes_nothing_and_names_what_the_real_one_changes(solo):
    source = named(solo.fresh(), "absent", "disguised", "same", "touched", "was_file/x", "was_folder")
    target = named(solo.fresh(), "extra/x", "same", "touched", "was_file", "was_folder/x")
    shutil.copystat(source / "disguised", plant(target, {"disguised": "DISGUISED"}) / "disguised")
    for folder in source, target:
        (folder / "link").symlink_to("same")
    solo.owner.backup(source)
    before, command = describe(target), ["--json", "-v", "restore", f"latest:{source}", "--delete", "--target"]
    foretold = messages(solo.owner.run(*command, target, "--dry-run"), "item")
    assert {os.path.relpath(item["path"], source): item["action"] for item in foretold} == {
        "absent": "restored", "disguised": "updated", "was_file": "replaced", "was_file/x": "restored",
        "was_folder": "replaced", "extra": "deleted"}
    solo.owner.run(*command, target / "new", "--dry-run")
    assert describe(target) == before
    assert messages(solo.owner.run(*command, target), "item") == foretold


@pytest.mark.parametrize("flags, expected", [
    (["--include", "*.txt"], {"a.txt", "docs/b.txt"}),
    (["--iinclude", "*.txt"], {"a.txt", "docs/b.txt", "docs/C.TXT"}),
    (["--include", "/docs", "--iexclude", "c.*"], {"docs/b.txt"}),
    (["--exclude", "docs"], {"a.txt", "other/d"}),
])
def test_include_and_exclude(solo, flags, expected):
    source = named(solo.fresh(), "a.txt", "docs/b.txt", "docs/C.TXT", "other/d")
    solo.owner.backup(source)
    assert files_in(solo.owner.restore(source, *flags)) == expected


def test_full_paths_one_file_and_one_name_of_several(solo):
    source, target = named(solo.fresh(), "first"), solo.fresh()
    os.link(source / "first", source / "second")
    solo.owner.backup(source)
    solo.owner.run("restore", "latest", "--target", target)
    assert_same(source, target / source.relative_to("/"))
    assert (solo.owner.restore(source / "second") / "second").read_text() == "first"


@pytest.mark.needs_root
def test_a_full_disk_ends_the_restore_and_leaves_the_old_file(solo):
    source = plant(solo.fresh(), {"file": os.urandom(2 * MIB)})
    target = plant(mount(solo, solo.fresh(), "-t", "tmpfs", "-o", "size=1M", "none"), {"file": "old"})
    solo.owner.backup(source)
    assert "No space left" in solo.owner.run("restore", f"latest:{source}", "--target", target, status=1).stderr
    assert {path.name: path.read_text() for path in target.iterdir()} == {"file": "old"}


@pytest.mark.parametrize("overwrite", ["never", "if-newer"])
def test_folders_that_are_not_to_be_overwritten_keep_their_attributes(solo, overwrite):
    source = named(solo.fresh(), "private/lost", "shut/lost", "gone/lost")
    (source / "gone").chmod(0o751)
    solo.owner.backup(source)
    subprocess.run(["sh", "-c", "rm -r */lost gone && chmod 700 private && chmod 500 shut"], cwd=source, check=True)
    os.setxattr(source / "private", "user.note", b"new")
    solo.owner.run("restore", f"latest:{source}", "--target", source, "--overwrite", overwrite, "--first", "lost",
                   **without_root(solo))
    assert files_in(source) == {"private/lost", "shut/lost", "gone/lost"}
    assert [(source / name).stat().st_mode & 0o777 for name in ("private", "shut", "gone")] == [0o700, 0o500, 0o751]
    assert os.getxattr(source / "private", "user.note") == b"new"


def test_read_only_targets_and_extras_are_opened_up_and_shut_again(solo):
    source = named(solo.fresh(), "file")
    solo.owner.backup(source)
    (source / "file").write_text("spoilt")
    named(source, "extra/inner/junk", "spared/junk", "spared/draft.tmp")
    for name in "extra/inner", "extra", "spared", ".":
        (source / name).chmod(0o555)
    solo.owner.run("restore", f"latest:{source}", "--target", source, "--delete", "--exclude", "*.tmp",
                   **without_root(solo))
    assert files_in(source) == {"file", "spared/draft.tmp"} and (source / "file").read_text() == "file"
    assert [(source / name).stat().st_mode & 0o777 for name in ("spared", ".")] == [0o555, 0o555]


def test_a_private_folder_is_private_from_the_start_of_its_restore(circle):
    owner, source, target = circle.grow(1, proxied=True).owner, circle.files(4, MIB), circle.fresh()
    (source / "folder").mkdir(0o751)
    source.chmod(0o700)
    owner.backup(source)
    circle.hosts[0].proxy.rate = 200 * 1024
    restore = owner.spawn("restore", f"latest:{source}", "--target", target)
    wait_until((target / "folder").exists, "it has begun")
    restore.kill()
    assert restore.wait() != 0 and target.stat().st_mode & 0o777 == 0o700
    circle.hosts[0].proxy.rate = 0
    owner.run("restore", f"latest:{source}", "--target", target, "--overwrite", "never")
    assert (target / "folder").stat().st_mode == (source / "folder").stat().st_mode
