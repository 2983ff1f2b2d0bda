"""Making a home, inviting and accepting, and changing the list of partners."""

import stat
import textwrap

import pytest

from circle import MIB, Node
from mishaps import assert_has_exactly, back_up_new

GIB = 1024 * MIB
HOUR_SECONDS = 3600


def invite(host, *flags):
    return host.run("invite", "--space", "1G", *flags).stdout.strip()


def partners(node):
    return {partner["name"]: partner for partner in node.json("partner", "list")}


def test_init_keeps_its_key_private_and_never_replaces_it(circle):
    owner = circle.owner
    key = (owner.home / "key").read_bytes()
    assert [stat.S_IMODE(path.stat().st_mode) for path in (owner.home, owner.home / "key")] == [0o700, 0o600]
    assert "already" in owner.run("init", "--listen", "none", status=2).stderr
    assert (owner.home / "key").read_bytes() == key


@pytest.mark.parametrize("flag, value", [("--name", "a[b]"), ("--address", "a:port"), ("--shelf", "owner.shelf")])
def test_an_init_that_is_refused_names_the_cause_and_can_be_repeated(circle, flag, value):
    node = Node(circle, "new")
    assert value in node.run("init", "--listen", "none", flag, value, status=2, cwd=circle.dir).stderr
    assert "kith init" in node.run("snapshots", status=2).stderr
    node.run("init", "--listen", "none")
    assert node.snapshot_ids() == []


def test_friends_get_the_terms_that_each_gave_and_back_up_to_each_other(circle):
    first, second = circle.add_host(), circle.add_host()
    second.run("accept", invite(first, "--hold", "5h"), "--space", "2G", "--hold", "7h")
    snapshots = {node: back_up_new(node) for node in (first, second)}
    terms = ["quota_bytes", "hold_seconds", "hosted_quota_bytes", "hosted_hold_seconds"]
    assert [partners(first)[second.name][term] for term in terms] == [2 * GIB, 7 * HOUR_SECONDS, GIB, 5 * HOUR_SECONDS]
    assert [partners(second)[first.name][term] for term in terms] == [GIB, 5 * HOUR_SECONDS, 2 * GIB, 7 * HOUR_SECONDS]
    for node in first, second:
        assert_has_exactly(node, snapshots[node])


def test_accepting_gives_the_same_back_and_tells_namesakes_apart(circle):
    host, namesake = circle.add_host(), Node(circle, "namesake")
    namesake.run("init", "--name", "owner", "--listen", "none")
    for guest in circle.owner, namesake:
        guest.run("accept", invite(host))
    assert partners(circle.owner)[host.name]["hosted_quota_bytes"] == GIB
    assert sorted(partners(host)) == ["owner", "owner-2"]


def test_each_kind_of_bad_invitation_has_its_own_message(circle):
    host, owner = circle.add_host(), circle.owner
    withdrawn = invite(host)
    for record in (host.home / "invitations").iterdir():
        record.unlink()
    used, good = invite(host), invite(host)
    circle.add_node("quicker").run("accept", used)
    groups = good.split("-")
    groups[4] = ("2" if groups[4][0] != "2" else "3") + groups[4][1:]
    for code, status, words in [
        (withdrawn, 1, "does not know this invitation"),
        (used, 1, "used already"),
        (invite(host, "--expires", "0"), 1, "expired on"),
        ("-".join(groups), 2, "mistyped: a character is wrong in group 3"),
        (good[:60], 2, "cut short"),
        (host.run("contact").stdout, 2, "should start with 'kith-invite-'"),
    ]:
        assert words in owner.run("accept", code, status=status).stderr
    assert "own invitation" in host.run("accept", good, status=2).stderr
    host.stop()
    assert "kith serve" in owner.run("accept", good, status=4).stderr
    assert (list(partners(owner)), list(partners(host))) == ([], ["quicker"])

    host.start()
    owner.run("accept", good)
    assert "by this machine" in owner.run("accept", good, status=1).stderr
    assert sorted(partners(host)) == ["owner", "quicker"]


def test_of_guests_who_race_for_one_invitation_one_wins(circle):
    host, guests = circle.add_host(), [circle.add_node(f"guest{index}") for index in range(3)]
    code = invite(host)
    statuses = [run.wait() for run in [guest.spawn("accept", code) for guest in guests]]
    assert sorted(statuses) == [0, 1, 1]
    assert list(partners(host)) == [guests[statuses.index(0)].name]


def test_a_code_works_after_a_trip_through_mail(circle):
    host = circle.add_host()
    manglings = [
        lambda code: code.upper(),
        lambda code: "".join(f"> {line}\r\n" for line in textwrap.wrap(code, 40, break_on_hyphens=False)),
        lambda code: "\u201c" + code.replace("-", "\u2011").replace("0", "O").replace("1", "l") + "\u201d.",
        lambda code: f"Subject: Kith invite\n\nHere it is:\n{textwrap.fill(code, 50)}\n\nSee you on Sunday\n",
    ]
    for index, mangle in enumerate(manglings):
        circle.add_node(f"piped{index}").run("accept", "-", input=mangle(invite(host)))
        circle.add_node(f"pasted{index}").run("accept", *mangle(invite(host)).split())
    assert len(partners(host)) == 2 * len(manglings)


def test_a_machine_that_does_not_listen_cannot_invite_or_give_a_contact(circle):
    assert "does not listen" in circle.owner.run("invite", "--space", "1G", status=2).stderr
    assert "cannot be reached" in circle.owner.run("contact", status=2).stderr


def test_a_running_host_follows_a_change_of_space(circle):
    owner, host = circle.grow(1, space="100K").owner, circle.hosts[0]
    source = circle.files(1, MIB)
    assert host.name in owner.run("backup", source, status=1).stderr
    host.run("partner", "set", "owner", "--space", "10M")
    assert_has_exactly(owner, {owner.backup(source): source})
    assert partners(owner)[host.name]["quota_bytes"] == 10 * MIB


def test_a_peer_can_be_renamed_and_followed_to_a_new_address(circle):
    owner, host = circle.grow(1).owner, circle.hosts[0]
    snapshots, address = back_up_new(owner), f"127.0.0.1:{circle.reserve_port()}"
    host.stop()
    host.set("node.listen", address)
    host.start()
    assert f"there are {host.name}" in owner.run("partner", "set", "nobody", "--space", "0", status=2).stderr
    owner.run("partner", "set", host.name, "--address", address, "--name", "moved")
    assert partners(owner)["moved"]["routes"] == [address]
    assert_has_exactly(circle.recover(owner.kit()), snapshots)


def test_a_folder_is_one_partner_wherever_it_is_mounted(circle):
    owner, disk, elsewhere = circle.owner, circle.add_folder(), circle.fresh()
    snapshots = back_up_new(owner)
    assert "already" in owner.run("partner", "add-folder", disk.name, circle.fresh(), status=2).stderr
    assert "no hold" in owner.run("partner", "set", disk.name, "--hold", "1d", status=2).stderr
    disk.rename(elsewhere)
    disk.mkdir()
    assert "mounted" in owner.run("backup", circle.files(1, 10), status=4).stderr
    assert list(disk.iterdir()) == []
    assert "already" in owner.run("partner", "add-folder", "second", elsewhere, status=2).stderr
    assert "not the folder" in owner.run("partner", "set", disk.name, "--address", disk, status=2).stderr
    owner.run("partner", "set", disk.name, "--address", elsewhere)
    assert list(partners(owner)) == [disk.name]
    assert_has_exactly(owner, snapshots)


def test_pairing_again_takes_no_space_away_unless_told_to(circle):
    owner, host = circle.owner, circle.grow(1).hosts[0]
    owner.run("partner", "set", host.name, "--space", "5M")

    def given():
        return [node.json("partner", "list")[0]["hosted_quota_bytes"] for node in (owner, host)]

    before = given()
    owner.run("accept", host.run("invite", "--space", "0").stdout.strip())
    assert given() == before and all(before)
    owner.run("accept", host.run("invite", "--space", "0").stdout.strip(), "--space", "0")
    assert given() == [0, before[1]]
