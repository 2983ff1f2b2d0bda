/* Adding up slots and leaves by stripe. */
#include "src/volume/usage.h"

#include "base/memory.h"
#include "base/sql.h"
#include "src/volume/history.h"

#include <stdlib.h>

static const struct sql_schema schema = {
    .cache_bytes = 8 * MIB,
    .tables = "CREATE TABLE used(stripe BLOB PRIMARY KEY, live INT, pinned INT) WITHOUT ROWID;"
              "CREATE TABLE leaf(stripe BLOB, place INT, pinned INT,"
              "  PRIMARY KEY(stripe, place, pinned)) WITHOUT ROWID",
};

struct usage_table {
    struct revision *revision;
    struct sql *sql;
    bool pinning;      /* A snapshot is being counted. */
    struct extent run; /* Slots in one stripe, with their sizes added up. */
    uint64_t listed;   /* Used stripes that the catalog has. */
};

struct packed_id {
    uint8_t bytes[STRIPE_ID_BYTES];
};

static struct bytes pack(const struct stripe_id *id, struct packed_id *room)
{
    stripe_id_pack(id, room->bytes);
    return bytes_at(room->bytes, STRIPE_ID_BYTES);
}

static void count(struct usage_table *table, const struct extent *extent)
{
    struct packed_id id;

    if (extent->size)
        sql_run(table->sql,
                "INSERT INTO used VALUES(?1, ?2, ?3)"
                "  ON CONFLICT DO UPDATE SET live = live + ?2, pinned = pinned | ?3",
                "bii", pack(&extent->stripe, &id), SQL_INT(table->pinning ? 0 : extent->size),
                SQL_INT(table->pinning));
}

static enum status count_slot(void *context, uint32_t block, const struct slot *slot)
{
    struct usage_table *table = context;

    (void)block;
    if (slot->extent.size && !stripe_id_equal(&slot->extent.stripe, &table->run.stripe)) {
        count(table, &table->run);
        table->run = (struct extent){.stripe = slot->extent.stripe};
    }
    table->run.size += slot->extent.size;
    return ST_OK;
}

/* Returns false if there is nothing in it to count, or that has been done. */
static bool count_leaf(struct usage_table *table, const struct extent *leaf)
{
    struct packed_id id;
    bool is_new =
        leaf->size &&
        sql_number(table->sql, "INSERT OR IGNORE INTO leaf VALUES(?, ?, ?) RETURNING 1", "bii",
                   pack(&leaf->stripe, &id), SQL_INT(leaf->offset), SQL_INT(table->pinning));

    if (is_new)
        count(table, leaf);
    return is_new;
}

static enum status count_instant(struct usage_table *table, const struct instant *instant,
                                 struct map *map)
{
    const struct geometry *geometry = &table->revision->volume.geometry;
    enum status st = ST_OK;

    for (uint32_t first = 0, end; st == ST_OK && first < geometry->leaves; first = end + 1) {
        for (end = first; end < geometry->leaves && count_leaf(table, &instant->leaves[end]);)
            end++;
        if (end > first)
            st = map_each(map,
                          (struct range){geometry_leaf(geometry, first).first,
                                         geometry_leaf(geometry, end - 1).end},
                          count_slot, table);
    }
    count(table, &table->run);
    table->run.size = 0;
    return st == ST_OK ? sql_status(table->sql) : st;
}

static enum status count_snapshot(struct usage_table *table, const struct snapshot *snapshot)
{
    struct revision *revision = table->revision;
    struct instant instant = {0};
    struct map *map = NULL;
    enum status st = history_instant(revision->disk, &revision->volume, snapshot, &instant);

    if (st == ST_OK)
        st = map_open_at(revision->disk, &revision->volume, &instant, &map);
    if (st == ST_OK)
        st = count_instant(table, &instant, map);
    map_close(map);
    free(instant.leaves);
    return st == ST_OK ? st : fail_within(st, "in snapshot %.8s", snapshot->id);
}

static enum status count_listed(void *context, const struct stripe_usage *usage)
{
    struct usage_table *table = context;

    table->listed += usage->live_bytes || usage->is_pinned;
    return ST_OK;
}

/* A stripe that is needed and not listed means a damaged cache, or worse. */
static enum status check_all_listed(struct usage_table *table)
{
    enum status st = usage_each(table, count_listed, table);

    if (st == ST_OK &&
        (uint64_t)sql_number(table->sql, "SELECT count(*) FROM used", "") != table->listed)
        return fail(ST_CACHE, "it needs stripes that the catalog does not list");
    return st;
}

enum status usage_take(struct revision *revision, struct usage_table **out)
{
    struct usage_table *table = memory_zeroed(1, sizeof *table);
    struct snapshots snapshots = {0};
    enum status st = sql_open_scratch(&schema, &table->sql);

    table->revision = revision;
    if (st == ST_OK)
        st = count_instant(table, &revision->volume.checkpoint, revision->map);
    if (st == ST_OK)
        st = history_list(revision->disk, &revision->volume, &snapshots);
    table->pinning = true;
    for (size_t i = 0; st == ST_OK && i < snapshots.count; i++)
        st = count_snapshot(table, &snapshots.items[i]);
    if (st == ST_OK)
        st = check_all_listed(table);
    snapshots_free(&snapshots);
    *out = st == ST_OK ? table : NULL;
    if (st == ST_OK)
        return st;
    usage_free(table);
    return fail_within(st, "nothing of volume %s was deleted", revision->volume.name);
}

void usage_free(struct usage_table *table)
{
    if (table)
        sql_close(table->sql);
    free(table);
}

struct visit {
    struct usage_table *table;
    usage_visitor *visit;
    void *context;
};

static enum status visit_stripe(void *context, const struct stripe *stripe)
{
    const struct visit *visit = context;
    struct packed_id id;
    int64_t both =
        sql_number(visit->table->sql, "SELECT 2 * live + pinned FROM used WHERE stripe = ?", "b",
                   pack(&stripe->id, &id));
    enum status st = sql_status(visit->table->sql);

    if (st != ST_OK)
        return st;
    return visit->visit(visit->context,
                        &(struct stripe_usage){*stripe, (uint64_t)both / 2, both % 2});
}

enum status usage_each(struct usage_table *table, usage_visitor *visit, void *context)
{
    return tenancy_each_stripe(table->revision->disk, &table->revision->id, visit_stripe,
                               &(struct visit){table, visit, context});
}

bool usage_has_leaf(struct usage_table *table, const struct extent *extent)
{
    struct packed_id id;

    return sql_number(table->sql, "SELECT 1 FROM leaf WHERE stripe = ? AND place = ?", "bi",
                      pack(&extent->stripe, &id), SQL_INT(extent->offset));
}
