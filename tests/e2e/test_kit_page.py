"""The kit as a page: every way of reading it back recovers, and it prints on one sheet."""

import os
import re
import shutil
import subprocess
from html.parser import HTMLParser

import pytest
from pyzbar import pyzbar

from circle import KIB, Node, assert_same

MARKUP = '<script>"&amp;\'' + "W" * 40


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.text = {}, ""
        self.feed(html)

    def handle_starttag(self, tag, attrs):
        self.tags[tag] = dict(attrs)

    def handle_data(self, data):
        self.text += data

    def scan(self, scale=4):
        """Draws the path, which is all rectangles, for zbar to read."""
        origin, _, side, _ = map(int, self.tags["svg"]["viewbox"].split())
        rows = [bytearray(b"\xff" * side * scale) for _ in range(side)]
        for x, y, run in re.findall(r"M(\d+) (\d+)h(\d+)v1h-\3z", self.tags["path"]["d"]):
            left, width = (int(x) - origin) * scale, int(run) * scale
            rows[int(y) - origin][left:left + width] = bytes(width)
        return read_qr(b"".join(row * scale for row in rows), side * scale, side * scale)


def read_qr(pixels, width, height):
    [found] = pyzbar.decode((pixels, width, height), symbols=[pyzbar.ZBarSymbol.QRCODE])
    return found.data.decode()


def crowd(circle, partners):
    """A backup with that many disks as partners, and markup in the names."""
    source = circle.files(2, KIB)
    circle.owner.set("node.name", MARKUP)
    circle.owner.run("partner", "add-folder", "<img src=x>", circle.dir / "<a> [b]")
    circle.owner.backup(source)
    for _ in range(partners - 1):
        circle.add_folder()
    return source


def test_the_file_its_text_and_its_qr_code_each_recover(circle):
    source = crowd(circle, 11)
    html = circle.owner.run("kit", "--html").stdout
    page = Page(html)
    assert not {"script", "img", "a"} & set(page.tags)
    assert MARKUP in page.text and "<img src=x>" in page.text and "no room for 2 more" in page.text
    assert html.count("[kith-contact-") == 11
    for kit in html, page.text, page.scan():
        assert_same(source, circle.recover(kit).restore(source))


@pytest.mark.plain_only
@pytest.mark.skipif(not shutil.which("chromium") or not shutil.which("pdftoppm"),
                    reason="needs chromium and poppler-utils")
@pytest.mark.parametrize("paper, partners", [("A4", 11), ("Letter", 11), ("Letter", 6)])
def test_it_prints_on_one_sheet_that_scans(circle, paper, partners):
    source, page, pdf = crowd(circle, partners), circle.dir / "kit.html", circle.dir / "kit.pdf"
    page.write_text(circle.owner.run("kit", "--html").stdout.replace("@page {", f"@page {{ size: {paper};"))
    subprocess.run(["chromium", "--headless", "--disable-gpu", "--no-first-run", "--disable-background-networking",
                    "--disable-component-update", "--host-resolver-rules=MAP * ~NOTFOUND", "--no-pdf-header-footer",
                    *["--no-sandbox"] * (os.geteuid() == 0), f"--user-data-dir={circle.fresh()}",
                    f"--print-to-pdf={pdf}", page], capture_output=True, check=True)
    subprocess.run(["pdftoppm", "-gray", "-r", "200", pdf, circle.dir / "sheet"], check=True)
    [sheet] = circle.dir.glob("sheet*")
    _, size, _, pixels = sheet.read_bytes().split(b"\n", 3)
    assert_same(source, circle.recover(read_qr(pixels, *map(int, size.split()))).restore(source))


def test_a_draft_counts_as_saved_only_with_proof(solo):
    owner = solo.owner
    draft = owner.run("kit", "--draft").stdout
    key = re.sub(r"\s", "", re.search(r"\[(kith-key-.*?)\]", draft, re.DOTALL)[1])
    ending = " ".join(key.split("-")[-2:])
    for wrong in "", ending[1:], "u" + ending[1:], solo.add_node("other").kit(), draft.replace("key-0", "key-1"):
        owner.run("kit", "--verify", "-", input=wrong, status=2)
    assert not owner.json("status")["kit_printed"]
    for proof in ending.upper(), key, f"[{key}]":
        assert "1 of 1" in owner.run("kit", "--verify", "-", input=proof).stdout
    assert owner.json("status")["kit_printed"]

    solo.add_folder()
    for proof in draft, ending, key:
        assert "1 of 2" in owner.run("kit", "--verify", "-", input=proof).stdout
    assert owner.json("status")["kit_stale"]


def test_a_kit_from_before_pairing_is_no_proof_of_partners(circle):
    early = circle.owner.run("kit", "--html").stdout
    assert "None yet" in early
    circle.add_folder()
    assert "0 of 1" in circle.owner.run("kit", "--verify", "-", input=early).stdout
    assert "names no partner" in Node(circle, "new").run("recover", "--kit", "-", input=early, status=2).stderr


def test_a_kit_that_could_not_be_written_does_not_count_as_printed(solo):
    for args in ["kit"], ["kit", "--html"], ["kit", "--json"]:
        with open("/dev/full", "wb") as full:
            done = subprocess.run(solo.owner.argv(*args), stdout=full, stderr=subprocess.PIPE, text=True,
                                  env=solo.owner.environment(), check=False)
        assert (done.returncode, "No space left" in done.stderr) == (1, True)
        assert not solo.owner.json("status")["kit_printed"]
