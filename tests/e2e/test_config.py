"""kith.conf, and the other files that people edit, as their editors and their mail save them."""

import pytest

from circle import KIB, assert_same

CONF = """# Meine Einstellungen für Kith
[node]
name = José
listen = none

[cleaner]
grace = 10d  ; The holidays are shorter.

[job nightly]
at = 02:30
path = /home/josé/Café
keep-daily = 7
"""

FORMS = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "CRLF": lambda text: text.replace("\n", "\r\n").encode(),
    "CR": lambda text: text.replace("\n", "\r").encode(),
    "Notepad's Unicode": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 without a mark": lambda text: text.encode("utf-16-be"),
    "no last newline": lambda text: text.rstrip("\n").encode(),
    "indented and padded": lambda text: "".join(f"\t{line} \xa0\n" for line in text.splitlines()).encode(),
}


def understood(owner, content):
    (owner.home / "kith.conf").write_bytes(content)
    return owner.json("config", "list"), owner.json("job", "list")


def test_get_set_and_unset_keep_the_rest_of_the_file(circle):
    owner, conf = circle.owner, circle.owner.home / "kith.conf"
    conf.write_text(CONF)
    assert owner.run("config", "get", "cleaner.grace").stdout == "10d\n"
    assert owner.json("config", "get", "cleaner.interval") == "1h"
    for url in ["https://example.invalid/a#b;c", 'https://example.invalid/"\\x41']:
        owner.set("notify.url", url)
        assert owner.json("config", "get", "Notify.URL") == url
    owner.run("config", "unset", "notify.url")
    owner.set("cleaner.grace", "20d")
    assert conf.read_text().startswith(CONF.replace("10d  ; The holidays are shorter.", "20d"))
    assert owner.json("config", "list")["notify.url"] == ""


def test_a_wrong_key_or_value_changes_nothing(circle):
    before = (circle.owner.home / "kith.conf").read_bytes()
    for key, value, cause in [("stripe.party", 2, "the nearest is 'stripe.parity'"),
                              ("grace", "1d", "the nearest is 'cleaner.grace'"),
                              ("cleaner.grace", 14, "not a duration"),
                              ("cleaner.rebalance", "1,5G", "not a size"),
                              ("stripe.data", 0, "not a whole number"),
                              ("notify.url", "example.invalid/ping", "http")]:
        assert cause in circle.owner.run("config", "set", key, value, status=2).stderr
    assert (circle.owner.home / "kith.conf").read_bytes() == before


def test_settings_mean_the_same_however_they_are_saved(circle):
    expected = understood(circle.owner, CONF.encode())
    assert expected[0]["node.name"] == "José" and expected[1][0]["paths"] == ["/home/josé/Café"]
    variants = {name: form(CONF) for name, form in FORMS.items()}
    variants["letter case"] = CONF.replace("[job", "[JOB").replace("grace", "Grace").replace("at =", "AT=").encode()
    variants["quotes"] = CONF.replace("José", '"José"  # Me').replace("10d", "'10d'").encode()
    variants["a comment in a code page"] = CONF.encode().replace("ü".encode(), b"\xfc")
    for name, content in variants.items():
        assert understood(circle.owner, content) == expected, name


@pytest.mark.parametrize("old, new, line, cause", [
    (b"grace", b"graec", 7, "the nearest is 'cleaner.grace'"),
    (b"[cleaner]", b"[claener]", 7, "the nearest is 'cleaner.grace'"),
    (b"keep-daily", b"keep_dayly", 12, "the nearest is 'keep-daily'"),
    (b"listen =", b"listen", 4, "expected [section] or name = value"),
    (b"02:30", b"2.30 am", 10, "not a time of day"),
    ("/Café".encode(), "/Café".encode("cp1252"), 11, "save the file as UTF-8"),
    (b"keep-daily = 7", b"before = cd /srv ; dump", 12, "put the whole command in quotes"),
])
def test_a_slip_names_its_line_and_its_cause(circle, old, new, line, cause):
    (circle.owner.home / "kith.conf").write_bytes(CONF.encode().replace(old, new))
    message = circle.owner.run("config", "list", status=2).stderr
    assert f"kith.conf, line {line}:" in message and cause in message


def test_quotes_protect_what_would_start_a_comment(circle):
    content = CONF.replace("/home/josé/Café", '"/photos/roll #2 ; old" ; Scans') + 'path = "/caf\\xe9"\n'
    assert understood(circle.owner, content.encode())[1][0]["paths"] == ["/photos/roll #2 ; old", "/caf\ufffd"]


def test_exclude_files_and_file_lists_mean_the_same_however_they_are_saved(solo):
    owner, source, listing, excludes = solo.owner, solo.files(0, 0), solo.fresh(), solo.fresh()
    for name in ("Café/kept", "Café/junk.tmp", "Café/Entwürfe", "two words/kept", "unlisted/file"):
        (source / name).parent.mkdir(exist_ok=True)
        (source / name).write_text(name)
    for name, form in FORMS.items():
        listing.write_bytes(form(f"{source}/Café\n\n{source}/two words\n"))
        excludes.write_bytes(form("*.tmp\n# Drafts\nEntwürfe\n"))
        owner.backup("--files-from", listing, "--exclude-file", excludes)
        restored = owner.restore(source)
        assert sorted(path.read_text() for path in restored.glob("*/*")) == ["Café/kept", "two words/kept"], name
    excludes.write_bytes("*.tmp\nEntwürfe\n".encode("cp1252"))
    assert "line 2 is not UTF-8" in owner.run("backup", "--exclude-file", excludes, source).stderr


def test_a_kit_works_however_it_is_saved(solo):
    source, saved = solo.files(1, KIB), solo.fresh()
    solo.owner.backup(source)
    for form in FORMS.values():
        saved.write_bytes(form(solo.owner.kit()))
        assert_same(source, solo.recover("", "--kit", saved).restore(source))


def test_a_shape_without_parity_or_partners_is_warned_of_at_once(circle):
    for _ in range(3):
        circle.add_folder()
    said = {data: circle.owner.run("config", "set", "stripe.data", data).stderr for data in (2, 3, 4)}
    assert (said[2], "3+0" in said[3], "needs 4 partners" in said[4]) == ("", True, True)


def test_settings_that_are_a_link_stay_one(circle):
    link = circle.owner.home / "kith.conf"
    link.symlink_to(kept := link.rename(circle.fresh()))
    circle.owner.set("limit.upload", "7M")
    assert link.is_symlink() and "7M" in kept.read_text()
