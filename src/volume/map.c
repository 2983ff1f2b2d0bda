/* The log's slots go into a temporary table, and are laid over each leaf as it is loaded. */
#include "src/volume/map.h"

#include "base/memory.h"
#include "base/sql.h"
#include "src/volume/bitset.h"
#include "store/disk/stash.h"

#include <stdlib.h>

#define LOADED_BYTES_MAX (4 * MIB)
/* Later than any stripe of a log. */
#define TURN_OF_MOVES (INT64_C(1) << 32)

enum {
    LEAVES_AHEAD = 256
};

/* The rows never leave this process, so a struct can go in as it is. */
static const struct sql_schema schema = {
    .cache_bytes = 4 * MIB,
    .tables = "CREATE TABLE later(block INT, turn INT, slot BLOB, PRIMARY KEY(block, turn))"
              "  WITHOUT ROWID",
};

struct loaded_leaf {
    uint32_t leaf;
    struct slot *slots; /* NULL if there is none. */
};

struct map {
    struct disk *disk;
    const struct volume *volume;
    const struct instant *base;
    int64_t time_ms;

    struct stripe *log; /* From the volume's `log_first` on. */
    size_t log_count;
    struct sql *later;
    int64_t turn;
    struct bitset touched; /* Leaves. */

    struct loaded_leaf *loaded;
    size_t loaded_count;
    struct buffer bytes;
};

enum status map_open_at(struct disk *disk, const struct volume *volume,
                        const struct instant *instant, struct map **out)
{
    size_t places = LOADED_BYTES_MAX / sizeof(struct slot) / volume->geometry.leaf_blocks;
    struct map map = {
        .disk = disk,
        .volume = volume,
        .base = instant,
        .time_ms = instant->time_ms,
        .turn = TURN_OF_MOVES,
        .loaded_count = places,
    };
    enum status st = sql_open_scratch(&schema, &map.later);

    *out = NULL;
    if (st != ST_OK)
        return st;
    map.touched = bitset_new(volume->geometry.leaves);
    map.loaded = memory_zeroed(places, sizeof *map.loaded);
    *out = memory_copy(&map, sizeof map);
    return ST_OK;
}

void map_close(struct map *map)
{
    if (!map)
        return;
    for (size_t i = 0; i < map->loaded_count; i++)
        free(map->loaded[i].slots);
    free(map->loaded);
    free(map->log);
    sql_close(map->later);
    bitset_free(&map->touched);
    buffer_free(&map->bytes);
    free(map);
}

void map_touch(struct map *map, uint32_t leaf)
{
    struct loaded_leaf *loaded = &map->loaded[leaf % map->loaded_count];

    bitset_add(&map->touched, leaf, leaf + 1);
    free(loaded->slots);
    loaded->slots = NULL;
}

enum status map_set(void *context, uint32_t block, const struct slot *slot)
{
    struct map *map = context;

    map_touch(map, block / map->volume->geometry.leaf_blocks);
    sql_run(map->later, "REPLACE INTO later VALUES(?, ?, ?)", "iib", SQL_INT(block), map->turn,
            bytes_at(slot, sizeof *slot));
    return sql_status(map->later);
}

struct replay {
    struct map *map;
    int64_t until_ms;
    bool is_past_it;
    size_t count; /* Stripes so far. The map counts only those up to the end of a batch. */
};

static enum status replay_stripe(void *context, const struct stripe *stripe, struct bytes note)
{
    struct replay *replay = context;
    struct map *map = replay->map;
    int64_t instant_ms = 0;

    map->turn = (int64_t)replay->count;
    map->log = memory_grow(map->log, replay->count, sizeof *stripe);
    map->log[replay->count++] = *stripe;

    enum status st =
        parcel_read_note(note, &map->volume->geometry, &stripe->id, map_set, map, &instant_ms);

    replay->is_past_it |= instant_ms > replay->until_ms;
    if (instant_ms && !replay->is_past_it) {
        map->log_count = replay->count;
        map->time_ms = instant_ms;
    }
    return st;
}

enum status map_open_until(struct disk *disk, const struct volume *volume, int64_t until_ms,
                           struct failure *doubt, struct map **out)
{
    enum status st = map_open_at(disk, volume, &volume->checkpoint, out);
    struct replay replay = {.map = *out, .until_ms = until_ms};

    if (st != ST_OK || !volume->is_open)
        return st;
    st = chain_follow(disk, &volume->log, volume->log_first, replay_stripe, &replay, doubt);
    if (st == ST_OK) {
        sql_run(replay.map->later, "DELETE FROM later WHERE turn >= ?", "i",
                SQL_INT(replay.map->log_count));
        replay.map->turn = TURN_OF_MOVES;
        st = sql_status(replay.map->later);
    }
    if (st != ST_OK) {
        map_close(*out);
        *out = NULL;
        status_prefix("cannot read the log of volume %s", volume->name);
    }
    return st;
}

/* Hosts do not record when a block came, so a view of the past has the later log too. */
enum status map_open_newest(struct disk *disk, const struct volume *volume, struct failure *doubt,
                            struct map **out)
{
    int64_t as_of_ms = disk_home(disk)->as_of_ms;

    return map_open_until(disk, volume, as_of_ms ? as_of_ms : INT64_MAX, doubt, out);
}

const struct volume *map_volume(const struct map *map)
{
    return map->volume;
}

int64_t map_time_ms(const struct map *map)
{
    return map->time_ms;
}

uint32_t map_log_end(const struct map *map)
{
    return map->volume->log_first + (uint32_t)map->log_count;
}

static enum status find_stripe(void *source, const struct stripe_id *id, struct stripe *out)
{
    const struct map *map = source;
    uint32_t first = map->volume->log_first;

    if (!version_equal(&id->version, &map->volume->log.version) || id->number < first ||
        id->number - first >= map->log_count)
        return disk_stripe(map->disk, id, out);
    *out = map->log[id->number - first];
    return ST_OK;
}

struct fetcher *map_fetcher(struct map *map, struct fetcher_client client)
{
    client.find = find_stripe;
    client.source = map;
    return fetcher_new(map->disk, &client);
}

static void stash(const struct map *map, const struct extent *extent, struct bytes leaf)
{
    stash_put(disk_home(map->disk), &map->volume->log.tenant, extent, leaf);
}

static bool unstash(struct map *map, const struct extent *extent)
{
    map->bytes.size = 0;
    return !extent->size ||
           stash_get(disk_home(map->disk), &map->volume->log.tenant, extent, &map->bytes);
}

/* A leaf that cannot be had is only an error once it is needed. */
static enum status stash_fetched(void *map, const struct want *want, enum status outcome,
                                 struct bytes stored)
{
    if (outcome == ST_OK)
        stash(map, &want->slot.extent, stored);
    return ST_OK;
}

/* Those from `first` up to `end` that are in `only`, or all of them if that is NULL. */
static enum status fetch_ahead(struct map *map, uint32_t first, uint32_t end,
                               const struct bitset *only)
{
    struct fetcher *fetcher =
        map_fetcher(map, (struct fetcher_client){.deliver = stash_fetched, .context = map});
    struct wants wants = {0};

    for (uint32_t leaf = first; leaf < end; leaf++)
        if ((!only || bitset_has(only, leaf)) && !unstash(map, &map->base->leaves[leaf]))
            wants_add(&wants, leaf, &(struct slot){.extent = map->base->leaves[leaf]});

    enum status st = fetcher_run(fetcher, &wants);

    fetcher_free(fetcher);
    return st;
}

static enum status read_leaf(struct map *map, uint32_t leaf, struct slot *slots)
{
    const struct geometry *geometry = &map->volume->geometry;
    const struct extent *extent = &map->base->leaves[leaf];
    struct range blocks = geometry_leaf(geometry, leaf);
    enum status st = ST_OK;

    if (!unstash(map, extent) && (st = disk_read(map->disk, extent, &map->bytes)) == ST_OK)
        stash(map, extent, buffer_bytes(&map->bytes));
    if (st == ST_OK)
        st = leaf_decode(buffer_bytes(&map->bytes), geometry->block_bytes, slots,
                         blocks.end - blocks.first);
    if (st != ST_OK)
        return fail_within(st, "cannot read the map of volume %s", map->volume->name);

    struct sql_rows *rows = sql_query(
        map->later,
        "SELECT block, slot FROM later WHERE block >= ? AND block < ? ORDER BY block, turn", "ii",
        SQL_INT(blocks.first), SQL_INT(blocks.end));

    while (sql_next(rows))
        sql_copy(rows, 1, &slots[sql_int(rows, 0) - blocks.first], sizeof *slots);
    return sql_status(map->later);
}

/* `out` lasts until the next call. */
static enum status load_leaf(struct map *map, uint32_t leaf, const struct slot **out)
{
    struct loaded_leaf *loaded = &map->loaded[leaf % map->loaded_count];
    enum status st = ST_OK;

    if (!loaded->slots || loaded->leaf != leaf) {
        loaded->slots =
            memory_resize(loaded->slots, map->volume->geometry.leaf_blocks * sizeof(struct slot));
        st = read_leaf(map, leaf, loaded->slots);
        loaded->leaf = st == ST_OK ? leaf : UINT32_MAX;
    }
    *out = loaded->slots;
    return st;
}

enum status map_each(struct map *map, struct range blocks, slot_visitor *visit, void *context)
{
    uint32_t leaf_blocks = map->volume->geometry.leaf_blocks;
    uint32_t first = blocks.first / leaf_blocks, end = (blocks.end + leaf_blocks - 1) / leaf_blocks;
    enum status st = ST_OK;

    for (uint32_t leaf = first; st == ST_OK && leaf < end; leaf++) {
        const struct slot *slots = NULL;

        if (end - leaf > 1 && (leaf - first) % LEAVES_AHEAD == 0)
            st = fetch_ahead(map, leaf, MIN(leaf + LEAVES_AHEAD, end), NULL);
        if (st == ST_OK)
            st = load_leaf(map, leaf, &slots);
        for (uint32_t block = MAX(leaf * leaf_blocks, blocks.first);
             st == ST_OK && block < MIN((leaf + 1) * leaf_blocks, blocks.end); block++)
            st = visit(context, block, &slots[block % leaf_blocks]);
    }
    return st;
}

/* Leaves that wait for their stripe. */
struct sheaf {
    struct buffer bytes;
    struct wants leaves;
};

/* Small pages, since a leaf is often read alone. */
static enum status send_sheaf(struct map *map, struct draft *draft, struct sheaf *sheaf,
                              struct instant *instant)
{
    struct stripe_id stripe = {0};
    enum status st = sheaf->bytes.size ? tenancy_write(draft, buffer_bytes(&sheaf->bytes),
                                                       VOLUME_SHIFT_MIN, LANE_METADATA, &stripe)
                                       : ST_OK;

    for (size_t i = 0; st == ST_OK && i < sheaf->leaves.count; i++) {
        struct extent *extent = &instant->leaves[sheaf->leaves.items[i].number];

        *extent = sheaf->leaves.items[i].slot.extent;
        extent->stripe = stripe;
        if (extent->size)
            stash(map, extent,
                  bytes_slice(buffer_bytes(&sheaf->bytes), extent->offset, extent->size));
    }
    sheaf->bytes.size = sheaf->leaves.count = 0;
    return st;
}

enum status map_store(struct map *map, struct draft *draft, struct instant *instant)
{
    const struct geometry *geometry = &map->volume->geometry;
    struct shape shape = draft_totals(draft).shape;
    struct sheaf sheaf = {0};
    enum status st = fetch_ahead(map, 0, geometry->leaves, &map->touched);

    for (size_t i = 0; st == ST_OK && i < map->log_count; i++)
        st = tenancy_adopt(draft, &map->log[i]);
    for (uint32_t leaf = bitset_next(&map->touched, 0); st == ST_OK && leaf < geometry->leaves;
         leaf = bitset_next(&map->touched, leaf + 1)) {
        struct range blocks = geometry_leaf(geometry, leaf);
        struct slot place = {.extent.offset = (uint32_t)sheaf.bytes.size};
        const struct slot *slots;

        if ((st = load_leaf(map, leaf, &slots)) != ST_OK)
            break;
        leaf_encode(slots, blocks.end - blocks.first, &sheaf.bytes);
        place.extent.size = (uint32_t)sheaf.bytes.size - place.extent.offset;
        wants_add(&sheaf.leaves, leaf, &place);
        if (sheaf.bytes.size >= stripe_bytes_usual(&shape))
            st = send_sheaf(map, draft, &sheaf, instant);
    }
    if (st == ST_OK)
        st = send_sheaf(map, draft, &sheaf, instant);
    instant->time_ms = map->time_ms;
    buffer_free(&sheaf.bytes);
    wants_free(&sheaf.leaves);
    return st;
}
