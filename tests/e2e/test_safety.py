"""How `status` answers "am I safe?" as partners and blocks come and go."""

from circle import MIB
from partners import backed_up, folders, partner_states, stripe_blocks, unmounted, wipe


def headline(owner):
    return owner.run("status").stdout.splitlines()[0]


def test_the_first_line_follows_the_state_of_the_backup(circle):
    places, owner = folders(circle, 4), circle.owner
    assert headline(owner).startswith("Not safe yet")
    backed_up(circle)
    assert headline(owner).startswith("Safe, but needs attention") and "kith kit" in owner.run("status").stdout
    owner.kit()
    assert headline(owner) == "Safe: the backup survives the loss of any 2 partners."
    for block, survives, words in zip(stripe_blocks(places), (1, 0, -1), ("Safe", "At risk", "NOT SAFE")):
        block.unlink()
        owner.run("check", status=5)
        assert headline(owner).startswith(words)
        assert owner.json("status")["survives"] == survives
    assert owner.json("status")["stripes"]["unreadable"] == 1


def test_status_asks_nobody_and_shows_both_directions(circle):
    owner, host = circle.grow(2, space="100M", proxied=True).owner, circle.hosts[0]
    backed_up(circle, 3, MIB)
    before = circle.moved("up")
    status, state = owner.json("status"), partner_states(owner)["host0"]
    assert circle.moved("up") == before
    assert status["capacity_bytes"] == state["quota_bytes"] == 100 * MIB
    assert 3 * MIB <= status["used_bytes"] <= state["stored_bytes"] < 4 * MIB
    assert status["restore_seconds"] > 0 and state["upload_rate"] > 0
    assert partner_states(host)["owner"]["hosted_bytes"] == state["stored_bytes"]


def test_an_absent_partner_is_named_and_still_counts(circle):
    places, owner = folders(circle, 3), circle.owner
    backed_up(circle)
    with unmounted(places[0]):
        owner.run("check", status=4)
    assert f"{places[0].name} has been offline since" in owner.run("status").stdout
    assert owner.json("status")["survives"] == 1
    owner.run("check")
    assert "offline" not in owner.run("status").stdout


def test_the_kit_goes_stale_with_a_new_partner(solo):
    backed_up(solo, 1)
    solo.owner.kit()
    assert not solo.owner.json("status")["kit_stale"]
    solo.add_folder()
    assert solo.owner.json("status")["kit_stale"]
    assert "kit is stale" in solo.owner.run("status").stdout
    solo.owner.kit()
    assert not solo.owner.json("status")["kit_stale"]


def test_with_nowhere_to_put_a_block_it_says_what_to_do(circle):
    places, owner = folders(circle, 3), circle.owner
    backed_up(circle)
    wipe(places[0])
    owner.run("partner", "set", places[0].name, "--space", "1M")
    owner.run("clean")
    text = owner.run("status").stdout
    assert "nowhere to put" in text and "ask for more space" in text

    owner.run("partner", "remove", places[0].name, "--lost")
    text = owner.run("status").stdout
    assert "which need 3 partners" in text and "Add a partner" in text

    circle.add_folder()
    owner.run("clean")
    assert "nowhere" not in owner.run("status").stdout and owner.json("status")["survives"] == 1
