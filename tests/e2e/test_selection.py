"""What `backup` takes and what it leaves out."""

import os

import pytest

from circle import MIB, assert_same
from trees import files_in, messages, mount, named, plant, saved, without_root

TREE = ["a.txt", "b.LOG", "c.log", "build/out.o", "src/build/out.o", "src/main.c", "src/deep/er/x.log"]
CACHE_TAG = "Signature: 8a477f597d28d172789f06886806bc55\n"


@pytest.mark.parametrize("flags, left_out, count", [
    ([], [], 0),
    (["--exclude", "*.log"], ["c.log", "src/deep/er/x.log"], 2),
    (["--iexclude", "*.log"], ["b.LOG", "c.log", "src/deep/er/x.log"], 3),
    (["-e", "build/"], ["build/out.o", "src/build/out.o"], 2),
    (["--exclude={}/build"], ["build/out.o"], 1),
    (["--exclude", "src/**/*.log"], ["src/deep/er/x.log"], 1),
    (["--exclude", "*.log", "--exclude", "!c.log"], ["src/deep/er/x.log"], 1),
    (["--exclude", "/build", "--exclude", "mai"], [], 0),
])
def test_exclude_patterns_are_applied_and_counted(solo, flags, left_out, count):
    source = named(solo.fresh(), *TREE)
    done = solo.owner.run("backup", source, *(flag.format(source) for flag in flags))
    assert f"; {count} excluded" in done.stdout
    assert saved(solo, source) == set(TREE) - set(left_out)


def test_nothing_is_excluded_unasked(solo):
    source = plant(solo.fresh(), {"cache/CACHEDIR.TAG": CACHE_TAG, "cache/x": "", ".nobackup": "", ".git/x": "",
                                  ".gitignore": "*", "lost+found/x": "", "node_modules/x": "", "x~": ""})
    assert solo.owner.json("backup", source)["excluded"] == 0
    assert saved(solo, source) == files_in(source)


@pytest.mark.parametrize("flag, left_out", [("--exclude-file", {"c.log"}), ("--iexclude-file", {"b.LOG", "c.log"})])
def test_an_exclude_file_has_comments_and_variables(solo, flag, left_out):
    source = named(solo.fresh(), *TREE, "$RECYCLE.BIN", ".BIN")
    rules = plant(solo.fresh(), {"rules": "# a.txt\n\n  *.log  \n${PLACE}/src\n$RECYCLE.BIN\n"}) / "rules"
    solo.owner.env["PLACE"] = str(source)
    solo.owner.backup(source, flag, rules)
    assert saved(solo, source) == {"a.txt", "b.LOG", "c.log", "build/out.o", ".BIN"} - left_out


def test_markers_leave_out_what_is_beside_them(solo):
    source = plant(solo.fresh(), {"cache/CACHEDIR.TAG": CACHE_TAG, "cache/x": "", "cache/sub/y": "",
                                  "fake/CACHEDIR.TAG": "no signature", "fake/x": "", "marked/.skip": "", "marked/x": "",
                                  "headed/tag": "yes!", "headed/x": "", "other/tag": "no", "other/x": ""})
    summary = solo.owner.json("backup", source, "--exclude-caches", "--exclude-if-present", ".skip",
                              "--exclude-if-present", "tag:yes")
    assert files_in(source) - saved(solo, source) == {"cache/x", "cache/sub/y", "marked/x", "headed/x"}
    assert summary["excluded"] == 4


def test_rules_apply_only_below_a_named_source(solo):
    top = plant(solo.fresh(), {".skip": "", "CACHEDIR.TAG": CACHE_TAG, "tmp/source/.skip": "", "tmp/source/kept": "",
                               "tmp/source/tmp/x": "", "large": bytes(2000)})
    solo.owner.backup(top / "tmp/source", top / "large", "--exclude-caches", "--exclude-if-present", ".skip",
                      "--exclude", "tmp", "--exclude", "source", "--exclude-larger-than", "1K")
    assert saved(solo, top) == {"tmp/source/.skip", "tmp/source/kept", "large"}


def test_a_source_inside_an_excluded_folder_is_saved(solo):
    source = named(solo.fresh(), "kept", "junk/dropped", "junk/gem/kept")
    solo.owner.backup(source, source / "junk/gem", source, "--exclude", "junk")
    assert saved(solo, source) == {"kept", "junk/gem/kept"}


def test_only_larger_files_are_excluded_by_size(solo):
    source = plant(solo.fresh(), {"at": bytes(1024), "over": bytes(1025)})
    assert solo.owner.json("backup", source, "--exclude-larger-than", "1K")["excluded"] == 1
    assert saved(solo, source) == {"at"}


@pytest.mark.needs_root
def test_one_file_system_keeps_the_mount_point_and_delete_spares_what_is_in_it(solo):
    source = named(solo.fresh(), "here")
    named(mount(solo, source / "other"), "there")
    assert solo.owner.json("backup", source, "--one-file-system")["excluded"] == 1
    assert saved(solo, source) == {"here"} and (solo.owner.restore(source) / "other").is_dir()
    solo.owner.run("restore", f"latest:{source}", "--target", source, "--delete")
    solo.owner.backup("-x", source, source / "other")
    assert saved(solo, source) == {"here", "other/there"}


@pytest.mark.parametrize("flag, listed, expected", [
    ("--files-from", "# comment\n\n  a.txt \n*.log\n[x]\nsrc/build", {"a.txt", "c.log", "[x]", "src/build/out.o"}),
    ("--files-from-verbatim", "space \n#hash\n", {"space ", "#hash"}),
    ("--files-from-raw", "new\nline\0./space \0", {"new\nline", "space "}),
])
def test_lists_of_sources(solo, flag, listed, expected):
    source = named(solo.fresh(), *TREE, "[x]", "x", "space ", "#hash", "new\nline")
    solo.owner.run("backup", flag, "-", input=listed, cwd=source)
    assert saved(solo, source) == expected
    solo.owner.run("backup", flag, plant(solo.fresh(), {"list": listed}) / "list", "x", cwd=source)
    assert saved(solo, source) == expected | {"x"}


def test_a_listed_pattern_that_matches_nothing_is_named(solo):
    source = named(solo.fresh(), "file")
    assert "*.doc: " in solo.owner.run("backup", "--files-from", "-", input="file\n*.doc\n", cwd=source,
                                       status=3).stderr
    assert saved(solo, source) == {"file"}


@pytest.mark.parametrize("pattern", ["*/letters/*", "*/l*", "*/letters"])
def test_a_folder_that_a_listed_pattern_cannot_look_into_is_named(solo, pattern):
    source = named(solo.fresh(), "open/letters/one", "shut/letters/two", "other")
    user = without_root(solo)
    (source / "shut").chmod(0)
    done = solo.owner.run("--json", "backup", "--files-from", "-", input=f"{source}/{pattern}\n", status=3, **user)
    assert [error["path"] for error in messages(done, "error")] == [f"{source}/shut"]
    assert saved(solo, source) >= {"open/letters/one"}


def test_a_link_is_followed_only_where_it_is_named_and_leads_to_a_folder(solo):
    top = named(solo.fresh(), "real/file", "elsewhere/file")
    (top / "real/inner").symlink_to("../elsewhere")
    (top / "link").symlink_to("real")
    (top / "to_file").symlink_to("real/file")
    assert "only the link is saved" in solo.owner.run("backup", top / "link", top / "to_file").stderr
    assert saved(solo, top) == {"link/file", "link/inner", "to_file"}


def test_dots_after_a_link_mean_what_they_mean_to_the_shell(solo):
    top = plant(solo.fresh(), {"far/inner": None, "far/data/file": "meant", "data/file": "not meant"})
    (top / "link").symlink_to("far/inner")
    solo.owner.run("backup", "link/../data", cwd=top)
    assert saved(solo, top) == {"far/data/file"}
    solo.owner.run("job", "add", "nightly", "--at", "02:30", "link/../data", cwd=top)
    solo.owner.run("job", "run", "nightly")
    assert saved(solo, top) == {"far/data/file"}
    (top / "far/usb").mkdir()
    solo.owner.run("partner", "add-folder", "second", "link/../usb", cwd=top)
    assert any((top / "far/usb").iterdir()) and not (top / "usb").exists()


def test_a_dry_run_names_what_would_be_read_and_stores_nothing(circle):
    partner = circle.add_folder()
    source = named(circle.fresh(), "same", "changed")
    first = circle.owner.backup(source)
    plant(source, {"changed": "anew", "new": os.urandom(MIB), "junk": ""})
    stored = files_in(partner)
    done = circle.owner.run("--json", "backup", "--dry-run", source, "--exclude", "junk")
    assert [(item["action"], item["path"]) for item in messages(done, "item")] == \
        [("changed", f"{source}/changed"), ("excluded", f"{source}/junk"), ("new", f"{source}/new")]
    assert [(each["snapshot_id"], each["bytes_read"]) for each in messages(done, "summary")] == [(None, MIB + 4)]
    assert (files_in(partner), circle.owner.snapshot_ids()) == (stored, [first])
    circle.owner.backup(source)
    assert_same(source, circle.owner.restore(source))


def test_a_list_in_a_windows_code_page_is_named_as_the_cause(solo):
    source = named(solo.fresh(), "file", "caf\u00e9")
    listed = plant(solo.fresh(), {"list": b"file\r\ncaf\xe9\r\n"}) / "list"
    assert "not UTF-8" in solo.owner.run("backup", "--files-from", listed, cwd=source, status=3).stderr
    assert saved(solo, source) == {"file"}


def test_a_job_whose_list_loses_nearly_all_its_lines_is_suspect(solo):
    paths, listed = sorted(solo.files(30, 100).iterdir()), solo.fresh()
    listed.write_text("".join(f"{path}\n" for path in paths))
    solo.owner.run("job", "add", "nightly", "--at", "02:00", "--keep-last", "1", "--files-from", listed)
    solo.owner.run("job", "run", "nightly")
    listed.write_text(f"{paths[0]}\n")
    assert "all but vanished" in solo.owner.attempt("job", "run", "nightly").stderr
    assert [(each["state"], each["files"]) for each in solo.owner.json("snapshots")] == \
        [("complete", 30), ("suspect", 1)]
    solo.owner.backup("--files-from", listed, "--accept-shrinkage")
    solo.owner.run("job", "run", "nightly")
    assert solo.owner.json("snapshots")[-1]["state"] == "complete"


@pytest.mark.parametrize("with_parent", [False, True])
def test_a_job_whose_glob_loses_a_folder_keeps_its_last_snapshot(solo, with_parent):
    owner, media, listed, unplugged = solo.owner, solo.fresh(), solo.fresh(), solo.fresh()
    plant(media, {"big/a": b"1", "big/b": b"2", "big/c": b"3", "disk/a": b"4", "disk/b": b"5", "dump": b"6",
                  "index": b"0"})
    listed.write_text(f"{media}/*\n" + with_parent * f"{media}\n")
    owner.run("job", "add", "nightly", "--at", "02:00", "--keep-last", "1", "--files-from", listed)
    owner.run("job", "run", "nightly")
    (media / "dump").unlink()
    good = owner.json("job", "run", "nightly")["snapshot_id"]
    (media / "disk").rename(unplugged)
    owner.backup(media / "big")
    plant(media, {"other/a": b"7", "other/b": b"8"})
    for _ in range(2):
        assert f"{media}/disk is no longer" in owner.run("job", "run", "nightly").stderr
    (media / "other").rename(solo.fresh())
    said = owner.run("job", "run", "nightly").stderr
    assert (said.count(f"{media}/disk is no longer"), said.count(f"{media}/other is no longer")) == (1, 1)
    assert [each["state"] for each in owner.json("snapshots") if each["job"]] == ["complete", "suspect"]
    assert_same(unplugged, owner.restore(media / "disk", snapshot=good))
    owner.run("job", "run", "nightly", "--accept-shrinkage")
    owner.run("job", "run", "nightly")
    assert [each["state"] for each in owner.json("snapshots") if each["job"]] == ["complete"]


def test_a_list_that_is_too_long_to_record_may_grow_but_not_lose_a_folder(solo):
    media, listed = plant(solo.fresh(), {f"docs/{index:0200}": b"" for index in range(1500)}), solo.fresh()
    listed.write_text(f"{media}/*/*\n")
    solo.owner.run("job", "add", "nightly", "--at", "02:00", "--files-from", listed)
    solo.owner.run("job", "run", "nightly")
    plant(media, {"new/file": b"1"})
    assert solo.owner.json("job", "run", "nightly")["state"] == "complete"
    assert [each["paths"] for each in solo.owner.json("snapshots")] == [[f"{media}/docs"], [str(media)]]
    (media / "new").rename(solo.fresh())
    assert solo.owner.json("job", "run", "nightly")["state"] == "suspect"


def test_confirming_accepts_only_what_had_gone_by_the_last_snapshot(solo):
    owner, sources = solo.owner, [solo.files(20, 1), solo.files(20, 1)]
    owner.run("job", "add", "nightly", "--at", "02:00", *sources)
    owner.run("job", "run", "nightly")
    for source, flags in zip(sources, [[], ["--confirm-shrinkage"]]):
        source.rename(solo.fresh())
        source.mkdir()
        said = owner.run("job", "run", "nightly", *flags).stderr
        assert [each for each in sources if f"{each} has all but vanished" in said] == [source]
    owner.run("job", "run", "nightly", "--confirm-shrinkage")
    assert [each["state"] for each in owner.json("snapshots")] == ["complete", "suspect", "suspect", "complete"]


def test_a_shelf_among_the_users_files_hides_none_of_them(solo):
    source = named(solo.fresh(), "docs/thesis", f"docs/{64 * 'a'}/blocks/block")
    solo.owner.set("shelf.path", source / "docs")
    solo.owner.backup(source)
    assert saved(solo, source) == {"docs/thesis"}
    (source / "docs/thesis").unlink()
    solo.owner.run("restore", f"latest:{source}", "--target", source, "--delete")
    assert files_in(source) == {"docs/thesis", f"docs/{64 * 'a'}/blocks/block"}


def test_patterns_and_globs_count_characters_and_not_bytes(solo):
    source, listed = named(solo.fresh(), "é.txt", "É.TMP", "ab.txt"), solo.fresh()
    listed.write_text(f"{source}/?.txt\n")
    assert solo.owner.json("backup", "--files-from", listed)["files"] == 1
    assert solo.owner.json("backup", "--iexclude", "é.tmp", source)["excluded"] == 1
