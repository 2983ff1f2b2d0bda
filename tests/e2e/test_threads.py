"""Every kind of thread at work at once. `tests/run threads` runs this under ThreadSanitizer."""

import os
import signal
import subprocess
from concurrent.futures import ThreadPoolExecutor

from circle import KIB, MIB, assert_same
from test_browse import mounted
from test_relay import add_relay, hide_behind
from volumes import BLOCK, Served, add_volume, restored, same


def end_gently(*children):
    for child in children:
        child.send_signal(signal.SIGTERM)
    assert [child.wait() for child in children] == [0] * len(children)


def mixed_files(circle):
    source = circle.files(150, 5 * KIB)
    (source / "long").write_bytes(os.urandom(3 * MIB) + b"words " * MIB)
    return source


def test_one_core_is_enough(solo):
    """The scan's batches wait for each other, and one of these backups ends just where its first batch does."""
    def run_on_one_core(*args):
        one_core = ["taskset", "--cpu-list", str(min(os.sched_getaffinity(0)))]
        subprocess.run(one_core + solo.owner.argv(*args), env=solo.owner.environment(), timeout=60, check=True)

    source = solo.files(220, KIB)
    for number in range(36):
        (source / f"more{number}").touch()
        run_on_one_core("-q", "backup", source)
    run_on_one_core("restore", f"latest:{source}", "--target", target := solo.fresh())
    assert_same(source, target)


def test_backups_and_restores_at_once_through_a_relay_and_limits(circle):
    relay, owner = add_relay(circle), circle.owner
    hidden = hide_behind(circle, relay)
    circle.pair(hidden)
    circle.pair(relay)
    circle.add_folder()
    for node in owner, relay, hidden:
        node.set("limit.upload", "1G")

    def there_and_back(source):
        assert_same(source, owner.restore(source, snapshot=owner.backup(source)))

    with ThreadPoolExecutor() as pool:
        work = [pool.submit(there_and_back, mixed_files(circle)) for _ in range(2)]
        assert "reached this machine" in hidden.attempt("doctor").stdout
        for each in work:
            each.result()
    assert hidden.blocks() and relay.blocks()
    owner.run("check", "--read-data")
    end_gently(hidden.daemon, relay.daemon)


def test_a_restore_that_plans_one_batch_while_it_writes_another(roomy):
    """Paths this long fill a batch with some 1,300 files."""
    source, target, deep = roomy.fresh(), roomy.fresh(), "/".join(["d" * 250] * 12)
    (source / deep).mkdir(parents=True)
    contents = {f"{index:04}": os.urandom(100) for index in range(4000)}
    for name, content in contents.items():
        (source / deep / name).write_bytes(content)
    roomy.owner.backup(source)

    argv = roomy.owner.argv("-v", "restore", f"latest:{source}", "--target", target)
    with subprocess.Popen(argv, stdout=subprocess.PIPE, stderr=subprocess.STDOUT) as child:
        assert any(line.endswith(b"/2000\n") for line in child.stdout)  # The full pipe holds it in the second batch.
        child.send_signal(signal.SIGINT)
        child.stdout.read()
    assert child.returncode == 130
    written = {path.name: path.read_bytes() for path in (target / deep).iterdir()}
    assert 1000 < len(written) < 2000 and written.items() <= contents.items()

    roomy.owner.run("restore", f"latest:{source}", "--target", target)
    assert_same(source, target)


def test_a_mount_with_several_readers(circle):
    source = mixed_files(circle)
    circle.grow(1).owner.backup(source)
    point, mount = mounted(circle)
    names = sorted(os.listdir(source))
    with ThreadPoolExecutor(4) as pool:
        read = pool.map(lambda name: (point / "latest" / source.relative_to("/") / name).read_bytes(), names)
        assert list(read) == [(source / name).read_bytes() for name in names]
    end_gently(mount, circle.hosts[0].daemon)


def test_a_volume_with_several_clients_while_it_is_rebuilt_cached_and_compacted(circle):
    _, model = add_volume(circle.grow(1), 4 * MIB)
    served = Served(circle.owner, "--image", image := circle.fresh(), "--cache", circle.fresh())

    def use(quarter):
        client = served.connect()
        for step in range(60):
            at = quarter * MIB + step * 7 % 15 * BLOCK + 1
            assert all(client.pread(BLOCK, at) == model[at:at + BLOCK] for _ in range(3))
            model[at:at + BLOCK] = data = os.urandom(BLOCK)
            client.pwrite(data, at)
            if step % 5 == 4:
                client.flush()

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(use, range(4)))
    os.truncate(image, 0)
    assert same(served.read_all(), model)
    served.stop()
    assert same(restored(circle.owner), model)
