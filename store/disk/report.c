/* Partners' reports in SQLite. Each part is saved apart, by the process that has learned it. */
#include "store/disk/report.h"

#include "base/memory.h"
#include "base/sql.h"

#include <stdio.h>
#include <stdlib.h>

/* Fractions are stored as whole millionths. */
#define MILLION 1e6
#define READS_COUNTED_MAX 10000

static const struct sql_schema schema = {
    .version = 1,
    .cache_bytes = 256 * KIB,
    .tables =
        "CREATE TABLE holdings(partner BLOB PRIMARY KEY, asked INT, content BLOB);"
        "CREATE TABLE presence(partner BLOB PRIMARY KEY, seen INT, away INT, why BLOB);"
        "CREATE TABLE pace(partner BLOB PRIMARY KEY, up INT, up_us INT, down INT, down_us INT);"
        "CREATE TABLE pings(partner BLOB PRIMARY KEY, sent INT, answered INT, hungry INT);"
        "CREATE TABLE damage(partner BLOB, address BLOB, PRIMARY KEY(partner, address))"
        "  WITHOUT ROWID;"
        "CREATE TABLE reads(stripe BLOB PRIMARY KEY, runs INT) WITHOUT ROWID",
};

struct report_store {
    const struct env *env;
    char *path;
    struct sql *sql;
};

void report_free(struct report *report)
{
    inventory_free(&report->held);
    inventory_free(&report->vanished);
    inventory_free(&report->damaged);
}

enum status report_store_open(const struct env *env, const char *path, struct report_store **out)
{
    struct sql *sql;
    enum status st = sql_open(env, path, &schema, &sql);

    if (st == ST_CACHE && sql_discard(env, path) == ST_OK)
        st = sql_open(env, path, &schema, &sql);
    *out = NULL;
    if (st == ST_OK)
        *out = memory_copy(&(struct report_store){env, memory_string(path), sql}, sizeof **out);
    return st;
}

void report_store_close(struct report_store *store)
{
    if (!store)
        return;
    sql_close(store->sql);
    free(store->path);
    free(store);
}

/* Nothing fails for want of these reports. A damaged file is dropped, for the next run to remake.
 */
static void shrug(struct report_store *store, enum status st)
{
    if (st == ST_CACHE && sql_discard(store->env, store->path) == ST_OK)
        env_note(store->env, NOTE_DETAIL, "%s was damaged, and will be rebuilt", store->path);
    else if (st != ST_OK)
        env_note(store->env, NOTE_DETAIL, "%s", status_text());
}

static struct bytes key_of(const struct public_key *partner)
{
    return bytes_at(partner->bytes, KEY_BYTES);
}

static void write_inventory(struct buffer *out, const struct inventory *set)
{
    struct buffer swaths = {0};

    inventory_encode(set, &swaths);
    buffer_sized(out, buffer_bytes(&swaths));
    buffer_free(&swaths);
}

static void read_holdings(int64_t asked_ms, struct bytes content, struct report *out)
{
    struct cursor in = cursor_over(content);
    struct usage usage = usage_read(&in);
    struct mark mark = mark_read(&in);
    struct bytes held = cursor_sized(&in, content.size);
    struct bytes vanished = cursor_sized(&in, content.size);

    if (cursor_finish(&in) == ST_OK && inventory_apply(&out->held, held) == ST_OK &&
        inventory_apply(&out->vanished, vanished) == ST_OK) {
        out->asked_ms = asked_ms;
        out->usage = usage;
        out->mark = mark;
    } else {
        report_free(out);
    }
}

void report_load_damage(struct report_store *store, const struct public_key *partner,
                        struct report *out)
{
    struct sql_rows *rows =
        sql_query(store->sql, "SELECT address FROM damage WHERE partner = ?", "b", key_of(partner));

    inventory_free(&out->damaged);
    while (sql_next(rows)) {
        struct cursor in = cursor_over(sql_bytes(rows, 0));
        struct block_address address = block_address_read(&in);

        if (!in.fault)
            inventory_add(&out->damaged, &address);
    }
    shrug(store, sql_status(store->sql));
}

void report_load(struct report_store *store, const struct public_key *partner, struct report *out)
{
    struct sql_rows *rows = sql_query(
        store->sql,
        "SELECT asked, content, seen, away, why, up, up_us, down, down_us, sent, answered, hungry"
        "  FROM (SELECT ? AS partner) LEFT JOIN holdings USING(partner)"
        "  LEFT JOIN presence USING(partner) LEFT JOIN pace USING(partner)"
        "  LEFT JOIN pings USING(partner)",
        "b", key_of(partner));

    if (sql_next(rows)) {
        struct bytes why = sql_bytes(rows, 4);

        read_holdings(sql_int(rows, 0), sql_bytes(rows, 1), out);
        out->seen_ms = sql_int(rows, 2);
        out->away_since_ms = sql_int(rows, 3);
        snprintf(out->why_away, sizeof out->why_away, "%.*s", (int)why.size,
                 why.size ? (const char *)why.data : "");
        for (int i = 0; i < 2; i++)
            out->pace[i] = (struct pace){(double)sql_int(rows, 5 + 2 * i),
                                         (double)sql_int(rows, 6 + 2 * i) / MILLION};
        out->pings = (double)sql_int(rows, 9) / MILLION;
        out->pings_answered = (double)sql_int(rows, 10) / MILLION;
        out->hungry = sql_int(rows, 11);
    }
    sql_done(rows);
    report_load_damage(store, partner, out);
}

void report_save_holdings(struct report_store *store, const struct public_key *partner,
                          const struct report *report)
{
    struct buffer content = {0};

    usage_write(&content, &report->usage);
    mark_write(&content, &report->mark);
    write_inventory(&content, &report->held);
    write_inventory(&content, &report->vanished);
    sql_begin(store->sql);
    /* A time in the future means that the clock was set back, not that the survey is later. */
    sql_run(store->sql,
            "INSERT INTO holdings VALUES(?1, ?2, ?3) ON CONFLICT DO UPDATE SET asked = ?2,"
            "  content = ?3 WHERE asked <= ?2 OR asked > ?4",
            "bibi", key_of(partner), report->asked_ms, buffer_bytes(&content),
            env_wall_ms(store->env));
    shrug(store, sql_end(store->sql, ST_OK));
    buffer_free(&content);
}

void report_save_presence(struct report_store *store, const struct public_key *partner,
                          const struct report *report)
{
    sql_begin(store->sql);
    sql_run(store->sql, "REPLACE INTO presence VALUES(?, ?, ?, ?)", "biib", key_of(partner),
            report->seen_ms, report->away_since_ms, bytes_of_text(report->why_away));
    shrug(store, sql_end(store->sql, ST_OK));
}

void report_save_pace(struct report_store *store, const struct public_key *partner,
                      const struct report *report)
{
    const struct pace *up = &report->pace[DIRECTION_UP], *down = &report->pace[DIRECTION_DOWN];

    sql_begin(store->sql);
    sql_run(store->sql, "REPLACE INTO pace VALUES(?, ?, ?, ?, ?)", "biiii", key_of(partner),
            SQL_INT(up->bytes), SQL_INT(up->seconds * MILLION), SQL_INT(down->bytes),
            SQL_INT(down->seconds * MILLION));
    shrug(store, sql_end(store->sql, ST_OK));
}

void report_save_pings(struct report_store *store, const struct public_key *partner,
                       const struct report *report)
{
    sql_begin(store->sql);
    sql_run(store->sql, "REPLACE INTO pings VALUES(?, ?, ?, ?)", "biii", key_of(partner),
            SQL_INT(report->pings * MILLION), SQL_INT(report->pings_answered * MILLION),
            SQL_INT(report->hungry));
    shrug(store, sql_end(store->sql, ST_OK));
}

void report_save_damage(struct report_store *store, const struct public_key *partner,
                        const struct block_address *address, bool damaged)
{
    uint8_t packed[BLOCK_ADDRESS_BYTES];

    block_address_pack(address, packed);
    sql_begin(store->sql);
    sql_run(store->sql,
            damaged ? "REPLACE INTO damage VALUES(?, ?)"
                    : "DELETE FROM damage WHERE partner = ? AND address = ?",
            "bb", key_of(partner), bytes_at(packed, sizeof packed));
    shrug(store, sql_end(store->sql, ST_OK));
}

/* A run that reads nearly everything says nothing about what matters most. */
void report_save_reads(struct report_store *store, const struct inventory *stripes)
{
    struct block_address address;
    uint8_t packed[STRIPE_ID_BYTES];

    if (!stripes->count || inventory_size(stripes) > READS_COUNTED_MAX)
        return;
    sql_begin(store->sql);
    for (uint64_t at = 0; inventory_next(stripes, &at, &address);) {
        stripe_id_pack(&address.stripe, packed);
        sql_run(store->sql,
                "INSERT INTO reads VALUES(?, 1) ON CONFLICT DO UPDATE SET runs = runs + 1", "b",
                bytes_at(packed, sizeof packed));
    }
    shrug(store, sql_end(store->sql, ST_OK));
}

int64_t report_reads(struct report_store *store, const struct stripe_id *stripe)
{
    uint8_t packed[STRIPE_ID_BYTES];

    stripe_id_pack(stripe, packed);

    int64_t runs = sql_number(store->sql, "SELECT runs FROM reads WHERE stripe = ?", "b",
                              bytes_at(packed, sizeof packed));

    shrug(store, sql_status(store->sql));
    return runs;
}
