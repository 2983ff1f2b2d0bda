"""Buckets in use: adding them, their credentials, losing them, and recovering from them."""

import shutil

import pytest

from bucket_faults import Front
from buckets import (KEY_ID, OTHER_KEY_ID, OTHER_SECRET, REGION, SECRET, add_bucket, credentials_file, new_store,
                     partner_of)
from circle import KIB, MIB, Node, assert_same
from mishaps import unplugged
from nightly import Inbox

KEYS = f"aws_access_key_id = {KEY_ID}\naws_secret_access_key = {SECRET}\n"
WRONG_KEYS = "aws_access_key_id = nobody\naws_secret_access_key = nothing\n"


@pytest.fixture(scope="module")
def store():
    with new_store() as made:
        yield made


@pytest.fixture
def bucket(store):
    return store.new_bucket()


def backed_up(circle, size=100 * KIB):
    source = circle.files(3, size)
    circle.owner.backup(source)
    return source


def new_machine(circle, **env):
    node = Node(circle, circle.fresh().name)
    node.env = env
    return node


def recover(node, kit, *args, status=0):
    return node.run("recover", "--kit", "-", "--listen", "none", "--shelf", node.shelf, *args, input=kit, status=status)


def test_objects_are_block_files(circle, bucket):
    add_bucket(circle, f"{bucket.url}/home/kith/")
    source = backed_up(circle, MIB)
    assert "cloud has no hold" in circle.owner.attempt("status").stdout
    assert partner_of(circle.owner)["hold_seconds"] == 0
    folder = circle.add_folder()
    circle.owner.run("partner", "remove", "cloud")
    objects = {key.removeprefix("home/kith/"): bucket.get(key) for key in bucket.keys("/blocks/")}
    circle.owner.run("clean")
    files = {str(path.relative_to(folder)): path.read_bytes() for path in folder.glob("*/blocks/*/*")}
    assert len(objects) > 3 and objects.items() <= files.items()
    assert_same(source, circle.owner.restore(source))


def test_prune_frees_objects(circle, bucket):
    add_bucket(circle, bucket.url)
    first = circle.owner.backup(circle.files(4, MIB))
    source = backed_up(circle)
    circle.owner.run("forget", first)
    circle.owner.run("prune")
    assert sum(len(bucket.get(key)) for key in bucket.keys("/blocks/")) < MIB
    assert partner_of(circle.owner)["stored_bytes"] < MIB
    assert_same(source, circle.owner.restore(source))


def test_a_circle_of_all_three_kinds_survives_the_loss_of_each(circle, bucket):
    host = circle.grow(1).hosts[0]
    folder = circle.add_folder()
    add_bucket(circle, bucket.url)
    source = backed_up(circle, MIB)

    def lose_blocks_of_folder():
        shutil.rmtree(next(folder.glob("*/blocks")))

    for lose in host.replace_shelf, lose_blocks_of_folder, lambda: bucket.delete(*bucket.keys("/blocks/")), \
            host.replace_shelf:
        lose()
        assert_same(source, circle.owner.restore(source))
        circle.owner.run("clean")


def test_a_damaged_object_is_mended(circle, bucket):
    circle.add_folder()
    add_bucket(circle, bucket.url)
    source = backed_up(circle)
    key, whole = max(((key, bucket.get(key)) for key in bucket.keys("/blocks/")), key=lambda pair: len(pair[1]))
    bucket.put(key, whole[:5000] + bytes([whole[5000] ^ 1]) + whole[5001:])
    assert "cloud" in circle.owner.attempt("check", "--read-data").stderr
    circle.owner.run("clean")
    circle.owner.run("partner", "remove", "p1", "--lost")
    assert_same(source, circle.owner.restore(source))


def test_recovery_from_a_bucket_alone_takes_credentials(circle, bucket):
    add_bucket(circle, bucket.url)
    source, kit = backed_up(circle), circle.owner.kit()
    node = new_machine(circle)
    assert "--credentials" in recover(node, kit, status=4).stderr
    assert "does not accept" in recover(node, kit, "--credentials", credentials_file(circle, secret="x"),
                                        status=4).stderr
    node.env = {"AWS_ACCESS_KEY_ID": KEY_ID, "AWS_SECRET_ACCESS_KEY": SECRET}
    recover(node, kit)
    node.env = {}
    assert_same(source, node.restore(source))


@pytest.mark.parametrize("env", [{}, {"AWS_ACCESS_KEY_ID": "for:other", "AWS_SECRET_ACCESS_KEY": "work"}],
                         ids=["none", "unrelated"])
def test_credentials_come_back_with_the_root(circle, bucket, env):
    circle.add_folder()
    circle.add_folder()
    add_bucket(circle, bucket.url)
    source, kit = backed_up(circle), circle.owner.kit()
    shutil.rmtree(circle.dir / "p1")  # The other folder has the root, and too few blocks.
    node = new_machine(circle, **env)
    recover(node, kit)
    assert partner_of(node)["online"]
    assert_same(source, node.restore(source))


def test_recovery_after_a_move_and_with_new_keys(circle, bucket):
    with Front(bucket) as front:
        add_bucket(circle, front.url)
        source, kit = backed_up(circle), circle.owner.kit()
    node = circle.recover(kit, "--from", bucket.url,
                          "--credentials", credentials_file(circle, OTHER_KEY_ID, OTHER_SECRET))
    roster = (node.home / "partners").read_text()
    assert OTHER_SECRET in roster and SECRET not in roster
    assert partner_of(node)["routes"] == [bucket.url]
    assert_same(source, node.restore(source))


def test_only_changes_that_work_are_made(circle, store, bucket):
    with Front(bucket) as front:
        add_bucket(circle, front.url)
        source, roster = backed_up(circle), circle.owner.home / "partners"
        before = roster.read_text()
        for args, words in (["--credentials", credentials_file(circle, secret="x")], "does not accept"), \
                (["--address", store.new_bucket().url], "is not the bucket of"), (["--hold", "1d"], "has no hold"):
            done = circle.owner.attempt("partner", "set", "cloud", *args)
            assert done.returncode != 0 and words in done.stderr and roster.read_text() == before
    assert "already" in circle.owner.run("partner", "add-bucket", "twin", bucket.url, "--credentials",
                                         credentials_file(circle), status=2).stderr
    circle.owner.run("partner", "set", "cloud", "--address", bucket.url, "--credentials",
                     credentials_file(circle, OTHER_KEY_ID, OTHER_SECRET))
    assert OTHER_SECRET in roster.read_text() and SECRET not in roster.read_text()
    assert_same(source, circle.owner.restore(source))


def test_an_emptied_bucket_is_replaced_as_advised_and_its_keys_are_dropped(circle, bucket):
    owner = circle.owner
    add_bucket(circle, bucket.url)
    circle.add_folder()
    source = backed_up(circle)
    owner.run("partner", "set", "cloud", "--region", REGION)
    bucket.delete(*bucket.keys())
    assert "remove --lost" in owner.run("partner", "ping").stdout
    assert "remove --lost" in owner.run("partner", "set", "cloud", "--region", REGION, status=2).stderr
    owner.run("partner", "remove", "cloud", "--lost")
    owner.run("partner", "add-bucket", "again", bucket.url, "--credentials",
              credentials_file(circle, OTHER_KEY_ID, OTHER_SECRET))
    owner.run("clean")
    assert owner.json("status")["survives"] == 1
    heir = circle.recover(owner.kit())
    assert_same(source, heir.restore(source))
    for node in owner, heir:
        assert SECRET not in (node.home / "partners").read_text()


def test_an_emptied_bucket_needs_attention_at_once_and_counts_again_if_it_returns(circle, bucket):
    owner, folder = circle.owner, circle.add_folder()
    add_bucket(circle, bucket.url)
    source = backed_up(circle)
    owner.kit()
    objects = {key: bucket.get(key) for key in bucket.keys()}
    bucket.delete(*objects)
    inbox = Inbox(circle, "/ping")
    for _ in range(2):
        owner.run("partner", "ping", "--unattended")
    assert ["cloud answers, but" in notice.text for notice in inbox.notices] == [True]
    owner.run("clean")
    status = owner.json("status")
    assert (status["safety"], status["survives"]) == ("attention", 1) and not bucket.keys()
    for key, body in objects.items():
        bucket.put(key, body)
    with unplugged(folder):
        owner.run("partner", "ping")
        assert owner.json("status")["safety"] == "safe"
        assert_same(source, owner.restore(source))


def test_credentials_are_in_the_roster_and_nowhere_else(circle, bucket):
    owner, token = circle.owner, "TokenOfTheSession"
    owner.env = {"AWS_ACCESS_KEY_ID": KEY_ID, "AWS_SECRET_ACCESS_KEY": SECRET, "AWS_SESSION_TOKEN": token}
    folder, source = circle.add_folder(), circle.files(1, KIB)
    said = [owner.run("-v", "partner", "add-bucket", "cloud", bucket.url)]
    for command in ["backup", source], ["status"], ["partner", "ping"], ["kit"], ["config", "list"], ["clean"]:
        said += [owner.attempt(form, *command) for form in ("-v", "--json")]
    places = [(done.stdout + done.stderr).encode() for done in said] + [bucket.get(key) for key in bucket.keys()]
    places += [path.read_bytes() for top in (owner.home, folder) for path in top.rglob("*")
               if path.is_file() and path != owner.home / "partners"]
    for secret in KEY_ID, SECRET, token:
        assert secret in (owner.home / "partners").read_text()
        assert not any(secret.encode() in place for place in places)
    assert (owner.home / "partners").stat().st_mode & 0o077 == 0


@pytest.mark.parametrize("content, env", [
    (KEYS.encode(), {}),
    (f"# Saved in Notepad\n[backup]\n{KEYS}".replace("\n", "\r\n").encode("utf-16"), {}),
    (f"[work]\n{WRONG_KEYS}[default]\n{KEYS}output = json\ns3 =\n  addressing_style = path\n".encode(), {}),
    (f"[default]\n{WRONG_KEYS}[profile kith]\n{KEYS}region={REGION}".encode(), {"AWS_PROFILE": "kith"}),
    (f"export AWS_ACCESS_KEY_ID={KEY_ID}\nexport AWS_SECRET_ACCESS_KEY='{SECRET}'\n".encode(),
     {"AWS_SECRET_ACCESS_KEY": "outranked"}),
], ids=["bare", "utf-16", "default", "named", "shell"])
def test_credentials_files_as_people_save_them(circle, bucket, content, env):
    (path := circle.fresh()).write_bytes(content)
    circle.owner.env = env
    circle.owner.run("partner", "add-bucket", "cloud", bucket.url, "--credentials", path)
    assert partner_of(circle.owner)["online"]


def test_bad_input_is_refused_without_quoting_secrets(circle, store, bucket):
    server = f"127.0.0.1:{store.port}"
    cases = [
        (bucket.url, None, "needs credentials"),
        (bucket.url, "", "has no credentials"),
        (bucket.url, f"aws_access_key_id = {KEY_ID}\n", "no aws_secret_access_key"),
        (bucket.url, f"{KEYS}{SECRET}\n", "line 3"),
        (bucket.url, f"{KEYS}aws_session_token = {SECRET} {SECRET}\n", "aws_session_token has a space"),
        (bucket.url, f"{KEYS}aws_session_token = {SECRET * 200}\n", "longer than"),
        (bucket.url, f"[a]\n{KEYS}[b]\n{KEYS}", "one of a, b"),
        (bucket.url, WRONG_KEYS, "HTTP 403"),
        (f"http://{server}/absent", KEYS, "no such bucket"),
        (f"http://127.0.0.1:{circle.reserve_port()}/nobody", KEYS, "connect"),
        (f"http://{server}:80/{bucket.name}", KEYS, "one number"),
        ("http://127.0.0.1:65536/nobody", KEYS, "one number"),
        ("http://[::1/nobody", KEYS, "name in the URL is not valid"),
        (f"s3://{server}", KEYS, "names its server"),
        (f"http://{KEY_ID}:{SECRET}@{server}/{bucket.name}", KEYS, "no credentials or query"),
        (f"{bucket.url}/a/../b", KEYS, "only letters"),
        (f"{bucket.url}/my files", KEYS, "only letters"),
    ]
    for url, content, words in cases:
        path = circle.fresh()
        path.write_text(content or "")
        done = circle.owner.attempt("partner", "add-bucket", "cloud", url,
                                    *([] if content is None else ["--credentials", path]))
        assert done.returncode != 0 and words in done.stderr and SECRET not in done.stderr, done.stderr
    assert not circle.owner.json("partner", "list") and not bucket.keys()


def test_a_job_drills_a_backup_that_is_only_in_a_bucket(circle, bucket):
    add_bucket(circle, bucket.url)
    circle.owner.run("job", "add", "nightly", "--at", "02:30", circle.files(1, 10 * KIB))
    assert circle.owner.json("job", "run", "nightly")["drilled_bytes"] == 10 * KIB
