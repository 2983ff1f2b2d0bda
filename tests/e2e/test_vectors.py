"""The protocol's test vectors, against the Python client. tests/unit/test_vectors.c holds Kith to the same."""

import json

import caller
from caller import Keys, Reply, Survey, counted, varint
from circle import TOP

VECTORS = json.loads((TOP / "docs/protocol-vectors.json").read_text(encoding="utf-8"))
unhex = bytes.fromhex
HOST, OWNER = (Keys.of_master(unhex(VECTORS[who]["master"])) for who in ("host", "owner"))
ARGUMENTS = {
    caller.SURVEY: lambda it: caller.survey_arguments(it["epoch"], it["counter"], it["as_of_ms"]),
    caller.PUT: lambda it: caller.put_arguments(unhex(it["address"]), it["flags"], unhex(it["block"]),
                                                unhex(it.get("tenant", ""))),
    caller.GET: lambda it: caller.get_arguments(unhex(it["address"]), it["offset"], it["length"], it["as_of_ms"]),
    caller.DELETE: lambda it: counted([*map(unhex, it["roots"])]),
    caller.PUT_ROOT: lambda it: counted([*map(unhex, it["roots"])]),
    caller.GET_ROOT: lambda it: unhex(it["root"]),
    caller.REVIVE: lambda it: varint(it["as_of_ms"]),
    caller.FENCE: lambda it: unhex(it["tenant"]) + unhex(it["version"]),
}


def test_keys_and_root_ids():
    for keys, machine in (HOST, VECTORS["host"]), (OWNER, VECTORS["owner"]):
        assert (keys.identity.hex(), keys.public.hex()) == (machine["public_key"], machine["link_key"])
    assert caller.reply_key(HOST, OWNER).hex() == VECTORS["reply_key"]
    for it in VECTORS["root_ids"]:
        assert caller.root_id(unhex(it["root"])).hex() == it["id"]


def test_requests():
    assert {it["operation"] for it in VECTORS["requests"]} >= set(range(caller.PING, caller.FENCE + 1))
    for it in VECTORS["requests"]:
        arguments = ARGUMENTS.get(it["operation"], lambda _: b"")(it)
        assert caller.request_head(unhex(it["ticket"]), it["operation"], arguments).hex() == it["head"]


def test_replies():
    for it in VECTORS["replies"]:
        assert getattr(caller, it["name"].upper()) == it["status"]
        assert Reply.of(caller.reply_key(HOST, OWNER), unhex(it["head"])) == Reply(
            unhex(it["ticket"]), it["status"], unhex(it["body"]), b"")


def test_survey():
    it = VECTORS["survey"]
    survey = Survey(unhex(it["body"]))
    for name in "clock_ms quota stored held free hold_ms frees_in_ms flags epoch counter".split():
        assert getattr(survey, name) == it[name]
    assert survey.digest == int(it["digest"], 16)
    assert survey.roots == [(unhex(root["id"]), root["arrived_ms"], root["newest"]) for root in it["roots"]]
    assert (survey.addresses, survey.damaged) == ({*map(unhex, it["addresses"])}, {*map(unhex, it["damaged"])})
    assert caller.swaths([*map(unhex, it["addresses"])]).hex() == it["swaths"]


def party_of(keys, machine):
    return caller.party(keys, machine["name"], machine["routes"], machine["gives_space"], machine["gives_hold_ms"])


def test_pairing():
    it = VECTORS["pairing"]
    payload = party_of(HOST, VECTORS["host"]) + varint(it["expires_ms"]) + unhex(it["secret"])
    temporary = Keys.of_secret(unhex(it["secret"]), HOST)
    assert caller.code_text("invite", payload) == it["invitation"]
    assert caller.code_payload(it["invitation"]) == payload
    assert temporary.public.hex() == it["temporary_link_key"]
    assert caller.offer(OWNER, temporary, party_of(OWNER, VECTORS["owner"])).hex() == it["offer"]
    assert b"\1" + varint(it["outcome"]) == unhex(it["answer"])


def test_whereabouts_and_relay():
    said, relay = VECTORS["whereabouts"], VECTORS["relay"]
    assert caller.statement(HOST, said["serial"], VECTORS["host"]["routes"]).hex() == said["statement"]
    assert caller.berth_token(HOST, OWNER).hex() == relay["token"]
    assert caller.berth_proof(HOST, OWNER, unhex(relay["challenge"])).hex() == relay["proof"]
