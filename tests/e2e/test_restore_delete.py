"""`restore --delete` removes only what the snapshot knows was not there."""

import shutil
import subprocess

import pytest

from circle import assert_same
from trees import describe, files_in, mount, named, plant

# A file system that lists "readme" as "README", and takes either.
FOLDING = r"""
#define _GNU_SOURCE
#include <dirent.h>
#include <string.h>
#include <sys/syscall.h>
#include <unistd.h>

ssize_t getdents64(int fd, void *out, size_t room)
{
    ssize_t size = syscall(SYS_getdents64, fd, out, room);
    char *name = size > 0 ? memmem(out, size, "readme", 7) : NULL;

    if (name)
        strcpy(name, "README");
    return size;
}

int unlinkat(int dir, const char *name, int flags)
{
    return syscall(SYS_unlinkat, dir, strcmp(name, "README") ? name : "readme", flags);
}
"""


def delete(circle, source, *flags, status=0, snapshot="latest"):
    return circle.owner.run("restore", f"{snapshot}:{source}", "--target", source, "--delete", *flags, status=status)


def test_extras_go_only_when_asked_and_links_among_them_are_not_followed(solo):
    source, outside = named(solo.fresh(), "kept", "sub/kept"), named(solo.fresh(), "precious")
    solo.owner.backup(source)
    before = describe(source)
    named(source, "extra", "sub/extra", "tree/deep/extra")
    for name in "link", "tree/link":
        (source / name).symlink_to(outside)
    solo.owner.run("restore", f"latest:{source}", "--target", source)
    assert len(files_in(source)) == 5
    assert "4 deleted" in delete(solo, source).stdout
    assert (describe(source), files_in(outside)) == (before, {"precious"})


def test_folders_that_were_never_backed_up_are_untouched(solo):
    top = named(solo.fresh(), "home/docs/saved", "home/music/song", "home/loose", "srv/site")
    solo.owner.backup(top / "home/docs")
    target = solo.fresh()
    copy = shutil.copytree(top, target / top.relative_to("/"))
    named(copy, "home/docs/extra")
    solo.owner.run("restore", "latest", "--target", target, "--delete")
    assert_same(top, copy)


def test_what_the_backup_excluded_is_untouched(solo):
    source = named(solo.fresh(), "a", "x.o", "build/x", "marked/.skip", "marked/x", "long enough to be too large")
    solo.owner.backup(source, "-e", "*.o", "-e", "build", "--exclude-if-present=.skip", "--exclude-larger-than=20")
    before = describe(source)
    delete(solo, source)
    assert describe(source) == before


@pytest.mark.parametrize("flag", ["--exclude-if-present=CACHEDIR.TAG", "--exclude-caches"])
def test_so_is_what_has_come_into_a_marked_folder_since(solo, flag):
    source = plant(solo.fresh(), {"a": "a", "marked/CACHEDIR.TAG": "Signature: 8a477f597d28d172789f06886806bc55"})
    assert solo.owner.json("backup", source, flag)["state"] == "complete"
    named(source, "extra", "marked/new", "marked/folder/new")
    delete(solo, source)
    assert files_in(source) == {"a", "marked/CACHEDIR.TAG", "marked/new", "marked/folder/new"}
    shutil.rmtree(source / "marked")
    (source / "marked").symlink_to(".")
    delete(solo, source)
    assert files_in(source) == {"a", "marked/CACHEDIR.TAG"}


def test_what_the_restore_excludes_is_untouched_at_any_depth(solo):
    source = named(solo.fresh(), "kept")
    solo.owner.backup(source)
    named(source, "a.key", "extra", "new/extra", "new/deep/b.key", "new/other/extra")
    delete(solo, source, "--exclude", "*.key")
    assert set(describe(source)) == {"kept", "a.key", "new", "new/deep", "new/deep/b.key"}


def test_with_include_only_what_is_included_goes(solo):
    source = named(solo.fresh(), "docs/kept", "other/kept")
    solo.owner.backup(source)
    named(source, "docs/extra", "other/extra", "extra")
    delete(solo, source, "--include", "docs")
    assert files_in(source) == {"docs/kept", "other/kept", "other/extra", "extra"}


def test_the_latest_snapshot_of_an_unmounted_disk_deletes_nothing(solo):
    source = solo.files(20, 10)
    good = solo.owner.backup(source)
    disk = source.rename(solo.fresh())
    source.mkdir()
    empty = solo.owner.backup(source)
    disk.replace(source)
    assert "all but vanished" in delete(solo, source, status=2).stderr
    assert_same(source, solo.owner.restore(source, snapshot=good))
    delete(solo, source, snapshot=empty)
    assert files_in(source) == set()


def test_kith_s_own_folders_survive(solo, tmp_path):
    source, extra = named(tmp_path, "file"), named(solo.fresh(), "file")
    solo.owner.backup(source)
    solo.owner.run("restore", f"latest:{source}", "--target", solo.dir, "--delete")
    assert not extra.exists()
    assert files_in(solo.recover(solo.owner.kit()).restore(source)) == {"file"}


@pytest.mark.needs_root
@pytest.mark.parametrize("flags", [[], ["--exclude", "*.key"]])
def test_nothing_is_deleted_behind_a_mount_point(solo, flags):
    source, bound = named(solo.fresh(), "file"), named(solo.fresh(), "precious")
    solo.owner.backup(source)
    named(mount(solo, source / "disk"), "precious")
    mount(solo, source / "extra/bound", "--bind", bound)
    delete(solo, source, *flags, status=3)
    assert files_in(source) == {"file", "disk/precious", "extra/bound/precious"}


@pytest.mark.plain_only
def test_a_restored_file_that_is_listed_in_another_case_is_no_extra(solo):
    source, library = named(solo.fresh(), "readme"), solo.fresh()
    solo.owner.backup(source)
    subprocess.run(["cc", "-shared", "-fPIC", "-o", library, "-xc", "-"], input=FOLDING, text=True, check=True)
    solo.owner.env["LD_PRELOAD"] = str(library)
    assert "another spelling" in delete(solo, source, status=3).stderr
    assert files_in(source) == {"readme"}


def test_a_source_that_was_missing_inside_another_is_spared(solo):
    source = named(solo.fresh(), "file")
    solo.owner.run("backup", source, source / "media/disk", status=3)
    named(source, "media/disk/photo", "extra")
    assert "1 deleted" in delete(solo, source).stdout
    assert files_in(source) == {"file", "media/disk/photo"}


@pytest.mark.parametrize("slip", ["is a link", "was lost below a link", "matches a pattern"])
def test_a_target_above_the_restored_folder_is_refused_when_that(solo, slip):
    user = real = named(solo.fresh(), "docs/letter", "pictures/photo")
    if slip == "is a link":
        (user / "docs").symlink_to((user / "docs").rename(solo.fresh()))
    if slip == "was lost below a link":
        (user := solo.fresh()).symlink_to(real)
    solo.owner.backup(user / "docs")
    if slip == "was lost below a link":
        (real / "docs").rename(solo.fresh())
    solo.owner.run("restore", f"latest:{user}/docs", "--target", real, "--delete", "--exclude", "d*", status=2)
    assert "pictures/photo" in files_in(real)
    solo.owner.run("restore", f"latest:{user}/docs", "--target", user / "docs", "--delete")
    assert (real / "docs/letter").exists()


@pytest.mark.parametrize("relative", [False, True])
def test_a_target_above_where_a_link_led_is_refused(solo, relative):
    disk, link = named(solo.fresh(), "docs/letter", "pictures/photo"), solo.fresh()
    link.symlink_to((disk.relative_to(link.parent) if relative else disk) / "docs")
    solo.owner.backup(link)
    (disk / "docs").rename(solo.fresh())
    solo.owner.run("restore", f"latest:{link}", "--target", disk, "--delete", status=2)
    assert files_in(disk) == {"pictures/photo"}


@pytest.mark.parametrize("linked", [False, True])
def test_a_target_above_the_restored_folder_is_refused_unless_that_is_excluded(solo, linked):
    user = real = named(solo.fresh(), "docs/letter", "pictures/photo")
    if linked:
        (user := solo.fresh()).symlink_to(real)
    solo.owner.backup(user / "docs")
    command = "restore", f"latest:{user}/docs", "--target", user, "--delete"
    assert "--exclude /docs" in solo.owner.run(*command, status=2).stderr
    assert files_in(real) == {"docs/letter", "pictures/photo"}
    solo.owner.run(*command, "--exclude", "/docs")
    assert files_in(real) == {"docs/letter", "letter"}


@pytest.mark.needs_root
def test_a_disk_that_is_mounted_on_what_was_an_empty_folder_is_spared(solo):
    source = plant(solo.fresh(), {"usb": None, "empty": None})
    solo.owner.backup(source)
    named(mount(solo, source / "usb"), "photo")
    named(source, "empty/extra")
    assert "1 deleted" in delete(solo, source).stdout
    assert files_in(source) == {"usb/photo"}
