"""One run of a job: its commands, retention, prune, drill and history."""

import mmap
import os
import shutil
import tempfile
from pathlib import Path

import pytest

from circle import KIB, MIB, assert_same, flip_bit, kill, wait_until
from nightly import Clock, assert_recoverable, outcomes
from partners import assert_succeeds, blocks, folders, stored_bytes, unmounted
from trees import messages, plant


def add_job(node, *args, name="nightly"):
    node.run("job", "add", name, "--at", "02:30", *args)


def test_a_run_backs_up_forgets_prunes_and_drills(circle):
    owner, folder, source = circle.owner, circle.add_folder(), circle.files(1, MIB)
    by_hand = owner.backup(source)
    add_job(owner, "--keep-last", 2, "--exclude", "*.tmp", source)
    assert "none has succeeded yet" in owner.run("status").stdout
    made = []
    for _ in range(4):
        (source / "f000").write_bytes(os.urandom(MIB))
        (source / "scratch.tmp").write_bytes(os.urandom(MIB))
        summary = owner.json("job", "run", "nightly")
        made.append(summary["snapshot_id"])
    assert summary["forgotten"] == 1 and summary["drilled_bytes"] == MIB
    assert owner.snapshot_ids() == [by_hand, *made[2:]]
    assert stored_bytes(folder) < 3.2 * MIB
    assert [(run["outcome"], run["snapshot_id"]) for run in owner.json("job", "history", "nightly")] == \
        [("succeeded", snapshot) for snapshot in made]
    assert "Restore drill  last succeeded" in owner.run("status").stdout
    (source / "scratch.tmp").unlink()
    assert_recoverable(circle, source)


def test_a_job_saves_the_output_of_a_command_whose_words_stay_as_they_are(solo):
    owner, words = solo.owner, ["", "a  b", "$HOME", "x ; y # z", "--json", "'\"\\", "two\nlines"]
    add_job(owner, "--keep-last", 1, "--stdin-filename", "db/all.sql", "--stdin-from-command", "printf", "<%s>", *words)
    for _ in range(2):
        owner.run("job", "run", "nightly")
    assert len(owner.snapshot_ids()) == 1
    assert owner.run("dump", "latest", "/db/all.sql").stdout == "".join(f"<{word}>" for word in words)
    job, = owner.json("job", "list")
    assert job["paths"] == [] and job["commands"] == [" ".join(["printf", "<%s>", *words])]


def test_an_empty_dump_is_judged_by_its_own_job_s_last(solo):
    owner, rows = solo.owner, plant(solo.fresh(), {"rows": "rows"}) / "rows"
    add_job(owner, "--keep-last", 1, "--stdin-from-command", "cat", rows)
    add_job(owner, "--stdin-from-command", "true", name="quiet")
    owner.run("job", "run", "nightly")
    owner.run("job", "run", "quiet", "--accept-shrinkage")
    good = owner.json("job", "run", "nightly")["snapshot_id"]
    assert owner.json("job", "run", "quiet")["state"] == "complete"
    rows.write_text("")
    assert owner.json("job", "run", "nightly")["state"] == "suspect"
    assert good in owner.snapshot_ids()


def test_an_emptied_file_is_judged_by_whatever_saved_it_last(solo):
    rows = plant(solo.fresh(), {"rows": ""}) / "rows"
    solo.owner.backup(rows)
    rows.write_text("rows")
    add_job(solo.owner, rows)
    solo.owner.run("job", "run", "nightly")
    rows.write_text("")
    assert solo.owner.json("backup", rows)["state"] == "suspect"


def test_a_job_that_would_forget_the_snapshots_of_a_removed_one_is_warned_of(solo):
    owner, old, new = solo.owner, solo.files(1, 1), solo.files(1, 1)
    add_job(owner, old)
    owner.run("job", "run", "nightly")
    owner.run("job", "remove", "nightly")
    for name in "other", "nightly":
        said = owner.run("job", "add", name, "--at", "02:30", "--keep-last", 1, new).stderr
        assert (f"has left snapshots of {old}" in said) == (name == "nightly")


def test_a_job_s_time_can_be_set_alone(solo):
    add_job(solo.owner, source := solo.files(1, 1))
    add_job(solo.owner, "--stdin-from-command", "true", name="dump")
    for name in "nightly", "dump":
        solo.owner.run("job", "set", name, "--at", "04:00")
    assert [(job["at"], job["paths"], job["commands"]) for job in solo.owner.json("job", "list")] == \
        [("04:00", [str(source)], []), ("04:00", [], ["true"])]
    assert "needs a path" in solo.owner.run("job", "set", "new", "--at", "04:00", status=2).stderr


def test_a_command_that_fails_makes_no_snapshot(solo):
    add_job(solo.owner, "--stdin-from-command", "--", "sh", "-c", "echo half; exit 3")
    assert "nothing was committed" in solo.owner.run("job", "run", "nightly", status=1).stderr
    assert solo.owner.snapshot_ids() == []
    assert solo.owner.json("job", "history", "nightly")[-1]["outcome"] == "failed"


@pytest.mark.parametrize("args, cause", [
    ("--stdin-from-command", "has no command"),
    ("--files-from /list --stdin-from-command true", "but not both"),
    ("--stdin-filename dump /srv", "go with `stdin-from-command`"),
    ("--stdin-filename / --stdin-from-command true", "cannot be the name of a file"),
    ("--wait soon /srv", "--wait"),
])
def test_a_job_that_could_not_run_is_refused(solo, args, cause):
    assert cause in solo.owner.run("job", "add", "nightly", "--at", "02:30", *args.split(), status=2).stderr
    assert solo.owner.json("job", "list") == []


def test_a_job_waits_for_a_partner_if_it_is_told_to(circle):
    owner, source = circle.grow(1).owner, circle.files(2, KIB)
    add_job(owner, "--wait", "10m", source)
    circle.hosts[0].stop()
    run = owner.spawn("job", "run", "nightly")
    wait_until(lambda: "waiting for more partners" in owner.log.read_text(), "the first attempt")
    circle.hosts[0].start()
    assert_succeeds(owner, run)
    assert_same(source, owner.restore(source))


def test_commands_run_around_the_backup_at_low_priority(solo):
    owner, source, trail = solo.owner, solo.files(0, 0), solo.fresh()
    add_job(owner, "--before", f"nice > {source}/dump ; ionice >> {source}/dump # no comment",
            "--after", f'echo "$KITH_JOB $KITH_OUTCOME $KITH_SNAPSHOT" > {trail}; rm {source}/dump', source)
    snapshot = owner.json("job", "run", "nightly")["snapshot_id"]
    niceness, disk = owner.run("dump", snapshot, source / "dump").stdout.splitlines()
    assert int(niceness) >= 10 and disk == "best-effort: prio 7"
    assert trail.read_text() == f"nightly complete {snapshot}\n" and not list(source.iterdir())


def test_a_failing_command_before_stops_the_backup_but_not_the_clearing_up(solo):
    owner, trail = solo.owner, solo.fresh()
    add_job(owner, "--before", "exit 7", "--before", f"echo second >> {trail}",
            "--after", f"echo $KITH_OUTCOME >> {trail}", solo.files(1, KIB))
    assert "'exit 7' failed with exit status 7" in owner.run("job", "run", "nightly", status=1).stderr
    assert trail.read_text() == "failed\n" and owner.snapshot_ids() == [] and outcomes(owner) == ["failed"]


def test_a_failing_command_after_fails_the_run_and_keeps_the_snapshot(solo):
    source = solo.files(1, KIB)
    add_job(solo.owner, "--after", "false", source)
    assert "was saved" in solo.owner.run("job", "run", "nightly", status=1).stdout
    assert outcomes(solo.owner) == ["failed"]
    assert_recoverable(solo, source)


def test_a_job_runs_once_at_a_time_and_a_killed_run_is_in_its_history(solo):
    owner, flag = solo.owner, solo.fresh()
    add_job(owner, "--before", f"test -e {flag} || (touch {flag} && sleep 600)", solo.files(1, KIB))
    first = owner.spawn("job", "run", "nightly")
    wait_until(flag.exists, "the command")
    assert "running already" in owner.run("job", "run", "nightly", status=1).stderr
    kill(first)
    owner.run("job", "run", "nightly")
    assert outcomes(owner) == ["failed", "succeeded"]


def test_stopping_a_job_stops_all_of_its_command_before_it_clears_up(solo):
    owner, flag, trail, dump = solo.owner, solo.fresh(), solo.fresh(), solo.fresh()
    dump.write_text(f"trap 'sleep 0.3; echo stopped >> {trail}; exit' TERM; sleep 600 & touch {flag}; wait")
    add_job(owner, "--before", f"sh {dump} | cat", "--after", f"echo after >> {trail}", solo.files(1, KIB))
    run = owner.spawn("job", "run", "nightly")
    wait_until(flag.exists, "the command")
    run.terminate()
    assert run.wait(60) == 130 and trail.read_text() == "stopped\nafter\n"


def test_running_all_jobs_names_each_failure(solo):
    owner, source = solo.owner, solo.files(1, KIB)
    add_job(owner, solo.fresh(), name="absent")
    add_job(owner, "--before", "exit 7", source, name="refused")
    add_job(owner, source, name="good")
    done = owner.run("--json", "job", "run", "--all", status=1)
    assert "job absent: nothing was backed up" in done.stderr and "job refused: the command" in done.stderr
    assert [summary["job"] for summary in messages(done, "summary")] == ["good"]


def test_relative_paths_start_from_the_users_home_wherever_the_job_is_run(solo):
    owner, user = solo.owner, plant(solo.fresh(), {"list": b"notes\n"})
    owner.env = {"HOME": str(user)}
    add_job(owner, "--before", "echo today > notes", "--files-from", user / "list")
    owner.run("job", "run", "nightly", cwd="/")
    assert owner.run("dump", "latest", user / "notes").stdout == "today\n"


@pytest.mark.parametrize("others", [[], ["--keep-last", 1]])
def test_a_mistyped_tag_removes_nothing(solo, others):
    add_job(solo.owner, "--tag", "photos", "--keep-tag", "fotos", *others, solo.files(1, KIB))
    for _ in range(2):
        assert "mistyped" in solo.owner.run("job", "run", "nightly", status=2).stderr
    assert len(solo.owner.snapshot_ids()) == 2


def test_nights_without_the_disk_keep_the_good_snapshots(solo):
    owner, source, away = solo.owner, solo.files(20, KIB), solo.fresh()
    add_job(owner, "--keep-last", 2, source)
    good = [owner.json("job", "run", "nightly")["snapshot_id"] for _ in range(2)]
    source.rename(away)
    source.mkdir()
    for _ in range(3):
        owner.attempt("job", "run", "nightly")
    assert outcomes(owner) == 2 * ["succeeded"] + 3 * ["suspect"] and owner.snapshot_ids()[:2] == good
    assert_same(away, owner.restore(source, snapshot=good[1]))


def test_a_recovered_job_is_paused_and_leaves_the_old_machines_snapshots_alone(solo):
    owner, source, lost = solo.owner, solo.files(20, KIB), solo.fresh()
    add_job(owner, "--keep-last", 1, source)
    old = owner.json("job", "run", "nightly")["snapshot_id"]
    source.rename(lost)
    source.mkdir()
    new = solo.recover(owner.kit(), "--name", "newcomer")
    assert [(job["name"], job["paused"]) for job in new.json("job", "list")] == [("nightly", True)]
    assert "is paused" in new.run("status").stdout
    new.run("job", "resume", "nightly")
    new.attempt("job", "run", "nightly")
    assert len(new.snapshot_ids()) == 2
    assert_same(lost, new.restore(source, snapshot=old))


def test_one_jobs_prune_spares_what_another_has_sent_so_far(circle):
    owner, large = circle.grow(1, rate=4 * MIB).owner, circle.files(24, MIB)
    host = circle.hosts[0]
    add_job(owner, large, name="large")
    add_job(owner, "--keep-last", 1, circle.files(1, KIB), name="small")
    run = owner.spawn("job", "run", "large")
    wait_until(lambda: len(host.blocks()) >= 8, "a third of the upload")
    kill(run)
    host.proxy.rate = 0
    owner.run("job", "run", "small")
    assert owner.json("job", "run", "large")["bytes_sent"] < 22 * MIB
    assert "prune" in owner.json("job", "run", "small")
    assert_recoverable(circle, large)


def test_the_drill_notices_damage_that_the_backup_cannot(circle):
    owner, folder = circle.owner, circle.add_folder()
    add_job(owner, circle.files(1, 200 * KIB))
    owner.run("job", "run", "nightly")
    drilled = owner.json("status")["last_drill"]
    flip_bit(max(blocks(folder), key=os.path.getsize))
    assert "the restore drill failed" in owner.run("job", "run", "nightly", status=1).stderr
    status = owner.json("status")
    assert status["last_drill"] == drilled and any("drill failed" in advice for advice in status["advice"])


@pytest.mark.plain_only
def test_the_rotating_reread_catches_writes_through_mmap(solo):
    source = Path(tempfile.mkdtemp(dir="/dev/shm"))  # No writeback here makes a later write fault again.
    solo.cleanup.callback(shutil.rmtree, source)
    owner, clock, maps = solo.owner, Clock(solo.owner, "2090-01-01T03:00"), []
    for index in range(60):
        with open(source / f"db{index}", "w+b") as file:
            file.truncate(KIB)
            maps.append(solo.cleanup.enter_context(mmap.mmap(file.fileno(), KIB)))
            maps[-1][:3] = b"old"
    add_job(owner, source)
    owner.run("job", "run", "nightly")
    for mapped in maps:
        mapped[:3] = b"new"
    assert owner.json("backup", source)["bytes_read"] == 0
    read = []
    for day in (11, 21, 31):
        clock.set(f"2090-01-{day}T03:05")
        read.append(owner.json("job", "run", "nightly")["bytes_read"])
    assert max(read) < 50 * KIB
    assert_recoverable(solo, source)


def test_adding_pausing_and_removing(solo):
    owner, source = solo.owner, solo.files(1, KIB)
    before = (owner.home / "kith.conf").read_text()
    for args, cause in [(["nightly", source], "--at HH:MM"), (["nightly", "--at", "24:00", source], "time of day"),
                        (["nightly", "--at", "2:30"], "nothing to back up"),
                        (["nightly", "--at", "2:30", "--keep-daily", "many", source], "--keep-daily")]:
        assert cause in owner.run("job", "add", *args, status=2).stderr
    assert (owner.home / "kith.conf").read_text() == before
    owner.run("job", "add", "nightly", "--at", "2:30", source.name, cwd=source.parent)
    assert "already" in owner.run("job", "add", "Nightly", "--at", "3:00", source, status=2).stderr
    owner.run("job", "pause", "nightly")
    assert [(job["at"], job["paths"], job["paused"]) for job in owner.json("job", "list")] == \
        [("02:30", [str(source)], True)]
    snapshot = owner.json("job", "run", "nightly")["snapshot_id"]
    owner.run("job", "remove", "nightly")
    assert owner.json("job", "list") == [] and owner.snapshot_ids() == [snapshot]
    assert (owner.home / "kith.conf").read_text().strip() == before.strip()


def test_a_snapshot_that_is_saved_at_risk_is_a_failed_run_that_is_not_repeated_or_sent_again(circle):
    (away, _, forgetful, late), source, owner = folders(circle, 4), circle.files(2, MIB), circle.owner
    add_job(owner, "--keep-last", 1, source)
    with unmounted(late):
        owner.run("job", "run", "nightly")
    for block in blocks(forgetful):
        block.unlink()
    owner.attempt("check")
    with unmounted(away):
        for _ in range(2):
            assert "the snapshot is saved" in owner.run("job", "run", "nightly", status=4).stderr
    assert outcomes(owner) == ["succeeded", "failed", "failed"] and len(owner.snapshot_ids()) == 3
    assert MIB < stored_bytes(late) < 1.5 * MIB
    owner.run("clean")
    owner.run("job", "run", "nightly")
    assert_recoverable(circle, source)
