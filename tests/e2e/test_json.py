"""Short commands print one JSON document, with the fields that the manual gives."""

import json
import re
from pathlib import Path

import pytest

from circle import Node

MANUAL = Path(__file__).parents[2] / "docs/json.md"


def documented(command):
    table = MANUAL.read_text().split("## Single objects")[1].split("## ")[0]
    (fields,) = [fields for names, fields in re.findall(r"\|(.*)\|(.*)\|", table) if f"`{command}`" in names]
    return set(re.findall(r"`(\w+)`", fields))


def checked(node, command, *args, **options):
    document = json.loads(node.run("--json", *command.split(), *args, **options).stdout)
    assert set(document) == documented(command), command
    return document


def test_setting_up(solo):
    owner, fresh, recovered = solo.owner, Node(solo, "fresh"), Node(solo, "recovered")
    assert checked(fresh, "init", "--name", "fresh", "--listen", "none")["name"] == "fresh"
    kit = checked(owner, "kit")["kit"]
    assert checked(owner, "kit --html")["kit"] == kit
    assert checked(owner, "kit --verify", "-", input=kit) == {"partners": 1, "named": 1}
    checked(recovered, "recover", "--kit", "-", "--listen", "none", input=kit)
    checked(owner, "config set", "notify.overdue", "5d")
    assert owner.json("config", "get", "notify.overdue") == owner.json("config", "list")["notify.overdue"] == "5d"
    checked(owner, "config unset", "notify.overdue")


def test_partners(circle):
    owner, host = circle.owner, circle.add_host()
    code = checked(host, "invite", "--space", "1G")["code"]
    assert checked(owner, "preview", code)["expired"] is False
    assert checked(owner, "accept", code, "--space", "0") == {"name": host.name, "kind": "peer"}
    checked(host, "contact")
    assert checked(owner, "partner announce")["untold"] == []
    (disk := circle.fresh()).mkdir()
    assert checked(owner, "partner ship", host.name, disk)["shipping"] is True
    assert checked(owner, "partner ship", host.name, "--done")["shipping"] is False
    assert checked(host, "partner release", "owner") == {"freed_bytes": 0}
    assert checked(host, "shelf reset") == {"made": False}
    checked(owner, "partner add-folder", "usb", circle.fresh())
    assert checked(owner, "partner set", "usb", "--name", "disk") == {"name": "usb"}
    checked(owner, "partner remove", "disk")


@pytest.mark.parametrize("verb", ["pause", "resume"])
def test_jobs_one_by_one_and_all_at_once(solo, verb):
    owner, source = solo.owner, solo.files(1, 10)
    checked(owner, "job add", "one", "--at", "02:30", source)
    checked(owner, "job set", "two", "--at", "03:30", source)
    assert checked(owner, f"job {verb}", "one") == {"name": "one"}
    assert json.loads(owner.run("--json", "job", verb, "--all").stdout) == [{"name": "one"}, {"name": "two"}]
    checked(owner, "job remove", "one")
