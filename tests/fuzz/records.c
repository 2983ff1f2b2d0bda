/* The small files that Kith keeps for itself in the home, which a disk or a user may spoil. */
#include "tests/fuzz/fuzz.h"

#include "base/file.h"
#include "src/daemon/invitations.h"
#include "src/daemon/job_log.h"
#include "store/disk/journal.h"
#include "store/disk/parts.h"
#include "store/disk/shipment.h"
#include "store/shelf/marker.h"

static const struct job job = {.name = "nightly", .minute = 150};

static enum status note_name(void *found, const char *name, unsigned char type)
{
    (void)type;
    memory_replace(found, name);
    return ST_OK;
}

/* The one file in this folder of the home, for the caller to free. */
static char *only_file(struct rig *rig, const char *folder)
{
    char *name = NULL;

    assert_ok(folder_list(rig->world->home->dir, folder, note_name, &name));
    assert_non_null(name);

    char *path = memory_printf("%s/%s", folder, name);

    free(name);
    return path;
}

static void replace_only_file(struct rig *rig, const char *folder, struct bytes content)
{
    char *path = only_file(rig, folder);

    plant_file(rig, path, content);
    free(path);
}

static void load_only_file(struct rig *rig, const char *folder, struct buffer *out)
{
    char *path = only_file(rig, folder);

    assert_ok(file_load(rig->world->home->dir, path, MIB, out));
    free(path);
}

static void seed_only_file(struct rig *rig, struct seeds *seeds, const char *folder)
{
    struct buffer content = {0};

    load_only_file(rig, folder, &content);
    seed(seeds, &content);
}

/* Has Kith write one of each. The address is never dialled. */
static void prepare(struct rig *rig)
{
    struct home *home = rig->world->home;
    struct job_run run = {.began_ms = 1, .ended_ms = 2, .snapshot = "0123", .message = "words"};
    struct job_log log = {0};
    struct buffer code = {0};

    world_configure(rig->world, "node.address", "127.0.0.1:1");
    world_configure(rig->world, "node.listen", "127.0.0.1:1");
    assert_ok(invitation_issue(home, &(struct terms){MIB, DAY_MS}, DAY_MS, &code));
    assert_ok(job_log_add(home, &job, &log, &run));
    stripes_write(&rig->stripes, rig->world, LANE_DATA, 1, 100);
    assert_ok(shipment_begin(world_run(rig->world), "host0", rig->world->folder));
    job_log_free(&log);
    buffer_free(&code);
}

static bool feed_job_log(struct rig *rig, struct bytes input, struct buffer *again)
{
    const struct home *home = rig->world->home;
    struct job_log log = {0};

    replace_only_file(rig, "jobs", input);
    job_log_load(home, &job, &log);
    job_is_due(&job, &log, env_wall_ms(home->env));

    bool accepted = log.count > 0;

    assert_ok(job_log_store(home, &job, &log));
    load_only_file(rig, "jobs", again);
    job_log_free(&log);
    return accepted;
}

static void sow_job_log(struct rig *rig, struct seeds *seeds)
{
    seed_only_file(rig, seeds, "jobs");
}

static bool feed_invitation(struct rig *rig, struct bytes input, struct buffer *again)
{
    struct party party = {.card = {.kind = PARTNER_PEER, .name = "guest"}};
    struct buffer offer = {0};
    struct identity guest;
    struct call call = {0};
    struct link_key key;
    char *path = only_file(rig, "invitations");

    (void)again;
    assert_true(bytes_from_hex(strchr(path, '/') + 1, &key, sizeof key));
    plant_file(rig, path, input);
    identity_from_seed(&(struct secret_key){"guest"}, &guest);
    party.card.key = guest.public_key;
    offer_encode(&guest, &party, &key, &offer);
    call.request.bulk = shared_copy(buffer_bytes(&offer));

    bool accepted = invitation_redeem(rig->world->home, &key, &call) == ST_OK;

    call_clear(&call);
    buffer_free(&offer);
    free(path);
    return accepted;
}

static void sow_invitation(struct rig *rig, struct seeds *seeds)
{
    seed_only_file(rig, seeds, "invitations");
}

/* The world's hub opens no folder, whatever the record names. */
static bool feed_shipment(struct rig *rig, struct bytes input, struct buffer *again)
{
    struct world *world = rig->world;

    (void)again;
    replace_only_file(rig, "shipments", input);

    struct shipment *shipment = shipment_open(
        world->home, world->disk->hub, roster_find(&world->home->roster, &world->hosts[0].key));
    bool accepted = shipment != NULL;

    shipment_close(shipment);
    return accepted;
}

static void sow_shipment(struct rig *rig, struct seeds *seeds)
{
    seed_only_file(rig, seeds, "shipments");
}

static void encode_mapping(struct rig *rig, const struct mapping *mapping, struct buffer *out)
{
    assert_ok(home_set_mapping(rig->world->home, mapping));
    assert_ok(file_load(rig->world->home->dir, "mapping", MIB, out));
}

static bool feed_mapping(struct rig *rig, struct bytes input, struct buffer *again)
{
    struct mapping mapping;

    plant_file(rig, "mapping", input);
    if (!home_mapping(rig->world->home, &mapping))
        return false;
    encode_mapping(rig, &mapping, again);
    return true;
}

static void sow_mapping(struct rig *rig, struct seeds *seeds)
{
    struct buffer content = {0};

    encode_mapping(rig, &(struct mapping){"192.0.2.7:7743", 7743, 1000}, &content);
    seed(seeds, &content);
}

static void encode_marker(struct rig *rig, const struct public_key *key, struct buffer *out)
{
    const struct home *home = rig->world->home;

    assert_ok(marker_write(home->env, home->path, SHELF_MARKER, key));
    assert_ok(file_load(home->dir, SHELF_MARKER, MIB, out));
}

static bool feed_marker(struct rig *rig, struct bytes input, struct buffer *again)
{
    struct public_key key;

    plant_file(rig, SHELF_MARKER, input);
    if (marker_read(rig->world->home->path, SHELF_MARKER, &key) != ST_OK)
        return false;
    encode_marker(rig, &key, again);
    return true;
}

static void sow_marker(struct rig *rig, struct seeds *seeds)
{
    struct buffer content = {0};

    encode_marker(rig, &rig->world->hosts[0].key, &content);
    seed(seeds, &content);
}

static enum status copy_entry(void *out, const struct entry *entry)
{
    entry_write(out, entry);
    return ST_OK;
}

/* The input is a whole journal, and then again the content of a record with a good checksum. */
static bool feed_journal(struct rig *rig, struct bytes input, struct buffer *again)
{
    struct journal journal = {.home = rig->world->home};

    journal_add(&journal, input);
    journal_close(&journal, true);
    plant_file(rig, HOME_CACHE "/journals/0123456789abcdef", input);
    assert_ok(journal_inherit(&journal, copy_entry, again));
    journal_close(&journal, false);
    return again->size > 0;
}

static void sow_journal(struct rig *rig, struct seeds *seeds)
{
    struct entry entry = {.kind = KIND_USER,
                          .key = LITERAL("key"),
                          .extent = rig->stripes.items->extent,
                          .value = LITERAL("value")};
    struct buffer entries = {0};

    entry_write(&entries, &entry);
    seed(seeds, &entries);
}

static const struct decoder decoders[] = {
    {"job-log", feed_job_log, sow_job_log},    {"invitation", feed_invitation, sow_invitation},
    {"shipment", feed_shipment, sow_shipment}, {"mapping", feed_mapping, sow_mapping},
    {"marker", feed_marker, sow_marker},       {"journal", feed_journal, sow_journal},
};

const struct target records_target = {"records", decoders, COUNT_OF(decoders), prepare, 0};
