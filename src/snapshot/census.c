/* Marking live chunks, and sorting them by stripe. */
#include "src/snapshot/census.h"

#include "base/memory.h"
#include "base/sql.h"
#include "src/snapshot/trace.h"

#include <stdlib.h>
#include <string.h>

static const struct sql_schema schema = {
    .cache_bytes = 16 * MIB,
    .tables = "CREATE TABLE marked(id BLOB PRIMARY KEY, hot INT) WITHOUT ROWID;"
              "CREATE TABLE dead(id BLOB);"
              "CREATE TABLE live(stripe BLOB, place INT, chunk BLOB)",
};

struct census {
    struct disk *disk;
    const struct observer *observer;
    struct sql *sql;
    struct progress progress;
    const struct snapshot *snapshot; /* The one being traced. */
    bool hot;
    uint64_t matched; /* Marked chunks that the catalog has. */
};

static enum status mark(void *context, const struct digest *id, const char *path, bool *troubled)
{
    struct census *census = context;

    (void)path, (void)troubled;
    sql_run(census->sql, "INSERT OR IGNORE INTO marked VALUES(?, ?)", "bi", digest_bytes(id),
            SQL_INT(census->hot));
    return sql_status(census->sql);
}

static enum status give_up(void *context, const char *path, enum status why)
{
    const struct census *census = context;

    return fail_within(why, "nothing was deleted, since %s in snapshot %.8s cannot be read%s", path,
                       census->snapshot->id,
                       why == ST_NO_QUORUM ? "" : " (back up again, or forget that snapshot)");
}

/* The hot ones go first, so that a chunk keeps the mark that it gets first. */
static enum status mark_all(struct census *census, struct library *library)
{
    struct snapshots snapshots = {0};
    struct trace *trace = NULL;
    enum status st = snapshots_load(census->disk, &snapshots);

    if (st == ST_OK)
        st = trace_new(library, &(struct trace_listener){census, mark, give_up}, &trace);
    census->progress.total_files = snapshots.count;
    for (int hot = 1; hot >= 0; hot--)
        for (size_t i = 0; st == ST_OK && i < snapshots.count; i++) {
            struct node root = snapshot_root(&snapshots.items[i]);

            if (snapshots_is_current(&snapshots, i) != hot)
                continue;
            census->snapshot = &snapshots.items[i];
            census->hot = hot;
            st = trace_tree(trace, &root);
            census->progress.files++;
            census->observer->progress(census->observer->context, &census->progress);
        }
    trace_free(trace);
    snapshots_free(&snapshots);
    return st;
}

/* The rows never leave this process, so a struct can go in as it is. */
static enum status sort_entry(void *context, const struct entry *entry)
{
    struct census *census = context;
    int64_t mark =
        sql_number(census->sql, "SELECT 1 + hot FROM marked WHERE id = ?", "b", entry->key);
    uint8_t stripe[STRIPE_ID_BYTES];
    struct live_chunk chunk;
    struct stripe listed;

    memset(&chunk, 0, sizeof chunk);

    enum status st = location_of_entry(entry, &chunk.location);

    if (st == ST_OK && mark &&
        (st = disk_stripe(census->disk, &entry->extent.stripe, &listed)) == ST_MISSING)
        return ST_OK; /* It stays unmatched, which check_all_listed() notices. */
    if (st != ST_OK)
        return st;
    memcpy(chunk.id.bytes, entry->key.data, DIGEST_BYTES);
    chunk.hot = mark == 2;
    stripe_id_pack(&entry->extent.stripe, stripe);
    census->matched += mark > 0;
    if (mark)
        sql_run(census->sql, "INSERT INTO live VALUES(?, ?, ?)", "bib",
                bytes_at(stripe, sizeof stripe),
                SQL_INT(entry->extent.offset) << 32 | chunk.location.offset,
                bytes_at(&chunk, sizeof chunk));
    else
        sql_run(census->sql, "INSERT INTO dead VALUES(?)", "b", entry->key);
    return sql_status(census->sql);
}

/* A chunk that is needed and not listed means a damaged cache, or worse. Its stripe would look
 * dead. */
static enum status check_all_listed(struct census *census)
{
    int64_t marked = sql_number(census->sql, "SELECT count(*) FROM marked", "");
    enum status st = sql_status(census->sql);

    if (st == ST_OK && (uint64_t)marked != census->matched)
        return fail(ST_CACHE, "nothing was deleted, since snapshots need chunks that the catalog "
                              "does not list; `kith check` names them");
    return st;
}

enum status census_take(struct library *library, const struct observer *observer,
                        struct census **out)
{
    struct census *census = memory_zeroed(1, sizeof *census);
    enum status st = sql_open_scratch(&schema, &census->sql);

    census->disk = library_disk(library);
    census->observer = observer;
    if (st == ST_OK)
        st = mark_all(census, library);
    if (st == ST_OK)
        st = disk_each(census->disk, KIND_CHUNK, sort_entry, census);
    if (st == ST_OK)
        st = check_all_listed(census);
    if (st == ST_OK) {
        /* With the chunks in it, going through the stripes reads the file in order. */
        sql_run(census->sql, "CREATE INDEX places ON live(stripe, place, chunk)", "");
        st = sql_status(census->sql);
    }
    *out = st == ST_OK ? census : NULL;
    if (st != ST_OK)
        census_free(census);
    return st;
}

void census_free(struct census *census)
{
    if (census)
        sql_close(census->sql);
    free(census);
}

enum status census_each_dead(struct census *census, dead_chunk_visitor *visit, void *context)
{
    struct sql_rows *rows = sql_query(census->sql, "SELECT id FROM dead", "");
    enum status st = ST_OK;

    for (struct digest id; st == ST_OK && sql_next(rows);) {
        sql_copy(rows, 0, &id, sizeof id);
        st = visit(context, &id);
    }
    sql_done(rows);
    return st == ST_OK ? sql_status(census->sql) : st;
}

enum status census_chunks_in(struct census *census, const struct stripe_id *stripe,
                             struct live_chunk **chunks, size_t *count)
{
    uint8_t key[STRIPE_ID_BYTES];

    stripe_id_pack(stripe, key);

    struct sql_rows *rows =
        sql_query(census->sql, "SELECT chunk FROM live WHERE stripe = ? ORDER BY place", "b",
                  bytes_at(key, sizeof key));

    *chunks = NULL;
    for (*count = 0; sql_next(rows); ++*count) {
        *chunks = memory_grow(*chunks, *count, sizeof **chunks);
        sql_copy(rows, 0, &(*chunks)[*count], sizeof **chunks);
    }
    return sql_status(census->sql);
}

struct stripe_visit {
    struct census *census;
    stripe_use_visitor *visit;
    void *context;
};

/* A chunk's stored size is taken as its share of its frame's, rounded up so that none counts
 * as 0. */
static void add_up(const struct live_chunk *chunks, size_t count, struct stripe_use *use)
{
    const struct extent *last_hot = NULL;

    for (const struct live_chunk *chunk = chunks; count && chunk < chunks + count; chunk++) {
        const struct location *at = &chunk->location;
        uint64_t bytes =
            ((uint64_t)at->frame.size * at->size + at->frame_size - 1) / at->frame_size;

        use->live_bytes += bytes;
        use->hot_bytes += chunk->hot ? bytes : 0;
        if (chunk->hot && (!last_hot || !extent_equal(last_hot, &at->frame))) {
            use->hot_frame_bytes += at->frame.size;
            last_hot = &at->frame;
        }
    }
    use->live_bytes = MIN(use->live_bytes, use->stripe.bytes);
    use->hot_bytes = MIN(use->hot_bytes, use->hot_frame_bytes);
}

static enum status visit_stripe(void *context, const struct entry *entry)
{
    const struct stripe_visit *visit = context;
    struct stripe_use use = {0};
    struct live_chunk *chunks = NULL;
    size_t count = 0;
    enum status st = entry_to_stripe(entry, &use.stripe);

    if (st == ST_OK)
        st = census_chunks_in(visit->census, &use.stripe.id, &chunks, &count);
    add_up(chunks, count, &use);
    free(chunks);
    return st == ST_OK ? visit->visit(visit->context, &use) : st;
}

enum status census_each_stripe(struct census *census, stripe_use_visitor *visit, void *context)
{
    return disk_each(census->disk, KIND_STRIPE, visit_stripe,
                     &(struct stripe_visit){census, visit, context});
}
