/* The catalog's table and its state. */
#include "store/disk/catalog_parts.h"

#include "base/crypto.h"
#include "base/memory.h"

#include <stdlib.h>

/* SQLite does not notice a flipped bit within a row. One that got into a checkpoint, or misled a
 * sweep, would harm the backup itself, so rows carry checksums. An entry's is stored less its
 * sequence, which lets SQL change the two together. */
#define TABLES                                                                                  \
    "CREATE TABLE entry(key BLOB PRIMARY KEY, body BLOB, sequence INT, sum INT) WITHOUT ROWID;" \
    "CREATE TABLE bands(first BLOB PRIMARY KEY, body BLOB, sum INT) WITHOUT ROWID;"             \
    "CREATE TABLE state(log BLOB, sequence INT, removals INT, unsaved INT, synced INT,"         \
    "  changes INT, root BLOB, sum INT);"                                                       \
    "INSERT INTO state VALUES(x'00', 0, 0, 0, 0, 0, NULL, 0)"

static const struct sql_schema schema = {1, TABLES, 4 * MIB};

/* 0 for the state of a new catalog. */
static int64_t sum_of_state(struct bytes log, const struct catalog_state *state)
{
    uint64_t seed = (uint64_t)state->sequence << 1 | state->unsaved;

    return seed || state->log.count ? (uint32_t)checksum_of(log, seed) : 0;
}

int64_t catalog_sum(struct bytes key, struct bytes body, int64_t sequence)
{
    return (int64_t)((uint32_t)checksum_of(body, checksum_of(key, 0)) - (uint64_t)sequence);
}

static void load_state(struct catalog *catalog)
{
    struct catalog_state *state = &catalog->state;
    struct sql_rows *rows =
        sql_query(catalog->sql,
                  "SELECT log, sequence, removals, unsaved, synced, changes, sum FROM state", "");
    bool found = sql_next(rows);
    struct cursor in = cursor_over(found ? sql_bytes(rows, 0) : bytes_at(NULL, 0));

    log_read(&in, &state->log);
    if (found) {
        state->sequence = (uint32_t)sql_int(rows, 1);
        state->removals = (uint64_t)sql_int(rows, 2);
        state->unsaved = sql_int(rows, 3);
        state->synced = sql_int(rows, 4);
        state->changes = (uint64_t)sql_int(rows, 5);
        cursor_require(&in, sql_int(rows, 6) == sum_of_state(sql_bytes(rows, 0), state),
                       "its checksum is wrong");
    }
    if (cursor_finish(&in) != ST_OK)
        failure_keep(&catalog->damage, fail(ST_CACHE, "the cached catalog is damaged"));
    sql_done(rows);
    catalog->is_blank =
        sql_number(catalog->sql,
                   "SELECT NOT (EXISTS(SELECT 1 FROM entry) OR EXISTS(SELECT 1 FROM bands))", "");
}

enum status catalog_status(struct catalog *catalog)
{
    enum status st = sql_status(catalog->sql);

    if (st == ST_OK)
        st = failure_raise(&catalog->damage);
    catalog->damage.status = ST_OK;
    return st;
}

enum status catalog_refresh(struct catalog *catalog)
{
    sql_freeze(catalog->sql);
    load_state(catalog);
    return catalog_status(catalog);
}

enum status catalog_open(const struct env *env, const char *path, struct catalog **out)
{
    struct catalog *catalog = memory_zeroed(1, sizeof *catalog);
    enum status st = path ? sql_open(env, path, &schema, &catalog->sql)
                          : sql_open_scratch(&schema, &catalog->sql);

    catalog->is_private = !path;
    if (st == ST_OK)
        st = catalog_refresh(catalog);
    *out = st == ST_OK ? catalog : NULL;
    if (st != ST_OK)
        catalog_close(catalog);
    return st;
}

void catalog_close(struct catalog *catalog)
{
    if (!catalog)
        return;
    sql_close(catalog->sql);
    rows_free(&catalog->recent);
    free(catalog->sieve);
    inventory_free(&catalog->changed);
    buffer_free(&catalog->key);
    buffer_free(&catalog->body);
    buffer_free(&catalog->found_key);
    buffer_free(&catalog->found_body);
    free(catalog);
}

void catalog_begin(struct catalog *catalog)
{
    sql_begin(catalog->sql);
    load_state(catalog);
}

enum status catalog_end(struct catalog *catalog, enum status so_far)
{
    const struct catalog_state *state = &catalog->state;
    struct failure first = {0};

    failure_keep(&first, so_far);
    if (so_far == ST_OK)
        failure_keep(&first, catalog_gather_bands(catalog));
    inventory_free(&catalog->changed);
    failure_keep(&first, catalog_status(catalog));
    catalog->body.size = 0;
    log_write(&catalog->body, &state->log);
    sql_run(catalog->sql,
            "UPDATE state SET log = ?, sequence = ?, removals = ?, unsaved = ?, synced = ?,"
            "  changes = ?, sum = ?",
            "biiiiii", buffer_bytes(&catalog->body), SQL_INT(state->sequence),
            SQL_INT(state->removals), SQL_INT(state->unsaved), SQL_INT(state->synced),
            SQL_INT(state->changes), sum_of_state(buffer_bytes(&catalog->body), state));
    failure_keep(&first, sql_end(catalog->sql, failure_raise(&first)));
    failure_keep(&first, catalog_refresh(catalog));
    return failure_raise(&first);
}

struct catalog_state *catalog_state(struct catalog *catalog)
{
    return &catalog->state;
}

static struct bytes whole_key(struct buffer *room, uint8_t kind, struct bytes key)
{
    room->size = 0;
    buffer_u8(room, kind);
    buffer_add_bytes(room, key);
    return buffer_bytes(room);
}

static bool note_damage(struct catalog *catalog)
{
    failure_keep(&catalog->damage, fail(ST_CACHE, "the cached catalog has a damaged entry"));
    return false;
}

/* From a query for all the columns. */
static bool read_row(struct catalog *catalog, struct sql_rows *rows, struct row *out)
{
    *out = (struct row){sql_bytes(rows, 0), sql_bytes(rows, 1), sql_int(rows, 2)};
    return (out->key.size && sql_int(rows, 3) == catalog_sum(out->key, out->body, out->sequence)) ||
           note_damage(catalog);
}

static bool decode(struct catalog *catalog, const struct row *row, struct entry *out)
{
    out->kind = row->key.data[0];
    out->key = bytes_slice(row->key, 1, row->key.size - 1);
    out->sequence = row->sequence;
    return entry_decode_body(row->body, out) == ST_OK || note_damage(catalog);
}

/* So that what is found outlives the query, and any change to the recent rows. */
static bool decode_copy(struct catalog *catalog, struct row row, struct entry *out)
{
    buffer_set(&catalog->found_body, row.body);
    row.key = buffer_bytes(&catalog->found_key);
    row.body = buffer_bytes(&catalog->found_body);
    return decode(catalog, &row, out) && !out->removed;
}

bool catalog_get(struct catalog *catalog, uint8_t kind, struct bytes key, struct entry *out)
{
    struct bytes whole = whole_key(&catalog->found_key, kind, key);
    struct row row;

    if (rows_get(&catalog->recent, whole, &row))
        return decode_copy(catalog, row, out);
    if (!catalog_table_may_have(catalog, whole))
        return false;

    struct sql_rows *rows =
        sql_query(catalog->sql, "SELECT * FROM entry WHERE key = ?", "b", whole);

    if (!sql_next(rows)) {
        catalog_check_absence(catalog, (struct entry){.kind = kind, .key = key});
        return false;
    }

    bool found = read_row(catalog, rows, &row) && decode_copy(catalog, row, out);

    sql_done(rows);
    return found;
}

bool catalog_find_stripe(struct catalog *catalog, const struct stripe_id *id, struct stripe *out)
{
    uint8_t key[STRIPE_ID_BYTES];
    struct entry entry;

    stripe_id_pack(id, key);
    return catalog_get(catalog, KIND_STRIPE, bytes_at(key, sizeof key), &entry) &&
           entry_to_stripe(&entry, out) == ST_OK;
}

bool catalog_is_released(struct catalog *catalog, const struct stripe_id *stripe)
{
    uint8_t key[STRIPE_ID_BYTES];
    struct entry entry;

    stripe_id_pack(stripe, key);
    return catalog_get(catalog, KIND_RELEASED, bytes_at(key, sizeof key), &entry);
}

bool catalog_is_chained(struct catalog *catalog, const struct stripe_id *stripe)
{
    struct entry entry;

    return catalog_get(catalog, KIND_CHAIN, bytes_at(&stripe->version, VERSION_BYTES), &entry);
}

/* Counts the change, and yields the row that makes it. */
static struct row change(struct catalog *catalog, const struct entry *entry)
{
    struct catalog_state *state = &catalog->state;

    if (!(entry->kind & KIND_TENANT) && entry->kind != KIND_COMMIT &&
        entry->kind != KIND_RELEASED) {
        state->changes++;
        state->removals += entry->removed && !(entry->kind & KIND_ANCHOR);
    }
    catalog_note_change(catalog, entry);
    state->unsaved |= entry->sequence == SEQUENCE_UNSAVED;
    if (entry->kind == KIND_COMMIT && entry->key.size == VERSION_BYTES)
        state->sequence = MAX(state->sequence, (uint32_t)load_be(entry->key.data, 4));
    catalog->body.size = 0;
    entry_write_body(&catalog->body, entry);
    return (struct row){whole_key(&catalog->key, entry->kind, entry->key),
                        buffer_bytes(&catalog->body), entry->sequence};
}

void catalog_put(struct catalog *catalog, const struct entry *entry)
{
    struct row row = change(catalog, entry);

    if (catalog->is_private)
        catalog_keep_row(catalog, &row);
    else
        catalog_write_row(catalog, &row);
}

void catalog_apply(struct catalog *catalog, const struct entry *entry)
{
    struct row row = change(catalog, entry);

    catalog_table_will_have(catalog, row.key);
    sql_run(catalog_table(catalog),
            "INSERT INTO entry VALUES(?1, ?2, ?3, ?4) ON CONFLICT DO UPDATE"
            "  SET body = ?2, sequence = ?3, sum = ?4 WHERE sequence <= 0xffffffff",
            "bbii", row.key, row.body, row.sequence, catalog_sum(row.key, row.body, row.sequence));
}

/* Which rows to visit, and how. */
struct visit {
    const struct bytes *first, *last;
    int64_t since;
    bool with_removals;
    entry_visitor *visitor; /* May be NULL. */
    void *context;
};

static enum status visit_row(struct catalog *catalog, const struct visit *visit,
                             const struct row *row)
{
    struct entry entry;
    bool wanted = decode(catalog, row, &entry) && entry.sequence >= visit->since &&
                  (visit->with_removals || !entry.removed);

    return wanted && visit->visitor ? visit->visitor(visit->context, &entry) : ST_OK;
}

static enum status visit_recent(struct catalog *catalog, const struct visit *visit)
{
    struct row_walk walk = rows_walk(&catalog->recent, visit->first, visit->last);
    enum status st = ST_OK;

    for (struct row row; st == ST_OK && row_walk_next(&walk, &row);)
        st = visit_row(catalog, visit, &row);
    row_walk_free(&walk);
    return st;
}

/* Damage may make a sequence NULL, and such a row must reach its checksum all the same. */
static enum status visit_table(struct catalog *catalog, const struct visit *visit)
{
    struct sql *sql = catalog_table(catalog);
    struct sql_rows *rows =
        visit->first ? sql_query(sql, "SELECT * FROM entry WHERE key BETWEEN ? AND ? ORDER BY key",
                                 "bb", *visit->first, *visit->last)
                     : sql_query(sql, "SELECT * FROM entry WHERE (sequence < ?) IS NOT TRUE", "i",
                                 visit->since);
    enum status st = ST_OK;

    for (struct row row; st == ST_OK && sql_next(rows);)
        if (read_row(catalog, rows, &row))
            st = visit_row(catalog, visit, &row);
    sql_done(rows);
    return st;
}

static enum status visit_all(struct catalog *catalog, const struct visit *visit)
{
    enum status st = catalog->is_private && catalog->is_blank ? visit_recent(catalog, visit)
                                                              : visit_table(catalog, visit);

    return st == ST_OK ? catalog_status(catalog) : st;
}

enum status catalog_each_between(struct catalog *catalog, struct bytes first, struct bytes last,
                                 entry_visitor *visit, void *context)
{
    return visit_all(catalog, &(struct visit){&first, &last, .visitor = visit, .context = context});
}

enum status catalog_each(struct catalog *catalog, uint8_t kind, entry_visitor *visit, void *context)
{
    /* No key is as long as `end`, so that comes after all of the kind. */
    uint8_t end[ENTRY_KEY_MAX + 2];

    for (size_t i = 0; i < sizeof end; i++)
        end[i] = i ? UINT8_MAX : kind;
    return catalog_each_between(catalog, bytes_at(end, 1), bytes_at(end, sizeof end), visit,
                                context);
}

enum status catalog_each_since(struct catalog *catalog, int64_t sequence, entry_visitor *visit,
                               void *context)
{
    return visit_all(catalog, &(struct visit){.since = sequence,
                                              .with_removals = true,
                                              .visitor = visit,
                                              .context = context});
}

enum status catalog_verify(struct catalog *catalog)
{
    enum status st = catalog_each_since(catalog, INT64_MIN, NULL, NULL);

    return st == ST_OK ? catalog_each_band(catalog, NULL, NULL) : st;
}

void catalog_purge(struct catalog *catalog)
{
    sql_run(catalog_table(catalog), "DELETE FROM entry WHERE length(body) = 0", "");
}

void catalog_clear(struct catalog *catalog)
{
    catalog_note_all_changed(catalog);
    sql_run(catalog_table(catalog), "DELETE FROM entry WHERE sequence < ?", "i", SEQUENCE_UNSAVED);
    catalog->state.changes++;
    catalog->state.removals++;
}

void catalog_stamp(struct catalog *catalog, uint32_t sequence)
{
    if (catalog->state.unsaved)
        sql_run(catalog_table(catalog),
                "UPDATE entry SET sequence = ?1, sum = sum + ?2 - ?1 WHERE sequence = ?2", "ii",
                SQL_INT(sequence), SEQUENCE_UNSAVED);
    catalog->state.unsaved = false;
}

bool catalog_root(struct catalog *catalog, struct buffer *out)
{
    return sql_blob(catalog->sql, out, "SELECT root FROM state", "") && out->size > 0;
}

void catalog_set_root(struct catalog *catalog, struct bytes root)
{
    sql_run(catalog->sql, "UPDATE state SET root = ?", "b", root);
}
