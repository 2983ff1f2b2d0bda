"""The project as a whole: its layering, its headers and its first command."""

import os
import re
import subprocess

import pytest

from circle import KITH, TOP

LAYERS = ["base", "proto", "store/shelf", "store/partner", "store/disk", "cleaner", "src/snapshot", "src/volume",
          "src/daemon", "src/cli"]
# Above the logical disk, nothing knows of seats, parity or the catalog's storage.
DISK_INTERFACE = {"disk.h", "draft.h", "home.h", "health.h", "kit.h", "sweep.h", "claim.h", "shipment.h", "gossip.h",
                  "outside.h", "replace.h", "tenancy.h", "chain.h", "stash.h", "revive.h", "keyed_file.h"}


def includes(layer):
    for path in sorted((TOP / layer).glob("*.[ch]")):
        for name in re.findall(r'^#include "(.+)"', path.read_text(), re.MULTILINE):
            if name != "config.h":
                yield path.name, *name.rsplit("/", 1)


@pytest.mark.parametrize("layer", LAYERS)
def test_a_layer_includes_only_those_below_it(layer):
    allowed = LAYERS[:LAYERS.index(layer) + 1]
    found = list(includes(layer))
    assert found
    assert [each for each in found if each[1] not in allowed] == []


def test_the_tray_reaches_the_rest_only_through_the_control_socket():
    assert {folder for _, folder, _ in includes("gui-bridge")} - {"base"} == {"gui-bridge"}


def test_every_source_folder_is_a_layer():
    tops = {layer.split("/")[0] for layer in LAYERS}
    assert {str(path.parent.relative_to(TOP)) for top in tops for path in (TOP / top).rglob("*.[ch]")} == set(LAYERS)


@pytest.mark.parametrize("layer", [layer for layer in LAYERS if layer.startswith("src/")])
def test_the_logical_disk_is_used_through_its_interface(layer):
    assert [each for each in includes(layer) if each[1] == "store/disk" and each[2] not in DISK_INTERFACE] == []


@pytest.mark.plain_only
def test_every_header_compiles_alone():
    headers = [path for layer in LAYERS for path in (TOP / layer).glob("*.h")]
    subprocess.run(["cc", "-std=c11", "-D_GNU_SOURCE", "-fsyntax-only", "-I", TOP, *headers], check=True)


@pytest.mark.smoke
def test_quickstart_recovers_and_cleans_up(circle):
    source, scratch = circle.files(3, 100_000), circle.fresh()
    os.mkfifo(source / "pipe")
    (source / "dangling").symlink_to("nowhere")
    scratch.mkdir()
    done = subprocess.run([TOP / "quickstart.sh", source], env={**os.environ, "KITH": KITH, "TMPDIR": str(scratch)},
                          capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout + done.stderr
    assert "identical" in done.stdout
    assert list(scratch.iterdir()) == []
