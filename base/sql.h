/* SQLite for caches. One thread at a time.
 *
 * Failure is sticky, as in the cursor: after the first, statements do nothing and yield no rows,
 * until sql_status() or sql_end() reports and clears it. So a caller that acts on the absence of a
 * row asks first. A damaged database is ST_CACHE.
 *
 * Parameters follow the query, described by `types`: 'i' is an int64_t (use SQL_INT), 'b' is a
 * struct bytes and 'n' is one that is NULL when its data is. They must last until the statement's
 * last row. Queries are string literals: each is prepared once, and found again by its address. */
#pragma once

#include "base/env.h"

#define SQL_INT(value) ((int64_t)(value))

struct sql;
struct sql_rows;

struct sql_schema {
    int version; /* A file with another one is ST_CACHE. */
    const char *tables;
    size_t cache_bytes;
};

/* Opens or creates the database. Other processes may have it open too. */
MUST_CHECK enum status sql_open(const struct env *env, const char *path,
                                const struct sql_schema *schema, struct sql **out);
/* A private database that spills to an unnamed temporary file, and has no transactions. */
MUST_CHECK enum status sql_open_scratch(const struct sql_schema *schema, struct sql **out);
void sql_close(struct sql *sql);
/* Frees its statements and cached pages. No query or transaction is under way. */
void sql_rest(struct sql *sql);
/* Deletes the database's files. Whoever has it open goes on with the old ones. */
MUST_CHECK enum status sql_discard(const struct env *env, const char *path);

MUST_CHECK enum status sql_status(struct sql *sql);
/* Asks without clearing the failure. */
bool sql_has_failed(struct sql *sql);

/* Until the next call or transaction, reads see the database as it is now, and take no locks. */
void sql_freeze(struct sql *sql);
/* Starts a write transaction, waiting for other writers. Always pair it with sql_end(). */
void sql_begin(struct sql *sql);
/* Commits if neither `so_far` nor any statement failed, and rolls back otherwise. */
MUST_CHECK enum status sql_end(struct sql *sql, enum status so_far);

void sql_run(struct sql *sql, const char *query, const char *types, ...);
/* Adds a row, and copies its values. `into` is a statement's start, such as "REPLACE INTO name".
 * SQLite takes many rows twice as fast together, so they wait for the next call of another kind. */
void sql_insert(struct sql *sql, const char *into, const char *types, ...);
/* The first column of the first row, or 0. */
int64_t sql_number(struct sql *sql, const char *query, const char *types, ...);
/* The same as bytes, into `out`. False if there is no row. */
bool sql_blob(struct sql *sql, struct buffer *out, const char *query, const char *types, ...);

/* Step through with sql_next(), and call sql_done() if you stop early. */
struct sql_rows *sql_query(struct sql *sql, const char *query, const char *types, ...);
bool sql_next(struct sql_rows *rows);
void sql_done(struct sql_rows *rows);
int64_t sql_int(struct sql_rows *rows, int column);
/* Valid until the next step. The data is NULL only for NULL. */
struct bytes sql_bytes(struct sql_rows *rows, int column);
/* A column that must have `size` bytes; if not, the database counts as damaged. */
void sql_copy(struct sql_rows *rows, int column, void *out, size_t size);
