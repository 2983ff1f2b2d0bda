/* The catalog: segments as the logical disk holds them, their entries, and the entries' values. */
#include "tests/fuzz/fuzz.h"

#include "src/snapshot/frame.h"
#include "src/snapshot/snapshot.h"
#include "store/disk/absorb.h"
#include "store/disk/health.h"
#include "store/disk/parts.h"
#include "store/disk/reader.h"
#include "store/disk/writer.h"

/* A few bytes can unpack to any length. */
#define VISITED_BYTES_MAX (4 * MIB)

static const struct shape shape = {1, 0, 1};
static const struct tenant tenant = {"tenant"};

static void prepare(struct rig *rig)
{
    assert_ok(disk_catch_up(world_run(rig->world), DISK_WRITE));
}

static void check_geometry(const struct stripe *stripe)
{
    uint32_t last = stripe_rows(stripe) - 1;

    assert_in_range(stripe_block_bytes(stripe), 1, BLOCK_BYTES_MAX);
    assert_in_range(last, 0, ROWS_MAX - 1);
    assert_true(last * stripe_row_bytes(stripe) +
                    stripe_page_bytes(stripe, last) * stripe->shape.data >=
                stripe->bytes);
}

/* Stops at the first entry that is refused. */
static enum status recode_entry(void *again, const struct entry *entry)
{
    struct entry recoded = *entry;
    struct location location;
    struct buffer room = {0};
    struct stripe stripe;
    enum status st = ST_OK;

    if ((entry->kind & ~KIND_TENANT) == KIND_STRIPE && !entry->removed &&
        (st = entry_to_stripe(entry, &stripe)) == ST_OK) {
        check_geometry(&stripe);
        recoded.value =
            entry_for_stripe(&stripe, entry->kind & KIND_TENANT ? &tenant : NULL, &room).value;
    }
    if (entry->kind == KIND_CHUNK && !entry->removed)
        st = location_of_entry(entry, &location);
    entry_write(again, &recoded);
    buffer_free(&room);
    return ((struct buffer *)again)->size > VISITED_BYTES_MAX ? ST_INTERRUPTED : st;
}

static enum status each_entry(struct bytes entries, entry_visitor *visit, void *context)
{
    struct cursor in = cursor_over(entries);
    enum status st = ST_OK;

    while (st == ST_OK && cursor_more(&in)) {
        struct entry entry;

        entry_read(&in, &entry);
        if (!in.fault)
            st = visit(context, &entry);
    }
    return st == ST_OK ? cursor_finish(&in) : st;
}

static bool feed_entries(struct rig *rig, struct bytes input, struct buffer *again)
{
    (void)rig;
    return each_entry(input, recode_entry, again) == ST_OK;
}

static void sample_entries(struct buffer *out)
{
    struct stripe stripe = {sample_address(3).stripe, {4, 2, 5}, 16, LANE_METADATA, 300000};
    struct digest id = {"a chunk"};
    struct buffer room = {0};
    struct entry entry = entry_for_stripe(&stripe, NULL, &room);

    entry_write(out, &entry);
    entry = entry_for_stripe(&stripe, &tenant, &room);
    entry_write(out, &entry);
    entry_write(out, &(struct entry){.kind = KIND_RELEASED, .key = entry.key, .removed = true});
    entry_write(out, &(struct entry){.kind = KIND_CHUNK,
                                     .key = digest_bytes(&id),
                                     .extent = {stripe.id, 10, 200},
                                     .value = LITERAL("\0\1\0\0\0\x10\0\0\x20"),
                                     .sequence = 7});
    buffer_free(&room);
}

static void sow_entries(struct rig *rig, struct seeds *seeds)
{
    struct buffer entries = {0};

    (void)rig;
    sample_entries(&entries);
    seed(seeds, &entries);
}

static enum status add_to_segment(void *writer, const struct entry *entry)
{
    return segment_writer_add(writer, entry);
}

/* Ends it with the entry that names its commit. */
static enum status write_segment(struct circle *circle, struct bytes entries, struct segment *out)
{
    struct segment_writer *writer = segment_writer_new(circle, &shape, 1);
    struct entry commit = {.kind = KIND_COMMIT,
                           .key = bytes_at(segment_writer_version(writer), VERSION_BYTES)};
    enum status st = each_entry(entries, add_to_segment, writer);
    uint64_t sent = 0;

    if (st == ST_OK) {
        assert_ok(segment_writer_add(writer, &commit));
        assert_ok(segment_writer_finish(writer, out, &sent));
    }
    segment_writer_free(writer);
    return st;
}

/* The entries become the disk's catalog for a moment, as if they had come with a root. */
static bool feed_log(struct rig *rig, struct bytes input, struct buffer *again)
{
    struct disk *disk = rig->world->disk;
    struct catalog *own = disk->catalog;
    struct health health = {0};
    struct log log = {.count = 1};

    (void)again;
    if (write_segment(disk->circle, input, log.segments) != ST_OK)
        return false;
    assert_ok(catalog_open(disk->env, NULL, &disk->catalog));

    bool accepted = absorb(disk->circle, disk->catalog, &log, false) == ST_OK &&
                    catalog_verify(disk->catalog) == ST_OK && health_assess(disk, &health) == ST_OK;

    health_free(&health);
    catalog_close(disk->catalog);
    disk->catalog = own;
    return accepted;
}

static bool feed_segment(struct rig *rig, struct bytes input, struct buffer *again)
{
    struct circle *circle = rig->world->disk->circle;
    struct buffer entries = {0};

    (void)again;
    if (input.size == 0 || input.size > BLOCK_PAGE_BYTES_USUAL)
        return false;

    struct writer *writer = writer_new(circle, &shape, 1, NULL, NULL);
    struct stripe stripe = writer_open_stripe(writer, LANE_METADATA);
    struct segment segment = {stripe.id.version, shape, input.size};

    assert_ok(writer_send(writer, stripe, input, bytes_at(NULL, 0), true));
    assert_ok(writer_drain(writer));
    writer_free(writer);

    bool accepted = segment_each(circle, &segment, recode_entry, &entries) == ST_OK;

    buffer_free(&entries);
    return accepted;
}

static void sow_segment(struct rig *rig, struct seeds *seeds)
{
    struct circle *circle = rig->world->disk->circle;
    struct buffer entries = {0}, stored = {0};
    struct segment segment;

    sample_entries(&entries);
    assert_ok(write_segment(circle, buffer_bytes(&entries), &segment));

    struct stripe stripe = segment_stripe(&segment, 0);
    struct reading *reading = reading_start(circle, &stripe, 0, stripe.bytes);

    assert_ok(reading_finish(&reading, &stored));
    seed(seeds, &stored);
    buffer_free(&entries);
}

static bool feed_snapshot(struct rig *rig, struct bytes input, struct buffer *again)
{
    struct snapshot snapshot = {0};
    bool accepted = snapshot_decode(input, &snapshot) == ST_OK;

    (void)rig;
    if (accepted) {
        snapshot_tally(&snapshot, "/home");
        snapshot_touches(&snapshot, "/home/photos");
        snapshot_encode(&snapshot, again);
    }
    snapshot_free(&snapshot);
    return accepted;
}

static void sow_snapshot(struct rig *rig, struct seeds *seeds)
{
    struct snapshot snapshot = {.sequence = 3,
                                .time_ms = env_wall_ms(&rig->world->env),
                                .state = SNAPSHOT_SUSPECT,
                                .depleted = true,
                                .host = "laptop",
                                .job = "nightly",
                                .tags = {(char *[]){"one", "two"}, 2},
                                .paths = {(char *[]){"/etc", "/home"}, 2},
                                .tallies = (struct tally[]){{1, 2}, {3, 4}},
                                .total = {4, 6},
                                .tree = {PIECE_CHUNK, 80, {"a folder"}},
                                .root_listed = true};
    struct buffer record = {0};

    snapshot_encode(&snapshot, &record);
    seed(seeds, &record);
}

static const struct decoder decoders[] = {
    {"entries", feed_entries, sow_entries},
    {"log", feed_log, sow_entries},
    {"segment", feed_segment, sow_segment},
    {"snapshot", feed_snapshot, sow_snapshot},
};

const struct target catalog_target = {"catalog", decoders, COUNT_OF(decoders), prepare, 2000};
