/* A locker's index in SQLite. */
#include "store/shelf/ledger.h"

#include "base/memory.h"
#include "base/sql.h"

#include <stdlib.h>

static const struct sql_schema schema = {
    .version = 1,
    .cache_bytes = 256 * KIB,
    .tables = "CREATE TABLE copy(bin INT, address BLOB, deleted INT, charge INT,"
              "  PRIMARY KEY(bin, address, deleted)) WITHOUT ROWID;"
              "CREATE INDEX held ON copy(deleted) WHERE deleted > 0;"
              "CREATE TABLE damaged(address BLOB PRIMARY KEY) WITHOUT ROWID;"
              "CREATE TABLE swath(first BLOB PRIMARY KEY, bits BLOB, changed INT) WITHOUT ROWID;"
              "CREATE INDEX changes ON swath(changed);"
              "CREATE TABLE totals(epoch INT, counter INT, digest INT, stored INT, held INT,"
              "  scrub_began INT, scrub_bin INT, scrub_address BLOB);"
              "INSERT INTO totals VALUES(random() | 1, 0, 0, 0, 0, NULL, 256, x'')",
};

struct ledger {
    struct sql *sql;
};

struct packed {
    uint8_t bytes[BLOCK_ADDRESS_BYTES];
};

static struct bytes pack(const struct block_address *address, struct packed *room)
{
    block_address_pack(address, room->bytes);
    return bytes_at(room->bytes, sizeof room->bytes);
}

static struct block_address address_in(struct sql_rows *rows, int column)
{
    struct packed packed;

    sql_copy(rows, column, packed.bytes, sizeof packed.bytes);

    struct cursor in = cursor_over(bytes_at(packed.bytes, sizeof packed.bytes));
    struct block_address address = block_address_read(&in);

    address.position %= POSITIONS_MAX;
    return address;
}

/* Steps a query for (address, deleted). */
static bool next_copy(struct sql_rows *rows, struct copy *out)
{
    if (!sql_next(rows))
        return false;
    *out = (struct copy){address_in(rows, 0), sql_int(rows, 1)};
    return true;
}

enum status ledger_open(const struct env *env, const char *path, struct ledger **out)
{
    struct sql *sql;
    enum status st = path ? sql_open(env, path, &schema, &sql) : sql_open_scratch(&schema, &sql);

    *out = st == ST_OK ? memory_copy(&(struct ledger){sql}, sizeof **out) : NULL;
    return st;
}

void ledger_close(struct ledger *ledger)
{
    if (ledger)
        sql_close(ledger->sql);
    free(ledger);
}

void ledger_rest(struct ledger *ledger)
{
    if (ledger)
        sql_rest(ledger->sql);
}

void ledger_begin(struct ledger *ledger)
{
    sql_begin(ledger->sql);
}

enum status ledger_end(struct ledger *ledger)
{
    return sql_end(ledger->sql, ST_OK);
}

enum status ledger_status(struct ledger *ledger)
{
    return sql_status(ledger->sql);
}

/* No quota counts them, so an owner could otherwise fill the disk by putting and deleting. */
static void forget_empty_swaths(struct ledger *ledger)
{
    if (sql_number(ledger->sql, "SELECT counter FROM totals", "") % LEDGER_EMPTY_SWATHS_MAX != 0 ||
        sql_number(ledger->sql, "SELECT count(*) FROM swath WHERE bits = zeroblob(?)", "i",
                   SQL_INT(SWATH_BYTES)) < LEDGER_EMPTY_SWATHS_MAX)
        return;
    sql_run(ledger->sql, "DELETE FROM swath WHERE bits = zeroblob(?)", "i", SQL_INT(SWATH_BYTES));
    sql_run(ledger->sql, "UPDATE totals SET epoch = random() | 1", "");
}

/* An emptied swath keeps its row, so that a delta can tell of it. */
static void mark_live(struct ledger *ledger, const struct block_address *address, bool present)
{
    struct swath swath = swath_around(address);
    struct packed room;
    struct bytes first = pack(&swath.first, &room);
    struct sql_rows *rows =
        sql_query(ledger->sql, "SELECT bits FROM swath WHERE first = ?", "b", first);

    if (sql_next(rows))
        sql_copy(rows, 0, swath.bits, SWATH_BYTES);
    sql_done(rows);

    uint64_t digest = (uint64_t)sql_number(ledger->sql, "SELECT digest FROM totals", "");

    digest -= swath_digest(&swath);
    swath_mark(&swath, address->stripe.number, present);
    digest += swath_digest(&swath);
    sql_run(ledger->sql, "UPDATE totals SET counter = counter + 1, digest = ?", "i",
            SQL_INT(digest));
    sql_run(ledger->sql, "REPLACE INTO swath SELECT ?, ?, counter FROM totals", "bb", first,
            bytes_at(swath.bits, SWATH_BYTES));
    sql_run(ledger->sql, "DELETE FROM damaged WHERE address = ?", "b", pack(address, &room));
    forget_empty_swaths(ledger);
}

static void set_charge(struct ledger *ledger, const struct copy *copy, uint64_t charge)
{
    int64_t change = (int64_t)charge - (int64_t)ledger_charge(ledger, copy);
    int64_t bin = stored_bin_of(&copy->address);
    struct packed room;
    struct bytes address = pack(&copy->address, &room);

    if (charge)
        sql_run(ledger->sql, "REPLACE INTO copy VALUES(?, ?, ?, ?)", "ibii", bin, address,
                copy->deleted_ms, SQL_INT(charge));
    else
        sql_run(ledger->sql, "DELETE FROM copy WHERE bin = ? AND address = ? AND deleted = ?",
                "ibi", bin, address, copy->deleted_ms);
    sql_run(ledger->sql, "UPDATE totals SET stored = stored + ?, held = held + ?", "ii",
            SQL_INT(copy->deleted_ms ? 0 : change), SQL_INT(copy->deleted_ms ? change : 0));
    if (!copy->deleted_ms)
        mark_live(ledger, &copy->address, charge > 0);
}

void ledger_enter(struct ledger *ledger, const struct copy *copy, uint64_t charge)
{
    set_charge(ledger, copy, MAX(charge, 1));
}

void ledger_strike(struct ledger *ledger, const struct copy *copy)
{
    set_charge(ledger, copy, 0);
}

void ledger_mark_damaged(struct ledger *ledger, const struct block_address *address)
{
    struct packed room;

    sql_run(ledger->sql, "REPLACE INTO damaged VALUES(?)", "b", pack(address, &room));
}

struct ledger_totals ledger_totals(struct ledger *ledger)
{
    struct ledger_totals totals = {0};
    struct sql_rows *rows =
        sql_query(ledger->sql,
                  "SELECT stored, held, (SELECT min(deleted) FROM copy WHERE deleted > 0),"
                  "  (SELECT max(deleted) FROM copy WHERE deleted > 0) FROM totals",
                  "");

    if (sql_next(rows))
        totals = (struct ledger_totals){(uint64_t)sql_int(rows, 0), (uint64_t)sql_int(rows, 1),
                                        sql_int(rows, 2), sql_int(rows, 3)};
    sql_done(rows);
    return totals;
}

uint64_t ledger_charge(struct ledger *ledger, const struct copy *copy)
{
    struct packed room;

    return (uint64_t)sql_number(
        ledger->sql, "SELECT charge FROM copy WHERE bin = ? AND address = ? AND deleted = ?", "ibi",
        SQL_INT(stored_bin_of(&copy->address)), pack(&copy->address, &room), copy->deleted_ms);
}

struct copy ledger_copy_as_of(struct ledger *ledger, const struct block_address *address,
                              int64_t as_of_ms)
{
    struct packed room;
    int64_t deleted_ms = sql_number(
        ledger->sql, "SELECT min(deleted) FROM copy WHERE bin = ? AND address = ? AND deleted > ?",
        "ibi", SQL_INT(stored_bin_of(address)), pack(address, &room), as_of_ms);

    return (struct copy){*address, deleted_ms};
}

void ledger_list(struct ledger *ledger, unsigned bin, struct copy **copies, size_t *count)
{
    struct sql_rows *rows = sql_query(
        ledger->sql, "SELECT address, deleted FROM copy WHERE bin = ? ORDER BY address, deleted",
        "i", SQL_INT(bin));

    *copies = NULL;
    *count = 0;
    for (struct copy copy; next_copy(rows, &copy);) {
        *copies = memory_grow(*copies, *count, sizeof copy);
        (*copies)[(*count)++] = copy;
    }
}

bool ledger_expired(struct ledger *ledger, int64_t until_ms, struct copy *out)
{
    struct sql_rows *rows = sql_query(
        ledger->sql, "SELECT address, deleted FROM copy WHERE deleted > 0 AND deleted <= ? LIMIT 1",
        "i", until_ms);
    bool found = next_copy(rows, out);

    sql_done(rows);
    return found;
}

bool ledger_scrub_next(struct ledger *ledger, int64_t now_ms, int64_t period_ms, struct copy *out)
{
    struct packed room;

    sql_run(ledger->sql, "UPDATE totals SET scrub_began = ? WHERE scrub_began IS NULL", "i",
            now_ms);
    sql_run(ledger->sql,
            "UPDATE totals SET scrub_began = ?1, scrub_bin = 0, scrub_address = x''"
            "  WHERE scrub_bin = 256 AND abs(?1 - scrub_began) >= ?2",
            "ii", now_ms, period_ms);

    struct sql_rows *rows =
        sql_query(ledger->sql,
                  "SELECT address, deleted FROM copy WHERE +deleted = 0 AND (bin, address) >"
                  "  (SELECT scrub_bin, scrub_address FROM totals) ORDER BY bin, address LIMIT 1",
                  "");
    bool found = next_copy(rows, out);

    sql_done(rows);
    if (found)
        sql_run(ledger->sql, "UPDATE totals SET scrub_bin = ?, scrub_address = ?", "ib",
                SQL_INT(stored_bin_of(&out->address)), pack(&out->address, &room));
    else
        sql_run(ledger->sql, "UPDATE totals SET scrub_bin = 256 WHERE scrub_bin < 256", "");
    return found;
}

static void survey_changes(struct ledger *ledger, const struct mark *since, struct survey *out,
                           struct buffer *swaths)
{
    struct sql_rows *rows = sql_query(ledger->sql, "SELECT epoch, counter, digest FROM totals", "");

    if (sql_next(rows)) {
        out->mark = (struct mark){(uint64_t)sql_int(rows, 0), (uint64_t)sql_int(rows, 1)};
        out->digest = (uint64_t)sql_int(rows, 2);
    }
    sql_done(rows);
    out->afresh = since->epoch != out->mark.epoch || since->counter > out->mark.counter;
    rows = sql_query(ledger->sql,
                     "SELECT first, bits, changed FROM swath WHERE changed > ? ORDER BY changed",
                     "i", SQL_INT(out->afresh ? 0 : since->counter));
    for (size_t count = 0; !out->more && sql_next(rows);) {
        struct swath swath = {.first = address_in(rows, 0)};

        sql_copy(rows, 1, swath.bits, SWATH_BYTES);
        if (out->afresh && swath_digest(&swath) == 0)
            continue;
        swath_write(swaths, &swath);
        out->more = ++count == SURVEY_SWATHS_MAX;
        if (out->more)
            out->mark.counter = (uint64_t)sql_int(rows, 2);
    }
    sql_done(rows);
}

/* The swaths of the past, of which one page is kept. */
struct past {
    struct inventory pending; /* Those that may still gain a block. */
    uint64_t first, count, digest;
    struct buffer *page;
};

static void pass_on(struct past *past)
{
    for (size_t i = 0; i < past->pending.count; i++, past->count++) {
        past->digest += swath_digest(&past->pending.swaths[i]);
        if (past->count >= past->first && past->count - past->first < SURVEY_SWATHS_MAX)
            swath_write(past->page, &past->pending.swaths[i]);
    }
    inventory_free(&past->pending);
}

static struct past list_past(struct ledger *ledger, int64_t as_of_ms, uint64_t first,
                             struct buffer *page)
{
    struct past past = {.first = first, .page = page};
    struct sql_rows *rows = sql_query(
        ledger->sql,
        "SELECT address, deleted FROM copy WHERE deleted = 0 OR deleted > ? ORDER BY address", "i",
        as_of_ms);

    page->size = 0;
    for (struct copy copy; next_copy(rows, &copy);) {
        struct swath swath = swath_around(&copy.address);

        if (past.pending.count &&
            !stripe_id_equal(&past.pending.swaths->first.stripe, &swath.first.stripe))
            pass_on(&past);
        inventory_add(&past.pending, &copy.address);
    }
    pass_on(&past);
    return past;
}

/* The past has no counter of its own: the mark holds the digest and an index into the whole. */
static void survey_past(struct ledger *ledger, const struct request *request, struct survey *out,
                        struct buffer *swaths)
{
    struct past past = list_past(ledger, request->as_of_ms, request->since.counter, swaths);

    out->digest = past.digest;
    out->mark.epoch = out->digest & ~UINT64_C(1); /* Even, which a ledger's epoch never is. */
    out->afresh = request->since.epoch != out->mark.epoch || past.first == 0;
    if (out->afresh && past.first > 0)
        past = list_past(ledger, request->as_of_ms, 0, swaths);
    out->mark.counter = MIN(MIN(past.first, past.count) + SURVEY_SWATHS_MAX, past.count);
    out->more = out->mark.counter < past.count;
}

void ledger_survey(struct ledger *ledger, const struct request *request, struct survey *out,
                   struct buffer *room)
{
    struct inventory damaged = {0};

    room->size = 0;
    if (request->as_of_ms)
        survey_past(ledger, request, out, room);
    else
        survey_changes(ledger, &request->since, out, room);

    size_t swaths_size = room->size;
    struct sql_rows *rows = sql_query(ledger->sql, "SELECT address, 0 FROM damaged LIMIT ?", "i",
                                      SQL_INT(SURVEY_DAMAGED_MAX));

    for (struct copy copy; next_copy(rows, &copy);)
        inventory_add(&damaged, &copy.address);
    inventory_encode(&damaged, room);
    inventory_free(&damaged);
    out->swaths = bytes_slice(buffer_bytes(room), 0, swaths_size);
    out->damaged = bytes_slice(buffer_bytes(room), swaths_size, room->size - swaths_size);
}
