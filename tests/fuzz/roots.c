/* Roots, and the list of partners that passes between them and a file in the home. */
#include "tests/fuzz/fuzz.h"

#include "store/disk/root.h"

#define MAGIC LITERAL("KITHROOT")

static struct secret_key root_key(const struct rig *rig)
{
    return crypto_derive(&rig->world->home->master, "kith root", bytes_at(NULL, 0));
}

static void encode_plain(const struct rig *rig, const struct root *root, struct buffer *out)
{
    struct secret_key key = root_key(rig);
    struct buffer sealed = {0};

    assert_ok(root_seal(rig->world->home, root, &sealed));
    assert_true(crypto_unseal(
        &key, MAGIC, bytes_slice(buffer_bytes(&sealed), MAGIC.size, sealed.size - MAGIC.size),
        out));
    buffer_free(&sealed);
}

/* A recovery writes the root's partners to that file, and every later command reads it. */
static void pass_through_text(struct roster *roster)
{
    struct buffer text = {0}, before = {0}, after = {0};

    roster_write(&before, roster);
    roster_format(roster, &text);
    roster_free(roster);
    assert_ok(roster_parse(buffer_text(&text), "partners", roster));
    roster_write(&after, roster);
    assert_true(bytes_equal(buffer_bytes(&before), buffer_bytes(&after)));
    buffer_free(&text);
    buffer_free(&before);
    buffer_free(&after);
}

static bool feed_root(struct rig *rig, struct bytes input, struct buffer *again)
{
    struct secret_key key = root_key(rig);
    struct buffer sealed = {0};
    struct root root = {0};

    assert_status(root_unseal(rig->world->home, input, &root), ST_CORRUPT);
    buffer_add_bytes(&sealed, MAGIC);
    crypto_seal(&rig->world->env, &key, MAGIC, input, &sealed);

    bool accepted = root_unseal(rig->world->home, buffer_bytes(&sealed), &root) == ST_OK;

    if (accepted) {
        struct roster merged = sample_roster(rig);

        roster_merge(&merged, &root.roster);
        pass_through_text(&merged);
        roster_free(&merged);
        encode_plain(rig, &root, again);
    }
    root_free(&root);
    buffer_free(&sealed);
    return accepted;
}

static void sow_root(struct rig *rig, struct seeds *seeds)
{
    struct root root = {.sequence = 5,
                        .time_ms = 1000,
                        .parents = {1, {{"parent"}}},
                        .quorum = 2,
                        .log = {1, {{{"version"}, {2, 1, 2}, 3 * MIB}}},
                        .roster = sample_roster(rig),
                        .settings = memory_string("[node]\nname = one\n")};
    struct buffer plain = {0};

    encode_plain(rig, &root, &plain);
    seed(seeds, &plain);
    root_free(&root);
}

static bool feed_roster(struct rig *rig, struct bytes input, struct buffer *again)
{
    struct roster roster = {0};
    char *text = text_of(input);
    bool accepted = roster_parse(text, "partners", &roster) == ST_OK;

    (void)rig;
    if (accepted)
        roster_format(&roster, again);
    roster_free(&roster);
    free(text);
    return accepted;
}

static void sow_roster(struct rig *rig, struct seeds *seeds)
{
    struct roster roster = sample_roster(rig);
    struct buffer text = {0};

    roster_format(&roster, &text);
    seed(seeds, &text);
    roster_free(&roster);
}

static const struct decoder decoders[] = {
    {"root", feed_root, sow_root},
    {"roster", feed_roster, sow_roster},
};

const struct target roots_target = {"roots", decoders, COUNT_OF(decoders), NULL, 0};
