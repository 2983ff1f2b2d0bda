/* Volumes: their log, the leaves of their map, their records in the catalog and their files in the
 * home. */
#include "tests/fuzz/fuzz.h"

#include "base/file.h"
#include "src/volume/changes.h"
#include "src/volume/history.h"
#include "src/volume/parcel.h"
#include "store/disk/draft_parts.h"
#include "store/disk/reader.h"

enum {
    BLOCK_BYTES = 1 << VOLUME_SHIFT_MIN,
    BLOCKS = 600,
    LEAF_SLOTS = 4,
    /* What its checksum covers. */
    CHANGES_HEADING_BYTES = 45,
};

static const struct shape shape = {1, 0, 1};
static const struct tenant id = {"volume"};

static void prepare(struct rig *rig)
{
    assert_ok(draft_open(world_run(rig->world), 0, &rig->draft));
}

static struct geometry sample_geometry(void)
{
    struct geometry geometry;

    assert_ok(geometry_make(BLOCKS * BLOCK_BYTES - 1, BLOCK_BYTES, &geometry));
    return geometry;
}

static struct volume sample_volume(struct rig *rig)
{
    struct geometry geometry = sample_geometry();
    struct volume volume;

    assert_ok(volume_make(&rig->world->env, "disk", &geometry, &volume));
    volume.log.tenant = id;
    volume.is_whole = true;
    volume.checkpoint.leaves[1] = (struct extent){sample_address(1).stripe, 2, 3};
    heat_note(&volume.heat, &geometry, range_of(5), true);
    return volume;
}

static bool feed_leaf(struct rig *rig, struct bytes input, struct buffer *again)
{
    struct slot slots[LEAF_SLOTS];

    (void)rig;
    if (leaf_decode(input, BLOCK_BYTES, slots, LEAF_SLOTS) != ST_OK)
        return false;
    leaf_encode(slots, LEAF_SLOTS, again);
    return true;
}

static void sow_leaf(struct rig *rig, struct seeds *seeds)
{
    const struct slot slots[LEAF_SLOTS] = {{{sample_address(1).stripe, 0, BLOCK_BYTES}, {"a"}},
                                           [2] = {{{{"another"}, 2}, 50, 60}, {"b"}},
                                           {{sample_address(3).stripe, 70, 80}, {"c"}}};
    struct buffer leaf = {0};

    (void)rig;
    leaf_encode(slots, LEAF_SLOTS, &leaf);
    seed(seeds, &leaf);
}

struct reader {
    struct bytes stripe;
    struct unpacker *unpacker;
};

static enum status open_block(void *context, uint32_t block, const struct slot *slot)
{
    const struct reader *reader = context;
    const struct extent *at = &slot->extent;
    struct bytes content;

    assert_true(block < BLOCKS && at->size <= BLOCK_BYTES);
    if (!at->size)
        return ST_OK;
    if ((uint64_t)at->offset + at->size > reader->stripe.size)
        return ST_LOST;
    return unpacker_open(reader->unpacker, slot, bytes_slice(reader->stripe, at->offset, at->size),
                         &content);
}

static enum status read_note(void *reader, const struct stripe *stripe, struct bytes note)
{
    struct geometry geometry = sample_geometry();
    int64_t instant_ms;

    return parcel_read_note(note, &geometry, &stripe->id, open_block, reader, &instant_ms);
}

/* The input is all of one stripe of the log: blocks, a note and a footer. */
static bool feed_log(struct rig *rig, struct bytes input, struct buffer *again)
{
    struct disk *disk = rig->world->disk;
    struct geometry geometry = sample_geometry();
    struct failure doubt = {0};

    (void)again;
    if (input.size == 0 || input.size > BLOCK_PAGE_BYTES_USUAL)
        return false;

    struct writer *writer = writer_new(disk->circle, &shape, 1, NULL, NULL);
    struct stripe stripe = writer_open_stripe(writer, LANE_DATA);
    struct chain_name name = {id, stripe.id.version, shape, stripe.page_shift};
    struct reader reader = {input, unpacker_new(&geometry)};

    assert_ok(writer_send(writer, stripe, input, bytes_at(NULL, 0), true));
    assert_ok(writer_drain(writer));
    writer_free(writer);

    enum status st = chain_follow(disk, &name, 0, read_note, &reader, &doubt);

    unpacker_free(reader.unpacker);
    return st == ST_OK && doubt.status == ST_OK;
}

static void sow_log(struct rig *rig, struct seeds *seeds)
{
    struct chain_name name = {id, {"version"}, shape, VOLUME_SHIFT_MIN};
    struct geometry geometry = sample_geometry();
    struct parcel *parcel = parcel_new(&geometry, &shape);
    struct chain *chain = chain_open(rig->world->disk, &name);
    struct buffer body = {0}, note = {0};
    uint8_t content[BLOCK_BYTES] = {0};

    for (uint32_t block = 0; block < 3; content[block++] = 'x') {
        struct block_hash hash = block_hash_of(bytes_at(content, sizeof content));

        parcel_add(parcel, 200 * block, bytes_at(content, sizeof content), &hash);
    }
    parcel_seal(parcel, 1000, &body, &note);
    assert_ok(chain_send(chain, &body, buffer_bytes(&note)));
    assert_ok(chain_drain(chain));
    seed(seeds, &body);
    chain_close(chain);
    parcel_free(parcel);
    buffer_free(&note);
}

static enum status copy_value(void *out, const struct entry *entry)
{
    buffer_set(out, entry->value);
    return ST_OK;
}

static void take_drafted_value(struct rig *rig, struct buffer *out)
{
    assert_ok(catalog_each_since(rig->draft->entries, 0, copy_value, out));
    catalog_clear(rig->draft->entries);
}

static void encode_record(struct rig *rig, struct volume *volume, struct buffer *out)
{
    assert_ok(volume_replace(rig->world->disk, rig->draft, &id, volume));
    take_drafted_value(rig, out);
    volume_free(volume);
}

static bool feed_record(struct rig *rig, struct bytes input, struct buffer *again)
{
    static const uint8_t key[TENANT_BYTES + VERSION_BYTES + 16];
    struct volume volume = {0};

    if (volume_decode(&(struct entry){.key = bytes_at(key, sizeof key), .value = input}, &volume) !=
        ST_OK)
        return false;
    encode_record(rig, &volume, again);
    return true;
}

static void sow_record(struct rig *rig, struct seeds *seeds)
{
    struct volume volume = sample_volume(rig);
    struct buffer value = {0};

    encode_record(rig, &volume, &value);
    seed(seeds, &value);
}

static bool feed_history(struct rig *rig, struct bytes input, struct buffer *again)
{
    static const uint8_t key[TENANT_BYTES + DIGEST_BYTES];
    struct entry entry = {.key = bytes_at(key, sizeof key), .value = input};
    struct geometry geometry = sample_geometry();
    struct snapshot snapshot = {0};
    struct instant instant = {0};
    bool accepted = history_decode(&entry, &geometry, &snapshot, &instant) == ST_OK;

    (void)rig, (void)again;
    snapshot_free(&snapshot);
    free(instant.leaves);
    return accepted;
}

static void sow_history(struct rig *rig, struct seeds *seeds)
{
    struct revision revision = {
        .disk = rig->world->disk, .id = id, .draft = rig->draft, .volume = sample_volume(rig)};
    struct buffer value = {0};
    struct snapshot_name name;

    assert_ok(history_add(&revision, &(struct strings){(char *[]){"tag"}, 1}, &name));
    take_drafted_value(rig, &value);
    seed(seeds, &value);
    volume_free(&revision.volume);
}

static struct station *open_station(struct rig *rig)
{
    struct volume volume = sample_volume(rig);
    struct station *station;

    assert_ok(station_open(rig->world->home, &volume, &station));
    volume_free(&volume);
    return station;
}

/* Puts the checksum of the first `covered` bytes after them. */
static void plant_summed(struct rig *rig, const struct station *station, const char *name,
                         struct bytes input, size_t covered, uint64_t seed)
{
    struct buffer content = {0};

    buffer_add_bytes(&content, input);
    if (covered <= input.size && input.size - covered >= 8)
        store_be(content.data + covered, checksum_of(bytes_slice(input, 0, covered), seed), 8);
    if (covered == CHANGES_HEADING_BYTES) /* Bitmaps follow that, further than an input goes. */
        memset(buffer_extend(&content, 32 * KIB), 0xa5, 32 * KIB);
    assert_ok(file_replace(&rig->world->env, station_dir(station), name, buffer_bytes(&content),
                           FILE_CACHED));
    buffer_free(&content);
}

/* The same input is tried as each of the three files. */
static bool feed_station(struct rig *rig, struct bytes input, struct buffer *again)
{
    struct station *station = open_station(rig);
    struct geometry geometry = sample_geometry();
    struct changes *changes = NULL;
    struct bulletin bulletin;

    (void)again;
    assert_ok(changes_create(&rig->world->env, station, &geometry, false, &changes));
    changes_close(changes);
    plant_summed(rig, station, "binding", input, input.size - 8, 0);
    plant_summed(rig, station, "bulletin", input, SIZE_MAX, 0);
    plant_summed(rig, station, "changes", input, CHANGES_HEADING_BYTES, geometry.bytes);
    assert_ok(station_reload(station));

    bool accepted = *station_binding(station).image || station_read_bulletin(station, &bulletin);

    if (changes_open(&rig->world->env, station, &geometry, &changes) == ST_OK) {
        accepted = true;
        changes_close(changes);
    }
    station_close(station);
    return accepted;
}

static void sow_station(struct rig *rig, struct seeds *seeds)
{
    static const char *const names[] = {"binding", "bulletin", "changes"};
    struct station *station = open_station(rig);
    struct geometry geometry = sample_geometry();
    struct buffer content = {0};
    struct changes *changes;

    assert_ok(station_bind(station, "/never/opened.img", true));
    station_post(station, &(struct bulletin){MIRROR_SEMI, OUTAGE_FULL, false, 1, 2, 3, 4});
    assert_ok(changes_create(&rig->world->env, station, &geometry, false, &changes));
    changes_close(changes);
    for (size_t i = 0; i < COUNT_OF(names); i++) {
        assert_ok(file_load(station_dir(station), names[i], MIB, &content));
        seed(seeds, &content);
    }
    station_close(station);
}

static const struct decoder decoders[] = {
    {"leaf", feed_leaf, sow_leaf},          {"log", feed_log, sow_log},
    {"record", feed_record, sow_record},    {"history", feed_history, sow_history},
    {"station", feed_station, sow_station},
};

const struct target volume_target = {"volume", decoders, COUNT_OF(decoders), prepare, 2000};
