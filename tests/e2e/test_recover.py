"""The kit is enough (invariant 6)."""

import itertools
import os
import re

import pytest

from circle import KIB, Node, assert_same
from mishaps import assert_has_exactly, back_up_new, iso, unplugged


def codes_of(kit):
    return re.findall(r"\[kith-[^]]*\]", kit)


def attempt(node, kit, *flags, status):
    return node.run("recover", "--kit", "-", "--listen", "none", *flags, input=kit, status=status).stderr


@pytest.mark.smoke
def test_any_two_of_five_partners_may_be_lost(circle):
    disks = [circle.add_folder() for _ in range(5)]
    snapshots, kit = back_up_new(circle.owner, 3, 150 * KIB), circle.owner.kit()
    for lost in itertools.combinations(disks, 2):
        with unplugged(*lost):
            assert_has_exactly(circle.recover(kit), snapshots)


def test_a_kit_from_before_most_partners_and_settings_finds_them_all(circle):
    owner = circle.grow(1).owner
    kit = owner.kit()
    circle.grow(4)
    owner.set("cleaner.grace", "3d")
    snapshots = back_up_new(owner)
    for host in circle.hosts[3:]:
        host.stop()
    fresh = circle.recover(kit)
    assert len(fresh.json("partner", "list")) == 5 and fresh.json("config", "get", "cleaner.grace") == "3d"
    assert_has_exactly(fresh, snapshots)


def test_the_key_alone_needs_a_contact(circle):
    owner, node = circle.grow(3).owner, Node(circle, "new")
    snapshots, key = back_up_new(owner), codes_of(owner.kit())[0]
    assert "--from" in attempt(node, key, status=2)
    attempt(node, key.strip("[]"), "--from", circle.hosts[1].run("contact").stdout, status=0)
    assert_has_exactly(node, snapshots)


def test_from_says_where_a_disk_is_now(circle):
    disk, elsewhere, node = circle.add_folder(), circle.fresh(), Node(circle, "new")
    snapshots, kit = back_up_new(circle.owner), circle.owner.kit()
    disk.rename(elsewhere)
    assert "reachable" in attempt(node, kit, status=4)
    assert "neither a contact nor a folder" in attempt(node, kit, "--from", circle.dir, status=2)
    attempt(node, kit, "--from", elsewhere, status=0)
    snapshots |= back_up_new(node)
    assert_has_exactly(circle.recover(node.kit()), snapshots)


def test_an_attempt_that_fails_leaves_nothing_in_the_way(circle):
    disks, node = [circle.add_folder() for _ in range(3)], Node(circle, "new")
    snapshots, kit = back_up_new(circle.owner), circle.owner.kit()
    with unplugged(*disks[1:]):
        attempt(node, kit, status=4)
    assert "from that time" in attempt(node, kit, "--as-of", iso(10 ** 12), status=1)
    attempt(node, kit, status=0)
    assert "already" in attempt(node, kit, status=2)
    assert_has_exactly(node, snapshots | back_up_new(node))


def test_with_too_few_answers_to_be_sure_it_works_and_warns(circle):
    disks = [circle.add_folder(), circle.add_folder()]
    snapshots = back_up_new(circle.owner)
    with unplugged(disks[0]):
        fresh = circle.recover(circle.owner.kit())
        assert "to be sure of the newest" in fresh.run("snapshots").stderr
        assert_has_exactly(fresh, snapshots)


def test_a_kit_survives_mail_and_notepad(solo):
    snapshots, kit = back_up_new(solo.owner), solo.owner.kit()
    windows = kit.replace("\n", "\r\n")
    quoted = "".join(f"> {line}\n" for line in kit.splitlines())
    for saved in [
        windows.encode("utf-8-sig"),
        windows.encode("utf-16"),
        ("\ufeff" + windows).encode("utf-16-be"),
        kit.upper().encode(),
        " ".join(kit.split()).replace("-", "\u2013").encode(),
        re.sub(r"(.{37})", "\\1\n", kit).encode(),
        f"Subject: [External] Fwd: kith key\n\n{quoted}\n{kit}\n[image: logo]\n".encode(),
        f"[-------- Forwarded message --------]\n{kit}[cid:1-2-3-4-5-6-7-8-9]\n".encode(),
    ]:
        node, file = Node(solo, solo.fresh().name), solo.fresh()
        file.write_bytes(saved)
        node.run("recover", "--kit", file, "--listen", "none", "--shelf", node.shelf)
        assert node.snapshot_ids() == list(snapshots)


def test_a_slip_in_a_kit_is_located(solo):
    kit, node = solo.owner.kit(), Node(solo, "new")
    key, contact = codes_of(kit)
    line = kit[:kit.index(key)].count("\n") + 1
    # In the middle of a group and among unlike symbols, a slip has only one explanation.
    at = next(at for at in range(12, len(key), 6) if len(set(key[at - 2:at + 3])) == 5)
    place = f"in group {(at - 10) // 6 + 1} "
    for typed, words in [
        (key[:at] + "u" + key[at + 1:], "a character is wrong"),
        (key[:at] + key[at + 1:], "a character is missing"),
        (key[:at] + "u" + key[at:], "a character too many"),
        (key[:at] + key[at + 1] + key[at] + key[at + 2:], "two characters are swapped"),
    ]:
        said = attempt(node, kit.replace(key, typed), status=2)
        assert f"line {line}:" in said and words in said and place in said
    assert "should start with 'kith-key-'" in attempt(node, kit.replace("kith-key", "kith-kay"), status=2)
    assert "a partner's code" in attempt(node, kit.replace(contact, contact[:30] + contact[31:]), status=2)
    assert "no secret key" in attempt(node, kit.replace(key, ""), status=2)
    assert "different key" in attempt(node, kit + solo.add_node("other").kit(), status=2)
    assert not node.home.exists()


@pytest.mark.plain_only
def test_recovery_after_hundreds_of_snapshots_fetches_only_metadata(circle):
    owner, source = circle.grow(1, proxied=True).owner, circle.files(1, 0)
    for _ in range(200):
        (source / "f000").write_bytes(os.urandom(20 * KIB))
        owner.backup(source)
    before = circle.moved("down")
    fresh = circle.recover(owner.kit())
    assert len(fresh.snapshot_ids()) == 200
    assert circle.moved("down") - before < 200 * KIB
    assert_same(source, fresh.restore(source))


def test_a_recovered_host_admits_its_partners_again(circle):
    owner, host = circle.grow(1, hold="3d").owner, circle.hosts[0]
    host.run("partner", "add-folder", "disk", circle.fresh())
    snapshots, kit = back_up_new(owner), host.kit()
    host.stop()
    host.home = circle.fresh()
    host.run("recover", "--kit", "-", "--listen", f"127.0.0.1:{host.port}", input=kit)
    host.start()
    assert_has_exactly(owner, snapshots)
    assert owner.json("partner", "list")[0]["hold_seconds"] == 3 * 86400


def test_restoring_the_latest_names_the_sources_that_it_lacks(solo):
    owner, documents, pictures = solo.owner, solo.files(1, 10), solo.files(1, 10)
    older = [owner.backup(documents) for _ in range(2)]
    owner.backup(pictures / "f000")
    newest = owner.backup(pictures)
    notes = owner.run("restore", "latest", "--target", solo.fresh()).stderr
    assert f"{documents} is not in this snapshot, but in {older[1][:8]}" in notes and notes.count("is not in") == 1
    assert not owner.run("restore", newest, "--target", solo.fresh()).stderr
